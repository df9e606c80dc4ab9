"""What one compiled kernel is specialised for, and the channels that it fills."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...compiler.simd import F32, F64, Value
from ...compiler.vecmath import dot
from ...model.band import Tapers
from ...model.fields import SCALAR, Field
from ...model.geometry import Geometry
from ...model.intervals import Intervals
from ...model.pairing import Pairing
from ...support.arrays import Array
from . import blocks

_WIDE_CHORD = 2 * math.sin(math.radians(10) / 2)

Column = int | str  # a row of a block, or the name of a number derived from its rows
Columns = dict[Column, Value]
Term = tuple[float, Column, Column]  # a factor, the own column and the other


def _complex_product(own: str, other: str, conjugation: int) -> list[list[Term]]:
    """Return the real and imaginary part of own times other, or with -1 times its conjugate."""
    (a, b), (c, d) = ((f"{name}0", f"{name}1") for name in (own, other))
    return [[(1, a, c), (-conjugation, b, d)], [(conjugation, a, d), (1, b, c)]]


def _terms_of_form(form: Array, *, of_randoms: bool) -> list[Term]:
    """Write a statistic in the parts of a b* and a b, which each need only one turn."""
    if form.shape == (1, 1):
        return [
            (form.item(), blocks.WEIGHT_ROW if of_randoms else blocks.REAL_ROW, blocks.REAL_ROW)
        ]
    parts = _complex_product("random" if of_randoms else "minus", "minus", 1)
    factors = form[0].tolist()
    if len(form) == 2:
        (tt, tx), (xt, xx) = form.tolist()
        parts += _complex_product("plus", "plus", -1)
        factors = [(tt - xx) / 2, (tx + xt) / 2, (tt + xx) / 2, (xt - tx) / 2]
    weighted = zip(factors, parts, strict=True)
    return [(factor * sign, a, b) for factor, part in weighted if factor for sign, a, b in part]


@dataclass(frozen=True)
class Variant:
    pairing: Pairing  # of nameless fields
    geometry: Geometry
    spacing: str
    metric: str
    wide: bool  # max_sep is past the reach of the small-angle series
    lanes: int
    single: bool
    tapers: Tapers  # if its band shares an interval with another
    values_only: bool  # other channels are not wanted, and a kernel may leave them out

    @classmethod
    def of(
        cls,
        pairing: Pairing,
        intervals: Intervals,
        lanes: int,
        single: bool,
        tapers: Tapers,
        values_only: bool,
    ) -> Variant:
        def nameless(field: Field, name: str) -> Field:
            is_plain_counts = field.is_counts and not field.has_randoms  # its values are weights
            return Field(name, SCALAR if is_plain_counts else field.kind, field.spin)

        first = nameless(pairing.first, "")
        second = nameless(pairing.second, "" if pairing.auto else "other")
        wide = intervals.geometry.is_curved and intervals.reach > _WIDE_CHORD
        shape = (intervals.geometry, intervals.spacing, intervals.metric)
        return cls(
            replace(pairing, first=first, second=second),
            *shape,
            wide,
            lanes,
            single,
            tapers,
            values_only,
        )

    @property
    def real(self) -> Any:
        """The kernel's type of floating-point number."""
        return F32 if self.single else F64

    @property
    def products(self) -> int:
        """How many numbers per pair hold the other point's value and the phases."""
        if self.pairing.second.components == 1:
            return 0
        return 4 if self.pairing.first.spin else 2

    @property
    def turned(self) -> tuple[str, ...]:
        """The names of the other point's value, as turned for xi_minus or gamma and for xi_plus."""
        if self.pairing.second.components == 1:
            return ()
        return ("minus", "plus") if self.pairing.first.components == 2 else ("minus",)

    @property
    def powers(self) -> dict[str, int]:
        """The number of moments that a walk sums of each channel: enough to make up any taper."""
        least = max(map(len, self.tapers), default=0)
        return {name: max(count, least) for name, count in self.pairing.powers.items()}

    @property
    def value_powers(self) -> int:
        return self.powers[self.pairing.statistics[0]]

    @property
    def rows(self) -> dict[Column, int]:
        """The rows of the other block that need no turning, with their numbers of moments."""
        sizes = self.powers
        rows: dict[Column, int] = {
            blocks.COUNT_ROW: sizes["pairs"],
            blocks.WEIGHT_ROW: sizes["weight"],
            blocks.NOISE_ROW: sizes["noise"],
        }
        if self.pairing.second.has_randoms:
            rows[blocks.DATA_COUNT_ROW] = sizes["data_pairs"]
        return rows if self.turned else rows | {blocks.REAL_ROW: self.value_powers}

    @property
    def sources(self) -> dict[Column, int]:
        """What the general kernel sums over the other points, with their numbers of moments.

        The own block's factors are the same for all other points, so they wait until the end.
        """
        products = (f"product{n}" for n in range(self.products))
        return self.rows | dict.fromkeys(products, self.value_powers)

    @property
    def histogram_shape(self) -> tuple[int, int]:
        """The powers and the channels, padded to whole vectors, kept for each slot."""
        return max(self.sources.values()), -(-len(self.pairing.channels) // 8) * 8

    @cached_property
    def terms(self) -> dict[str, list[Term]]:
        """Each channel as a sum of products of an own column and one of the other point."""
        pairing = self.pairing
        terms: dict[str, list[Term]] = {
            "pairs": [(1, blocks.COUNT_ROW, blocks.COUNT_ROW)],
            "weight": [(1, blocks.WEIGHT_ROW, blocks.WEIGHT_ROW)],
            "noise": [(1, blocks.NOISE_ROW, blocks.NOISE_ROW)],
        }
        for name in pairing.statistics:
            terms[name] = _terms_of_form(pairing.form(name), of_randoms=False)
            if pairing.has_randoms:
                terms[f"random_{name}"] = _terms_of_form(pairing.form(name), of_randoms=True)
        data_count = blocks.DATA_COUNT_ROW if pairing.second.has_randoms else blocks.COUNT_ROW
        terms["data_pairs"] = [(1, blocks.DATA_COUNT_ROW, data_count)]
        terms["data_weight"] = [(1, blocks.REAL_ROW, blocks.WEIGHT_ROW)]
        return {name: terms[name] for name in pairing.channels}

    def own_columns(self, rows: Sequence[Value]) -> Columns:
        """Name the own block's rows as `terms` does, before any turning."""
        columns: Columns = dict(enumerate(rows))
        columns |= {"minus0": rows[blocks.REAL_ROW], "random0": rows[blocks.WEIGHT_ROW]}
        if self.pairing.first.components == 2:
            real, imag = rows[blocks.REAL_ROW], rows[blocks.IMAG_ROW]
            columns |= {"minus1": imag, "plus0": real, "plus1": imag}
        return columns

    def channels(self, own: Columns, other: Columns) -> dict[str, Value]:
        """Multiply out the terms. An own column that is absent is zero."""
        channels = {}
        for name, terms in self.terms.items():
            if any(b not in other for _, _, b in terms):  # a channel that is not wanted
                continue
            factors = [(own[a] * sign, other[b]) for sign, a, b in terms if a in own]
            channels[name] = dot(*zip(*factors, strict=True))
        return channels

    def channels_of_products(self, own: Sequence[Value], other: Columns) -> dict[str, Value]:
        """Return the channels from the general kernel's sources, or from sums of them."""
        # Its directions point backwards, and lack a factor 2 per two units of spin.
        spins = self.pairing.first.spin, self.pairing.second.spin
        factor = math.prod((-1) ** spin * 2.0 ** (spin // 2) for spin in spins)
        products = [other[f"product{n}"] for n in range(self.products)]
        if len(products) == 4:
            rr, ri, ir, ii = products
            products = [rr + ii, ri - ir, rr - ii, ri + ir]
        turned = zip(("minus0", "minus1", "plus0", "plus1"), products * 2, strict=False)
        own_columns = {
            name: column * factor if isinstance(name, str) else column
            for name, column in self.own_columns(own).items()
        }
        return self.channels(own_columns, other | dict(turned))
