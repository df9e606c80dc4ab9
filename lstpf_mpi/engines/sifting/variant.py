"""What the sifting kernels are specialised for, and the memory that they share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import I32, I64, Memory
from ...model.fields import BOX_COUNTS, Field
from ...model.intervals import Intervals
from ...model.pairing import Pairing
from ...model.statistics.base import LENSING
from ..kernels.blocks import EXACT_LANES

LANES = EXACT_LANES
SMALL_ANGLE = 0.17  # in radians; up to here the series for an arc holds
QUEUE_PAIRS = 384  # so many wait for the tally; with its own planes they fit the fastest cache
# A plane has room for another block pair and for padding. Its odd size spreads the cache's sets.
PLANE = QUEUE_PAIRS + LANES**2 + 5 * LANES
RING_PLANES = 7
PLANES = (
    *(f"ring{number}" for number in range(RING_PLANES)),
    *("square", "along", "scale", "u", "mu_squared", "cells", "slots", "staged"),
    *(f"{end}{column}" for end in ("own", "other") for column in range(3)),
)
SCRATCH_NUMBERS = PLANE * len(PLANES)

# A meeting is two trees, with the first moved by a shift. Its first columns are addresses.
OWN_POSITIONS, OWN_VALUES, OWN_BOUNDS, OTHER_POSITIONS, OTHER_VALUES, OTHER_BOUNDS = range(6)
OTHER_GROUP_BOUNDS, OWN_BLOCKS, OTHER_BLOCKS, IS_SELF, SHIFT = range(6, 11)
MEETING_COLUMNS = SHIFT + 3


class SiftArguments(Record):
    meetings = Pointer(I64)
    meeting_count = Integer()
    tally = Integer()  # the address of that kernel
    queued = Integer()  # pairs that wait for it
    tested = Integer()  # pairs so far, in range or not

    highest_square = Number()  # of the separations in range
    pi_max = Number()
    lens_table = Pointer()  # see `Lensing.table`
    steps_per_redshift = Number()

    # The intervals; see `Tables`.
    interval_count = Integer()
    slot_table = Pointer()
    slot_lookup = Pointer(I32)
    first_key = Integer()
    inverse_length = Number()
    slots_per_t = Number()
    slot_at_zero_t = Number()
    slab_count = Integer()
    slabs_per_unit = Number()

    scratch = Pointer()
    near_groups = Pointer(I32)
    near_blocks = Pointer(I32)
    nearest_squares = Pointer()  # of each of those, from a lens
    farthest_squares = Pointer()
    # The outcome: [copy, slot, slab, moment], and [copy, slot, moment] for the powers of mu.
    by_slab = Pointer()
    by_slot = Pointer()

    def plane(self, name: str) -> Memory:
        return self.scratch + PLANES.index(name) * PLANE


class Moment(NamedTuple):
    channel: str
    power: int  # of u
    mu_power: int = 0  # of mu**2


def padded(count: int) -> int:
    """Return the room for some moments: whole vectors, and then a power of two."""
    rest = count % LANES
    return count - rest + (1 << (rest - 1).bit_length() if rest else 0)


@dataclass(frozen=True)
class SiftVariant:
    pairing: Pairing  # of nameless fields, and without the number or reach of its slabs
    axes: int
    is_on_sky: bool
    spacing: str
    is_wide: bool  # whether lenses reach past the small-angle series

    @classmethod
    def of(cls, pairing: Pairing, intervals: Intervals, *, is_wide: bool) -> SiftVariant:
        first = replace(pairing.first, name="")
        second = replace(pairing.second, name="" if pairing.auto else "other")
        slabs = pairing.slabs
        slabs = slabs and replace(slabs, count=1, pi_max=slabs.pi_max and 1.0)
        pairing = replace(pairing, first=first, second=second, slabs=slabs, is_boosted=False)
        geometry = intervals.geometry
        return cls(pairing, geometry.axes, geometry.is_on_sky, intervals.spacing, is_wide)

    @property
    def is_lensing(self) -> bool:
        return self.pairing.family == LENSING

    @property
    def is_projected(self) -> bool:
        return bool(self.pairing.slabs.pi_max)

    @property
    def position_rows(self) -> int:
        return 3 + self.is_lensing

    @property
    def is_plain_count(self) -> bool:
        """Whether the product of the two weights is all that there is to know of a pair."""
        return self.pairing.first.kind == self.pairing.second.kind == BOX_COUNTS

    @property
    def copies(self) -> int:
        """Of the histogram, so that a pair need not wait for the last one's sum."""
        return 1 if self.is_projected else 4 if self.pairing.slabs else LANES

    @staticmethod
    def columns(field: Field) -> int:
        """How many numbers describe a point in the queue."""
        return 1 if field.is_counts else 1 + field.components

    @cached_property
    def _powers(self) -> dict[str, int]:
        """The channels that are summed, with as many powers of u as any estimate reads."""
        pairing, powers = self.pairing, dict(self.pairing.powers)
        random_channels = [f"random_{name}" for name in pairing.statistics]
        unused = ["pairs", "weight", *random_channels] * (pairing.first.kind == BOX_COUNTS)
        if pairing.is_clustering:
            powers["data_weight"] = pairing.degree + 1
            unused += ["data_weight"] * self.is_plain_count
            unused += random_channels * pairing.auto  # DR takes these pairs too
        return {name: count for name, count in powers.items() if name not in unused}

    @cached_property
    def slab_moments(self) -> list[Moment]:
        return [Moment(name, n) for name, count in self._powers.items() for n in range(count)]

    @cached_property
    def mu_moments(self) -> list[Moment]:
        """A needs the products of two Legendre polynomials, and b only one."""
        pairing, highest = self.pairing, self.pairing.slabs.mu_powers
        squared = ("noise", "weight", *(() if pairing.is_clustering else ("data_weight",)))
        return [
            Moment(name, power, mu_power)
            for name in self._powers
            if not name.endswith("pairs")
            for mu_power in range(1, highest // (1 if name in squared else 2) + 1)
            for power in range(pairing.degree * (2 if name in squared else 1) + 1)
        ]
