"""What one compiled kernel is specialised for, and the channels that it fills."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..fields import Field, Pairing
from ..intervals import Intervals
from . import blocks
from .simd import Value
from .vecmath import times

_WIDE_CHORD = 2 * math.sin(math.radians(10) / 2)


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
    def products(self) -> int:
        """How many numbers per pair hold the other point's value and the phases."""
        if self.pairing.second.kind != "spin":
            return 0
        return 4 if self.pairing.first.spin else 2

    @property
    def sources(self) -> dict[int | str, int]:
        """The quantities summed over the other points, with their numbers of moments.

        The own block's factors are the same for all other points, so they wait until
        `channels`. Integer keys are rows of a block; the rest are products.
        """
        slots = self.pairing.channels
        sources: dict[int | str, int] = {
            row: slots[name].stop - slots[name].start
            for row, name in (
                (blocks.COUNT, "pairs"),
                (blocks.WEIGHT, "weight"),
                (blocks.NOISE, "noise"),
            )
        }
        if self.pairing.second.kind == "contrast":
            sources[blocks.DATA_COUNT] = 1
        values: list[int | str] = [f"product{n}" for n in range(self.products)] or [blocks.REAL]
        return sources | dict.fromkeys(values, self.pairing.degree + 1)

    @property
    def lane_sums(self) -> list[tuple[int | str, int]]:
        return [(name, power) for name, count in self.sources.items() for power in range(count)]

    @property
    def histogram_shape(self) -> tuple[int, int]:
        """The powers and the channels, padded to whole vectors, kept for each slot."""
        return max(self.sources.values()), -(-len(self.pairing.channels) // 8) * 8

    def channels(self, own: list[Value], other: dict[int | str, Value]) -> dict[str, Value]:
        """Multiply the own block's rows into the sources, or into sums of them."""
        pairing = self.pairing
        channels = {
            "pairs": own[blocks.COUNT] * other[blocks.COUNT],
            "weight": own[blocks.WEIGHT] * other[blocks.WEIGHT],
            "noise": own[blocks.NOISE] * other[blocks.NOISE],
        }
        # The kernel's directions point backwards, and lack a factor 2 per two units of spin.
        spins = pairing.first.spin, pairing.second.spin
        factor = math.prod((-1) ** spin * 2.0 ** (spin // 2) for spin in spins)
        products = [other[f"product{n}"] for n in range(self.products)]
        if pairing.first.kind == "spin":
            if pairing.first.spin:
                rr, ri, ir, ii = products
                minus, plus = (rr + ii, ri - ir), (rr - ii, -(ri + ir))
            else:
                minus, plus = (products[0], products[1]), (products[0], -products[1])
            value = own[blocks.REAL] * factor, own[blocks.IMAG] * factor
            channels["xi_plus"], channels["xi_plus_imag"] = times(value, plus)
            channels["xi_minus"], channels["xi_minus_imag"] = times(value, minus)
            return channels

        factor *= pairing.tangential_sign
        for name, value_sum in zip(
            pairing.statistics, products or [other[blocks.REAL]], strict=True
        ):
            channels[name] = (own[blocks.REAL] * factor) * value_sum
            channels[f"random_{name}"] = (own[blocks.WEIGHT] * factor) * value_sum
        data_count = other.get(blocks.DATA_COUNT, other[blocks.COUNT])
        channels["data_pairs"] = own[blocks.DATA_COUNT] * data_count
        channels["data_weight"] = own[blocks.REAL] * other[blocks.WEIGHT]
        return channels
