"""What one compiled kernel is specialised for, and the channels that it fills."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...compiler.simd import F32, F64, Value
from ...compiler.vecmath import dot
from ...model.fields import Field, Pairing
from ...model.intervals import Intervals
from . import blocks

_WIDE_CHORD = 2 * math.sin(math.radians(10) / 2)

Column = int | str  # a row of a block, or the name of a number derived from its rows
Columns = dict[Column, Value]
Term = tuple[float, Column, Column]  # a sign, the own column and the other


@dataclass(frozen=True)
class Variant:
    pairing: Pairing  # of nameless fields
    geometry: str
    spacing: str
    metric: str
    wide: bool  # max_sep is past the reach of the small-angle series
    lanes: int
    single: bool

    @classmethod
    def of(cls, pairing: Pairing, intervals: Intervals, lanes: int, single: bool) -> Variant:
        def nameless(field: Field, name: str) -> Field:
            return Field(name, "scalar" if field.kind == "counts" else field.kind, field.spin)

        first = nameless(pairing.first, "")
        second = nameless(pairing.second, "" if pairing.auto else "other")
        wide = intervals.on_sphere and intervals.reach > _WIDE_CHORD
        shape = (intervals.geometry, intervals.spacing, intervals.metric)
        return cls(Pairing(first, second, pairing.degree), *shape, wide, lanes, single)

    @property
    def real(self) -> Any:
        """The kernel's type of floating-point number."""
        return F32 if self.single else F64

    @property
    def products(self) -> int:
        """How many numbers per pair hold the other point's value and the phases."""
        if self.pairing.second.kind != "spin":
            return 0
        return 4 if self.pairing.first.spin else 2

    @property
    def turned(self) -> tuple[str, ...]:
        """The names of the other point's value, as turned for xi_minus or gamma and for xi_plus."""
        if self.pairing.second.kind != "spin":
            return ()
        return ("minus", "plus") if self.pairing.first.kind == "spin" else ("minus",)

    @property
    def rows(self) -> dict[Column, int]:
        """The rows of the other block that need no turning, with their numbers of moments."""
        sizes = {name: slots.stop - slots.start for name, slots in self.pairing.channels.items()}
        rows: dict[Column, int] = {
            blocks.COUNT: sizes["pairs"],
            blocks.WEIGHT: sizes["weight"],
            blocks.NOISE: sizes["noise"],
        }
        if self.pairing.second.kind == "contrast":
            rows[blocks.DATA_COUNT] = 1
        return rows if self.turned else rows | {blocks.REAL: self.pairing.degree + 1}

    @property
    def sources(self) -> dict[Column, int]:
        """What the general kernel sums over the other points, with their numbers of moments.

        The own block's factors are the same for all other points, so they wait until the end.
        """
        products = (f"product{n}" for n in range(self.products))
        return self.rows | dict.fromkeys(products, self.pairing.degree + 1)

    @property
    def histogram_shape(self) -> tuple[int, int]:
        """The powers and the channels, padded to whole vectors, kept for each slot."""
        return max(self.sources.values()), -(-len(self.pairing.channels) // 8) * 8

    @property
    def terms(self) -> dict[str, list[Term]]:
        """Each channel as a sum of products of an own column and one of the other point."""
        pairing = self.pairing
        terms: dict[str, list[Term]] = {
            "pairs": [(1, blocks.COUNT, blocks.COUNT)],
            "weight": [(1, blocks.WEIGHT, blocks.WEIGHT)],
            "noise": [(1, blocks.NOISE, blocks.NOISE)],
        }

        def product(own: str, other: str, sign: float, conjugation: int) -> list[list[Term]]:
            (a, b), (c, d) = ((f"{name}0", f"{name}1") for name in (own, other))
            crossed = sign * conjugation
            return [[(sign, a, c), (-crossed, b, d)], [(crossed, a, d), (sign, b, c)]]

        if pairing.first.kind == "spin":
            terms["xi_plus"], terms["xi_plus_imag"] = product("plus", "plus", 1, -1)
            terms["xi_minus"], terms["xi_minus_imag"] = product("minus", "minus", 1, 1)
        elif self.turned:
            sign = pairing.tangential_sign
            terms["gamma_t"], terms["gamma_x"] = product("minus", "minus", sign, 1)
            terms["random_gamma_t"], terms["random_gamma_x"] = product("random", "minus", sign, 1)
        else:
            terms[pairing.statistics[0]] = [(1, blocks.REAL, blocks.REAL)]
            terms[f"random_{pairing.statistics[0]}"] = [(1, blocks.WEIGHT, blocks.REAL)]
        data_count = blocks.DATA_COUNT if pairing.second.kind == "contrast" else blocks.COUNT
        terms["data_pairs"] = [(1, blocks.DATA_COUNT, data_count)]
        terms["data_weight"] = [(1, blocks.REAL, blocks.WEIGHT)]
        return {name: terms[name] for name in pairing.channels}

    def own_columns(self, rows: Sequence[Value]) -> Columns:
        """Name the own block's rows as `terms` does, before any turning."""
        columns: Columns = dict(enumerate(rows))
        columns |= {"minus0": rows[blocks.REAL], "random0": rows[blocks.WEIGHT]}
        if self.pairing.first.kind == "spin":
            real, imag = rows[blocks.REAL], rows[blocks.IMAG]
            columns |= {"minus1": imag, "plus0": real, "plus1": imag}
        return columns

    def channels(self, own: Columns, other: Columns) -> dict[str, Value]:
        """Multiply out the terms. An own column that is absent is zero."""
        channels = {}
        for name, terms in self.terms.items():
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
