"""What randoms take from their data: columns, units, cuts and bins."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any

from ..model.intervals import unit_name
from ..support.errors import InputError
from .columns import Roles, find_column, position_roles, recognise
from .description import Catalog
from .expressions import conditions
from .formats.files import expand, open_tables
from .formulas import Formula
from .inspection import Inspection, as_catalog, inspect_catalog
from .layout import named_tables


@dataclass
class Inheritance:
    options: dict[str, Any] = field(default_factory=dict)  # of the randoms' Catalog
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _number_in(names: list[str], column: str | int) -> int | None:
    try:
        return find_column(names, column) if column != "" else None
    except InputError:
        return None


class _Lender:
    """Says the data's columns and expressions again for the randoms' table."""

    def __init__(self, data: Inspection, names: list[str]) -> None:
        self.data, self.names = data, names
        # A number means nothing in another file, so only names carry over.
        self.twins = {
            number: twin
            for number, name in enumerate(data.names)
            if not name.isdecimal() and (twin := _number_in(names, name)) is not None
        }

    def spell(self, formula: Formula) -> str | None:
        """Return None if the randoms lack a column."""
        if not set(formula.columns.values()) <= set(self.twins):
            return None
        if formula.lone_column is not None and not formula.is_condition:
            return self.names[self.twins[formula.lone_column]]
        words = {}
        for number in formula.columns.values():
            name = self.names[self.twins[number]] or f"${self.twins[number] + 1}"
            words[number] = name if name.isidentifier() or name[0] == "$" else f"`{name}`"
        return formula.spelled(words)

    def values(self, column: str | int) -> str | None:
        return self.spell(Formula.of_values(column, self.data.names))


def _lent_columns(lender: _Lender, inheritance: Inheritance) -> Roles | None:
    data, usual = lender.data, {}
    with contextlib.suppress(InputError):
        usual = recognise(lender.names, counts=True)
    lent = {role: lender.values(column) for role, column in data.roles.items()}
    positions = position_roles(data.roles)
    choices: list[dict[str, Any]] = [lent, usual]
    if all(str(data.roles[role]).isdecimal() for role in positions):
        choices.append(data.roles)
    source = next((each for each in choices if all(map(each.get, positions))), None)
    if source is None:
        return None
    roles = {role: source[role] for role in positions}
    for role in ("w", "patch"):
        # What the data have, and the user left out, is not wanted of the randoms either.
        is_wanted = role in data.roles or (
            role == "w" and _number_in(data.names, usual.get(role, "")) is None
        )
        if column := lent.get(role) or (is_wanted and usual.get(role)):
            roles[role] = column
    if "w" in data.roles and not lent["w"]:
        weights = Formula.of_values(data.roles["w"], data.names)
        is_partly_there = set(weights.columns.values()) & set(lender.twins)
        is_numbered = str(data.roles["w"]).isdecimal() and len(lender.names) > len(positions)
        if is_partly_there or (is_numbered and "w" not in roles):
            taken = f"are weighted by {roles['w']}" if "w" in roles else "are not weighted"
            inheritance.warnings.append(
                f"the data's w={data.roles['w']} does not carry over, so the randoms {taken}; "
                "settle it with --random-columns"
            )
    return roles


def _lend_bins(catalog: Catalog, own: Catalog, lender: _Lender, inheritance: Inheritance) -> None:
    column = own.bin_column
    if column is None and catalog.bin_column is not None:
        column = lender.values(catalog.bin_column)
        is_alike = lender.names == lender.data.names and not any(lender.names)
        if column is None and is_alike:
            column = catalog.bin_column
            inheritance.warnings.append(
                f"the randoms are binned by their column {column} too, though no header says what "
                "it is; confirm it with their own bin_column in a config"
            )
        inheritance.options["bin_column"] = column
    if column is not None and own.bin_edges is None and own.bin_values is None:
        inheritance.options |= {"bin_edges": catalog.bin_edges, "bin_values": catalog.bin_values}


def _angle_unit(inspection: Inspection, given: str | None, column: int) -> str:
    return given or unit_name(inspection.units[column]) or "deg"


def _lend_cuts(
    catalog: Catalog, own: Catalog, lender: _Lender, randoms: Inspection, inheritance: Inheritance
) -> None:
    data, cuts = lender.data, []
    for role in position_roles(data.roles):  # a cut on a position carries over under any name
        ours, theirs = (
            Formula.of_values(each.roles[role], each.names).lone_column for each in (data, randoms)
        )
        if ours is not None and theirs is not None:
            lender.twins[ours] = theirs
            if role in ("ra", "dec") and _angle_unit(data, catalog.angle_units, ours) != (
                _angle_unit(randoms, own.angle_units or catalog.angle_units, theirs)
            ):
                del lender.twins[ours]
    positions = {
        column
        for role in position_roles(data.roles)
        for column in Formula.of_values(data.roles[role], data.names).columns.values()
    }
    for text in conditions(catalog.where):
        for clause in Formula.of_condition(text, data.names).clauses():
            if cut := lender.spell(clause):
                cuts.append(cut)
            elif positions & set(clause.columns.values()):
                inheritance.warnings.append(
                    f"the data's cut '{clause.spelled()}' changes their footprint, but cannot be "
                    "made on the randoms; give theirs with --random-where"
                )
            else:
                inheritance.notes.append(f"not cut by '{clause.spelled()}', whose columns it lacks")
    if cuts:
        inheritance.options["where"] = cuts
        inheritance.notes.append(f"cut like the data, by '{'; '.join(cuts)}'")


def inspect_randoms(
    catalog: Catalog, data: Inspection, name: str, *, needs_patch_column: bool = True
) -> tuple[Inspection, Inheritance]:
    own, inheritance = as_catalog(catalog.randoms), Inheritance()
    options, files = inheritance.options, expand(own.source)
    if own.angle_units is None:
        options["angle_units"] = catalog.angle_units
    if own.coordinates is None and not data.is_map:
        options["coordinates"] = catalog.coordinates
    if files is None and own is not catalog.randoms:
        options["distributed"] = catalog.distributed
    with open_tables(files[0] if files else own.source) as tables:
        lenders = [_Lender(data, table.names) for table in named_tables(tables, own.table)]
    lenders.sort(key=lambda each: -len(each.names))
    lender = next((each for each in lenders if _lent_columns(each, Inheritance())), lenders[0])
    if own.columns is None:
        options["columns"] = _lent_columns(lender, inheritance)

    def inspect() -> Inspection:
        randoms = replace(own, **options)
        return inspect_catalog(
            randoms,
            f"the randoms of {name}",
            is_randoms=True,
            needs_patch_column=needs_patch_column,
        )

    inspection = inspect()
    if not data.geometry.is_on_sky and own.angle_units not in (None, catalog.angle_units):
        raise InputError(f"{inspection.label}: on a flat sky, randoms need their data's units")
    is_alike = inspection.kind.is_counts and inspection.geometry == data.geometry
    if not is_alike or own.randoms is not None:
        raise InputError(
            f"{inspection.label}: randoms have positions like their data's, and no values; name "
            f"their {', '.join(position_roles(data.roles))} with --random-columns"
        )
    lender = _Lender(data, inspection.names)
    _lend_bins(catalog, own, lender, inheritance)
    if catalog.random_where is not None:
        options["where"] = [*conditions(own.where), *conditions(catalog.random_where)]
    elif not own.where:
        _lend_cuts(catalog, own, lender, inspection, inheritance)
    return inspect(), inheritance
