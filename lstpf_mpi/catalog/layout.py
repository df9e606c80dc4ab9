"""Choosing the table and the columns that a catalogue asks for."""

from dataclasses import dataclass

from ..errors import InputError
from ..intervals import RADIANS_PER, unit_name
from .columns import Roles, find_column, recognise
from .conditions import parse_conditions
from .spec import Catalog
from .table import Table


@dataclass(frozen=True)
class Layout:
    table: Table
    roles: Roles
    # Column numbers by role, and for "bin", the calibration's keys and "where 0", "where 1", ...
    columns: dict[str, int]

    def name(self, role: str) -> str:
        return self.table.names[self.columns[role]] or f"number {self.columns[role] + 1}"


def _lay_out(table: Table, catalog: Catalog, roles: Roles | None) -> Layout:
    roles = roles or recognise(table.names, counts=catalog.randoms is not None)
    wanted = dict(roles)
    if catalog.bin_column is not None:
        wanted["bin"] = catalog.bin_column
    wanted |= catalog.calibration_columns
    wanted |= {f"where {n}": each.column for n, each in enumerate(parse_conditions(catalog.where))}
    columns = {key: find_column(table.names, column) for key, column in wanted.items()}
    if not table.is_ordered and any(
        table.names[n].lower() != str(wanted[key]).lower() for key, n in columns.items()
    ):
        raise InputError(
            f"the columns of an HDF5 group have no order; name them from {', '.join(table.names)}"
        )
    for first, second in (("ra", "dec"), ("x", "y"), ("x", "z"), ("y", "z"), ("g1", "g2")):
        if first in columns and columns[first] == columns.get(second):
            raise InputError(f"{first} and {second} are the same column")
    return Layout(table, roles, columns)


def choose_layout(tables: list[Table], catalog: Catalog, roles: Roles | None) -> Layout:
    """Find the one table that has all the columns; without roles, recognise them."""

    def labels(some: list[Table]) -> str:
        return ", ".join(table.aliases[0] or "the only one" for table in some)

    if catalog.table is not None:
        chosen = [
            table for table in tables if str(catalog.table).lower() in map(str.lower, table.aliases)
        ]
        if not chosen:
            raise InputError(
                f"there is no table '{catalog.table}'; its tables are {labels(tables)}"
            )
        tables = chosen
    layouts, errors = [], []
    for table in sorted(tables, key=lambda table: -len(table.names)):
        try:
            layouts.append(_lay_out(table, catalog, roles))
        except InputError as error:
            errors.append(error)
    if not layouts:
        raise errors[0]
    if len(layouts) > 1:
        choices = labels([layout.table for layout in layouts])
        raise InputError(f"several tables have the columns ({choices}); choose one with --table")
    return layouts[0]


def angle_units(layout: Layout, catalog: Catalog, role: str) -> tuple[str, str | None]:
    """Return the unit of ra or dec, and a warning if it overrules the file's."""
    spelling = layout.table.unit(layout.columns[role]).strip()
    stated = unit_name(spelling)
    if catalog.angle_units is None:
        if spelling and not stated:
            raise InputError(
                f"column {layout.name(role)} has the unit '{spelling}', which is not one of "
                f"{', '.join(RADIANS_PER)}; say which is meant with --angle-units"
            )
        return stated or "deg", None
    given = "deg" if (catalog.angle_units, role) == ("hour", "dec") else catalog.angle_units
    overruled = (
        f"column {layout.name(role)} is read in {given} as asked, but the file says '{spelling}'"
    )
    return given, overruled if stated not in (None, given) else None
