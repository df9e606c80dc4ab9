"""What is learned about a catalogue before its rows are read."""

from __future__ import annotations

import contextlib
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .calibration import check_options
from .columns import Roles, find_column, geometry_of, kind_of, position_roles, recognise
from .files import expand, open_tables
from .layout import choose_layout
from .spec import Catalog
from .table import Share


@dataclass(frozen=True)
class Inspection:
    label: str
    files: list[Path] | None
    roles: Roles
    names: list[str]

    @property
    def geometry(self) -> str:
        return geometry_of(self.roles)

    @property
    def kind(self) -> str:
        return kind_of(self.roles)

    @property
    def choice(self) -> str:
        return ",".join(f"{role}={column}" for role, column in self.roles.items())


def inspect_catalog(catalog: Catalog, name: str, *, is_randoms: bool = False) -> Inspection:
    files = expand(catalog.source)
    label = (
        name
        if files is None
        else str(files[0]) + (f" and {len(files) - 1} more" if files[1:] else "")
    )
    if files and catalog.distributed:
        raise InputError(
            f"{label}: distributed applies to arrays; files are shared out by themselves"
        )
    with open_tables(files[0] if files else catalog.source) as tables:
        # Catalog has parsed its columns already.
        roles = dict(catalog.columns) if catalog.columns else None  # type: ignore[arg-type]
        layout = choose_layout(
            tables, replace(catalog, randoms=True) if is_randoms else catalog, roles
        )
    inspection = Inspection(label, files, layout.roles, layout.table.names)
    check_options(catalog, inspection.kind, label)
    if inspection.kind == "spin" and inspection.geometry == "space" and catalog.spin != 0:
        raise InputError(
            f"{label}: with x, y and z, only spin 0 is defined; for a flat sky, leave z out "
            "of --columns"
        )
    return inspection


def inspect_randoms(
    catalog: Catalog, data: Inspection, name: str
) -> tuple[Inspection, dict[str, Any]]:
    """Inspect the randoms, and return with that the options that they take from their data."""
    own = as_catalog(catalog.randoms)
    inherited: dict[str, Any] = {}
    if own.angle_units is None:
        inherited["angle_units"] = catalog.angle_units
    files = expand(own.source)
    if files is None and own is not catalog.randoms:
        inherited["distributed"] = catalog.distributed
    with open_tables(files[0] if files else own.source) as tables:
        names = max((table.names for table in tables), key=len)

    def has(column: str | int) -> bool:
        try:
            find_column(names, column)
        except InputError:
            return False
        return True

    if own.columns is None and all(has(data.roles[role]) for role in position_roles(data.roles)):
        usual: Roles = {}
        with contextlib.suppress(InputError):
            usual = recognise(names, counts=True)
        roles = {
            role: usual[role] for role in ("w", "patch") if role in usual and role in data.roles
        }
        inherited["columns"] = roles | {
            role: column for role, column in data.roles.items() if has(column)
        }
    if own.bin_column is None and catalog.bin_column is not None and has(catalog.bin_column):
        inherited["bin_column"] = catalog.bin_column
    if (
        own.bin_edges is None
        and own.bin_values is None
        and (own.bin_column or inherited.get("bin_column"))
    ):
        inherited |= {"bin_edges": catalog.bin_edges, "bin_values": catalog.bin_values}
    inspection = inspect_catalog(
        replace(own, **inherited), f"the randoms of {name}", is_randoms=True
    )
    if data.geometry != "sphere" and own.angle_units not in (None, catalog.angle_units):
        raise InputError(f"{inspection.label}: on a flat sky, randoms need their data's units")
    if (
        inspection.kind != "counts"
        or own.randoms is not None
        or inspection.geometry != data.geometry
    ):
        raise InputError(
            f"{inspection.label}: randoms have positions like their data's, and no values"
        )
    return inspection, inherited


def as_catalog(source: object) -> Catalog:
    return source if isinstance(source, Catalog) else Catalog(source)


def glance(catalog: Catalog, inspection: Inspection) -> int:
    """Return a cheap checksum of arrays in memory, to tell whether all ranks hold the same."""
    checksum = 0
    with open_tables(catalog.source) as tables:
        layout = choose_layout(tables, catalog, inspection.roles)
        for page in layout.table.pages(list(layout.columns.values()), Share()):
            for column in page:
                checksum = zlib.crc32(
                    np.r_[len(column), column[::64].astype(float)].tobytes(), checksum
                )
    return checksum
