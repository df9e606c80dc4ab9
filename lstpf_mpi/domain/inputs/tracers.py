"""Naming the catalogues of a run, and deciding which correlations to measure."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...catalog.description import MAX_TRACERS, Catalog
from ...catalog.inspection import Inspection, inspect_catalog
from ...catalog.randoms import Inheritance, inspect_randoms
from ...model.fields import BOX_COUNTS, CONTRAST, COUNTS, KINDS, SHAPES, SPIN, Field, Kind
from ...model.pairing import Pairing
from ...model.settings import Settings
from ...support.errors import InputError, check_choice

Pairs = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Tracer:
    """A catalogue whose columns have been found."""

    name: str
    catalog: Catalog
    data: Inspection
    randoms: Inspection | None = None
    inheritance: Inheritance = field(default_factory=Inheritance)  # of the randoms
    has_analytic_randoms: bool = False

    @property
    def kind(self) -> Kind:
        if self.randoms:
            return CONTRAST if self.data.kind.is_counts else SHAPES
        is_in_box = self.has_analytic_randoms and self.data.kind.is_counts
        return BOX_COUNTS if is_in_box else self.data.kind

    @property
    def spin(self) -> int:
        if self.kind.components == 1:
            return 0
        return 2 if self.catalog.spin is None else int(self.catalog.spin)


def name_catalogs(catalogs: Sequence[Catalog]) -> list[str]:
    defaults = (
        ["catalog"] if len(catalogs) == 1 else [f"catalog{n + 1}" for n in range(len(catalogs))]
    )
    names = [catalog.name or default for catalog, default in zip(catalogs, defaults, strict=True)]
    if len(names) > MAX_TRACERS:
        raise InputError(f"a run takes up to {MAX_TRACERS} tracers, not {len(names)}")
    if len(set(names)) < len(names):
        raise InputError(f"tracers need distinct names, not {', '.join(names)}")
    return names


def inspect_all(
    catalogs: Sequence[Catalog], names: Sequence[str], *, needs_patch_column: bool
) -> list[tuple[Any, ...]]:
    """Return the last arguments of each `Tracer`. They are small enough to broadcast."""
    found: list[tuple[Any, ...]] = []
    for catalog, name in zip(catalogs, names, strict=True):
        data = inspect_catalog(catalog, name, needs_patch_column=needs_patch_column)
        if catalog.randoms is not None:
            randoms = inspect_randoms(catalog, data, name, needs_patch_column=needs_patch_column)
            found.append((data, *randoms))
        elif catalog.random_where is not None:
            raise InputError(f"{data.label} has random_where, but no randoms")
        else:
            found.append((data,))
    return found


def _lacks_randoms(first: Kind, second: Kind) -> bool:
    return first.is_counts and second.is_counts and COUNTS in (first, second)


def check_pairs(tracers: Sequence[Tracer], pairs: Pairs | None) -> None:
    """Refuse impossible correlations before any rows are read."""
    by_name = {tracer.name: tracer for tracer in tracers}
    wanted = (
        [(tracers[0].name,) * 2]
        if pairs is None and {t.kind for t in tracers} == {COUNTS}
        else pairs or ()
    )
    for pair in wanted:
        owners = [name if name in by_name else re.sub(r"_\d+$", "", name) for name in pair]
        for name in owners:
            check_choice("a tracer in pairs", name, by_name)
        first, second = (by_name[name] for name in owners)
        if _lacks_randoms(first.kind, second.kind):
            lacking = first if first.kind == COUNTS else second
            data, is_second = lacking.data, len(tracers) == 2 and lacking is tracers[1]
            raise InputError(
                f"{data.label} is read as counts ({data.choice}), and correlating counts with "
                f"counts needs --randoms{'2' * is_second}. For a field, name k, or g1 and g2, with "
                f"--columns{'2' * is_second}"
                + (f"; its columns are {', '.join(data.names)}" if any(data.names) else "")
            )


def make_pairings(
    fields: Sequence[Field], owners: Sequence[str], settings: Settings, degree: int
) -> list[Pairing]:
    """Expand pairs of tracers or bins. By default, take all that can be measured."""
    pairs = settings.pairs

    def members(name: str) -> list[Field]:
        check_choice(
            "a tracer in pairs", name, dict.fromkeys([*owners, *(each.name for each in fields)])
        )
        return [
            each for each, owner in zip(fields, owners, strict=True) if name in (each.name, owner)
        ]

    wanted: list[tuple[Field, Field]]
    if pairs is None:
        every = itertools.combinations_with_replacement(fields, 2)
        wanted = [(a, b) for a, b in every if not _lacks_randoms(a.kind, b.kind)]
    else:
        wanted = [
            both
            for first, second in pairs
            for both in itertools.product(members(first), members(second))
        ]
    pairings: dict[frozenset[Field], Pairing] = {}
    for both in wanted:
        first, second = sorted(both, key=lambda each: list(KINDS).index(each.kind.name))
        wants_boost = settings.boost_correction or settings.pi_max
        is_boosted = bool(wants_boost and first.has_randoms and second.spin)
        pairing = Pairing(first, second, degree, (), settings.family, settings.slabs, is_boosted)
        if pairing.statistics:
            pairings.setdefault(frozenset(both), pairing)
        elif pairs is not None:
            raise InputError(f"--delta-sigma pairs lenses with sources, unlike {pairing.label}")
    return list(pairings.values())


def clustering_warnings(tracers: Sequence[Tracer], pairings: Sequence[Pairing]) -> list[str]:
    """Warn of alignments that are divided by their own pairs, for want of randoms."""
    lacking = [
        each.label
        for each in pairings
        if each.slabs.pi_max and each.second.spin
        if each.first.kind == COUNTS or each.first.kind == each.second.kind == SPIN
    ]
    if not lacking or tracers[0].has_analytic_randoms:
        return []
    return [
        f"without randoms, the alignments of {', '.join(lacking)} are means over their pairs. "
        "The usual estimators divide by pairs of randoms, and are larger by 1 + xi; give --randoms"
    ]
