"""What is learned about a catalogue before its rows are read."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..model.fields import Kind
from ..model.geometry import Geometry
from ..support.errors import InputError
from .calibration import check_options
from .columns import Roles, geometry_of, kind_of
from .description import Catalog, Source
from .formats.files import expand, open_tables
from .formats.maps import WEIGHT_COLUMN, MapTable
from .formats.table import Share
from .layout import Layout, choose_layout


@dataclass(frozen=True)
class Inspection:
    label: str
    files: list[Path] | None
    roles: Roles
    names: list[str]
    units: list[str]  # of each column, as the file states them
    is_guess: bool  # whether the roles come from usual names
    coordinates: str | None = None  # the system, if the user or a map states one
    is_map: bool = False
    polarisation: str = ""  # a map's convention, if it states one

    @property
    def geometry(self) -> Geometry:
        return geometry_of(self.roles)

    @property
    def kind(self) -> Kind:
        return kind_of(self.roles)

    @property
    def choice(self) -> str:
        return ",".join(f"{role}={column}" for role, column in self.roles.items())


def _holds_numbers(layout: Layout, role: str) -> bool:
    try:
        next(layout.pages(Share(), [role]), None)
    except InputError:
        return False
    return True


def _as_map(inspection: Inspection, table: MapTable, catalog: Catalog) -> Inspection:
    if catalog.weight_map and WEIGHT_COLUMN not in str(inspection.roles["w"]):
        raise InputError(
            f"both w and weight_map are given; for their product, write w=NAME*{WEIGHT_COLUMN}"
        )
    return replace(
        inspection,
        is_guess=False,
        coordinates=catalog.coordinates or table.coordinates,
        is_map=True,
        polarisation=table.polarisation if "g1" in inspection.roles else "",
    )


def inspect_catalog(
    catalog: Catalog, name: str, *, is_randoms: bool = False, needs_patch_column: bool = True
) -> Inspection:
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
            tables, replace(catalog, randoms=catalog.source) if is_randoms else catalog, roles
        )
        roles, names = dict(layout.roles), layout.table.names
        if "patch" in roles and not needs_patch_column and not _holds_numbers(layout, "patch"):
            del roles["patch"]
        units = [layout.table.unit(column) for column in range(len(names))]
        inspection = Inspection(
            label, files, roles, names, units, catalog.columns is None, catalog.coordinates
        )
        if isinstance(layout.table, MapTable):
            inspection = _as_map(inspection, layout.table, catalog)
    if catalog.coordinates and "ra" not in roles:
        raise InputError(f"{label}: coordinates is for the sky, but it has {inspection.choice}")
    # Shapes may have randoms in three dimensions.
    is_aligned = inspection.kind.components == 2 and inspection.geometry.dimensions == 3
    check_options(replace(catalog, randoms=None) if is_aligned else catalog, inspection.kind, label)
    return inspection


def as_catalog(source: Catalog | Source | None) -> Catalog:
    return source if isinstance(source, Catalog) else Catalog(source)  # type: ignore[arg-type]


def glance(catalog: Catalog, inspection: Inspection) -> int:
    """Return a cheap checksum of arrays in memory, to tell whether all ranks hold the same."""
    checksum = 0
    with open_tables(catalog.source) as tables:
        layout = choose_layout(tables, catalog, inspection.roles)
        for page in layout.pages(Share()):
            for column in page.values():
                checksum = zlib.crc32(
                    np.r_[len(column), column[::64].astype(float)].tobytes(), checksum
                )
    return checksum
