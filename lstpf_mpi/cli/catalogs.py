"""The flags that describe catalogues, and which catalogue each applies to."""

import argparse
import contextlib
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ..catalog.calibration import SUITED_KINDS
from ..catalog.description import COORDINATE_SYSTEMS, Catalog
from ..catalog.inspection import Inspection, as_catalog, inspect_catalog
from ..model.fields import KINDS
from ..support.errors import InputError
from .options import numbers


def _numbers_or_name(text: str) -> Any:
    try:
        values = numbers(text)
    except ValueError:
        return text
    return values[0] if len(values) == 1 else values


def _response(text: str) -> Any:
    """Parse what `_numbers_or_name` does, or elements as in R11=0.7,0.8,R22=R22."""
    before, *pieces = re.split(r"(?i)(?:^|,)\s*(R[12][12])\s*=(?!=)", text)
    if before or not pieces:
        return _numbers_or_name(text)
    return dict(zip(pieces[::2], map(_numbers_or_name, pieces[1::2]), strict=True))


def _additive_bias(text: str) -> Any:
    values = _numbers_or_name(text)
    return (
        [values[n : n + 2] for n in range(0, len(values), 2)]
        if isinstance(values, list) and len(values) > 2
        else values
    )


def whole_numbers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


_SWITCH = {"action": "store_true"}
_FLAGS: dict[str, dict[str, Any]] = {
    "columns": {
        "metavar": "ROLE=COL,...",
        "help": "all the roles in use, by name, 1-based number or expression: "
        "ra,dec[,r or redshift] or x,y[,z] or for a map none; k or g1,g2 or neither; w; "
        "patch (default: usual names)",
    },
    "spin": {"type": int, "help": "the spin of g1,g2 (default: 2)"},
    "angle_units": {
        "metavar": "UNIT",
        "help": "deg, rad, or hour for RA in hours (default: the file's, or deg)",
    },
    "coordinates": {
        "choices": COORDINATE_SYSTEMS,
        "help": "the system of ra,dec or of a HEALPix map (default: the map's, or equatorial)",
    },
    "weight_map": {"metavar": "FILE", "help": "for a HEALPix map, another with its weights"},
    "table": {"help": "the FITS HDU or HDF5 path, if several tables have the columns"},
    "where": {
        "action": "append",
        "metavar": "CONDITION",
        "help": "keep only rows with, say, '0.1 < z <= 0.9 and flags & 4 == 0'; repeatable",
    },
    "bin_column": {"metavar": "COL", "help": "split into tomographic bins by this column"},
    "bin_edges": {"type": numbers, "metavar": "A,B,...", "help": "the edges of those bins"},
    "bin_values": {
        "type": whole_numbers,
        "metavar": "I,J,...",
        "help": "or their labels (default: all from 0 up)",
    },
    "flip_g1": {**_SWITCH, "help": "change the sign of g1"},
    "flip_g2": {**_SWITCH, "help": "change the sign of g2"},
    "c": {
        "type": _additive_bias,
        "metavar": "C1,C2|mean",
        "help": "subtract an additive bias; one pair, one per bin, or two columns",
    },
    "m": {
        "type": _numbers_or_name,
        "metavar": "M|COL",
        "help": "divide by 1+m: a number, one per bin, or a column's weighted mean",
    },
    "response": {
        "type": _response,
        "metavar": "R|COL",
        "help": "divide by a response, given like --m, or by element: R11=...,R22=...[,R12=,R21=]",
    },
    "subtract_mean": {**_SWITCH, "help": "remove the weighted mean of the values"},
    "randoms": {"metavar": "FILE", "help": "random points for a catalogue of counts"},
    "random_where": {
        "action": "append",
        "metavar": "CONDITION",
        "help": "the randoms' cuts, or none (default: each of --where whose columns they have)",
    },
    "nz": {
        "action": "append",
        "metavar": "FILE",
        "help": "n(z) to store for exports; repeat for each bin",
    },
    "name": {"help": "the tracer's name in the result"},
}
# The kinds of field that a flag is for. It goes to every such catalogue; others go to the first.
_FOR_KINDS = {name: kinds for name, kinds in SUITED_KINDS.items() if name != "randoms"}
_FOR_KINDS["angle_units"] = tuple(KINDS.values())
_RIVALS = {"m": "response", "response": "m", "bin_edges": "bin_values", "bin_values": "bin_edges"}


def add_catalog_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "catalogues",
        "Each flag has a twin for CATALOG2 alone, such as --columns2 or --flip-g1-2. Units, "
        "spin, flips and "
        "calibration apply to every catalogue that they suit; the rest apply to the first.",
    )
    for name, settings in _FLAGS.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, **settings)
        hidden: dict[str, Any] = settings | {"help": argparse.SUPPRESS}
        twin = flag + ("-2" if flag[-1].isdigit() else "2")
        group.add_argument(twin, dest=f"second_{name}", **hidden)
    group.add_argument(
        "--random-columns",
        metavar="ROLE=COL,...",
        help="the randoms' columns (default: as their data's, with any weights of their own)",
    )
    group.add_argument("--random-columns2", help=argparse.SUPPRESS)


def _changed(catalog: Catalog, options: dict[str, Any], typed: Collection[str]) -> Catalog:
    """A flag also replaces the config's other way of saying the same, unless both are typed."""
    rivals = {_RIVALS[name] for name in options if name in _RIVALS}
    cleared: dict[str, Any] = dict.fromkeys(rivals - set(typed))
    return replace(catalog, **cleared | options)


def _inspect(catalog: Catalog) -> Inspection:
    return inspect_catalog(catalog, catalog.name or "catalog")


def _lend_columns(first: Catalog, second: Catalog) -> Catalog:
    """Read a second field like the first if it has the same columns, and else by usual names."""
    borrowed = replace(second, columns=first.columns)
    is_named = not any(str(column).isdecimal() for column in _inspect(first).roles.values())
    with contextlib.suppress(InputError):
        if is_named and not _inspect(borrowed).kind.is_counts:
            return borrowed
    try:
        _inspect(second)
    except InputError:
        return borrowed
    return second


def apply_flags(
    catalogs: list[Catalog], flags: dict[str, Any], *, from_config: bool
) -> list[Catalog]:
    """Return the catalogues with the flags applied. It may look at their files."""
    given = {name: flags[name] for name in _FLAGS if name in flags}
    second = {name: flags[f"second_{name}"] for name in _FLAGS if f"second_{name}" in flags}
    typed = [*given, *second]
    if second and len(catalogs) < 2:
        raise InputError(
            f"the {next(iter(second))} of a second catalogue is given, but there is only one"
        )
    if len(catalogs) > 1:
        shared = {name: given.pop(name) for name in list(given) if name in _FOR_KINDS}
        random_where = given.pop("random_where", None)
        if from_config and given:
            raise InputError(
                f"the config has several tracers, so set {next(iter(given))} there, under the one "
                "that is meant"
            )
        randoms = given.pop("randoms", None)
        catalogs = [
            _changed(catalogs[0], given, typed),
            _changed(catalogs[1], second, typed),
            *catalogs[2:],
        ]
        if "columns" in given and "columns" not in second and "randoms" not in second:
            catalogs[1] = _lend_columns(catalogs[0], catalogs[1])
        if randoms is not None:
            is_for_second = [_inspect(each).kind.is_counts for each in catalogs[:2]] == [
                False,
                True,
            ] and "randoms" not in second
            catalogs[is_for_second] = replace(catalogs[is_for_second], randoms=randoms)
        if random_where is not None:
            with_randoms = [n for n, each in enumerate(catalogs) if each.randoms is not None]
            for number in set(with_randoms or [0]) - ({1} if "random_where" in second else set()):
                catalogs[number] = replace(catalogs[number], random_where=random_where)
        kinds = [_inspect(catalog).kind for catalog in catalogs] if shared else []
        for name, value in shared.items():
            suited = [
                n
                for n, kind in enumerate(kinds)
                if kind in _FOR_KINDS[name] and not (n == 1 and name in second)
            ]
            for number in suited or [0]:  # where it suits none, the first reports why
                catalogs[number] = _changed(catalogs[number], {name: value}, typed)
    else:
        catalogs = [_changed(catalogs[0], given, typed)]

    for flag, chosen in (("random_columns", range(len(catalogs))), ("random_columns2", [1])):
        if flag in flags:
            numbers = [n for n, each in enumerate(catalogs) if n in chosen and each.randoms]
            if not numbers:
                raise InputError(f"--{flag.replace('_', '-')} needs --randoms")
            for number in numbers:
                randoms = replace(as_catalog(catalogs[number].randoms), columns=flags[flag])
                catalogs[number] = replace(catalogs[number], randoms=randoms)
    return catalogs
