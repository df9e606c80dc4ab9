"""Choosing the table and the columns that a catalogue asks for."""

import functools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..model.intervals import RADIANS_PER, unit_name
from ..support.arrays import Array
from ..support.errors import InputError
from .columns import Roles, check_positions, recognise
from .description import Catalog, averaged_columns, subtracted_columns
from .expressions import conditions
from .formats.files import open_tables
from .formats.maps import MapTable
from .formats.table import Share, Table
from .formulas import Formula


@dataclass(frozen=True)
class Layout:
    table: Table
    roles: Roles
    # By role, and for "bin", the calibration's keys and "where 0", "where 1", ...
    formulas: dict[str, Formula]

    def name(self, key: str) -> str:
        formula = self.formulas[key]
        if formula.lone_column is None and not formula.is_condition:
            return formula.text
        columns = dict.fromkeys(formula.columns.values())
        return " or ".join(self.table.names[n] or f"number {n + 1}" for n in columns)

    def pages(self, share: Share, keys: Collection[str] = ()) -> Iterator[dict[str, Array]]:
        """Yield a share of the rows, with the values of some formulas, or by default of all."""
        formulas = {key: self.formulas[key] for key in keys or self.formulas}
        columns = sorted({n for each in formulas.values() for n in each.columns.values()})
        as_text = {n for each in formulas.values() for n in each.text_columns}
        for arrays in self.table.pages(columns, share, as_text):
            page = dict(zip(columns, arrays, strict=True))
            yield {key: formula.evaluate(page) for key, formula in formulas.items()}


def _lay_out(table: Table, catalog: Catalog, roles: Roles | None) -> Layout:
    if isinstance(table, MapTable):
        if catalog.weight_map is not None:
            table.add_weights(functools.partial(open_tables, Path(catalog.weight_map).expanduser()))
        roles = table.complete(roles)
    elif catalog.weight_map is not None:
        raise InputError("weight_map is for HEALPix maps; a catalogue has its weights in a column")
    names = table.names
    roles = roles or recognise(names, counts=catalog.randoms is not None)
    check_positions(roles)
    wanted = {**roles, **averaged_columns(catalog), **subtracted_columns(catalog)}
    if catalog.bin_column is not None:
        wanted["bin"] = catalog.bin_column
    formulas = {key: Formula.of_values(column, names) for key, column in wanted.items()}
    for number, text in enumerate(conditions(catalog.where)):
        formulas[f"where {number}"] = Formula.of_condition(text, names)
    named = [pair for each in formulas.values() for pair in each.columns.items()]
    if not table.is_ordered and any(names[n].lower() != name.lower() for name, n in named):
        raise InputError(
            f"the columns of an HDF5 group have no order; name them from {', '.join(names)}"
        )
    uses = {
        (each.columns[str(x.value)], x.operator)
        for each in formulas.values()
        for x in each.root.columns
    }
    if both := [n for n, use in uses if use == "column" and (n, "text column") in uses]:
        raise InputError(f"column {names[both[0]]} is used both as text and as numbers")
    lone = {key: each.lone_column for key, each in formulas.items()}
    for first, second in (("ra", "dec"), ("x", "y"), ("x", "z"), ("y", "z"), ("g1", "g2")):
        if lone.get(first) is not None and lone[first] == lone.get(second):
            raise InputError(f"{first} and {second} are the same column")
    return Layout(table, roles, formulas)


def _labels(tables: list[Table]) -> str:
    return ", ".join(table.aliases[0] or "the only one" for table in tables)


def named_tables(tables: list[Table], name: str | int | None) -> list[Table]:
    """Return the tables of that name or number, or without one all of them."""
    if name is None:
        return tables
    if chosen := [each for each in tables if str(name).lower() in map(str.lower, each.aliases)]:
        return chosen
    raise InputError(f"there is no table '{name}'; its tables are {_labels(tables)}")


def choose_layout(tables: list[Table], catalog: Catalog, roles: Roles | None) -> Layout:
    """Find the one table that has all the columns; without roles, recognise them."""
    tables = named_tables(tables, catalog.table)
    layouts, errors = [], []
    for table in sorted(tables, key=lambda table: -len(table.names)):
        try:
            layouts.append(_lay_out(table, catalog, roles))
        except InputError as error:
            errors.append(error)
    if not layouts:
        raise errors[0]
    if len(layouts) > 1:
        choices = _labels([layout.table for layout in layouts])
        raise InputError(f"several tables have the columns ({choices}); choose one with --table")
    return layouts[0]


def angle_units(layout: Layout, catalog: Catalog, role: str) -> tuple[str, str | None]:
    """Return the unit of ra or dec, and a warning if it overrules the file's."""
    if isinstance(layout.table, MapTable):
        return "deg", None
    formula = layout.formulas[role]
    spellings = [layout.table.unit(column).strip() for column in formula.columns.values()]
    if formula.lone_column is None:
        if not catalog.angle_units and set(map(unit_name, spellings)) - {None, "deg"}:
            raise InputError(
                f"{role}={formula.text} is made of columns that are not in degrees; give its unit "
                "with --angle-units"
            )
        spellings = [""]
    spelling, stated = spellings[0], unit_name(spellings[0])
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
