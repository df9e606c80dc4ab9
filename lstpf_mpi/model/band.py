"""A run of intervals that one method sums."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Array
from .intervals import Intervals

Tapers = tuple[tuple[float, ...], ...]  # a polynomial, from the constant term up, for u**0, u**1...
_RAMP = ((1.0, -1.0),)
_SMOOTH_STEPS = ((1.0, 0.0, -3.0, 2.0), (0.0, 1.0, -2.0, 1.0))


@dataclass(frozen=True)
class Band:
    """Two bands meet at an edge, or they share an interval and hand its pairs over gradually.

    The lower one then *falls*: it sums its `tapers` in place of the lowest powers of u, and leaves
    out the others. The upper one *rises*, and sums the rest. A continuous basis stays continuous
    in each, and so is much easier to approximate.
    """

    start: int
    stop: int
    rises: bool = False
    falls: bool = False
    rim: float = 0.0  # the share of max_sep over which its step is ramped down, and left to slices
    ramps_every_power: bool = False  # as some stored plans do; it needs finer grids

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def chosen(self) -> slice:
        return slice(self.start, self.stop)

    def tapers(self, degree: int) -> Tapers:
        """Return what carries a basis function down to zero across a shared interval, if any.

        They start with its value, and for a cubic also with its slope.
        """
        if not (self.rises or self.falls):
            return ()
        if self.ramps_every_power:  # A has twice the degree
            powers = np.eye(2 * degree + 1, 2 * degree + 2)
            return tuple(map(tuple, (powers - np.roll(powers, 1, axis=1)).tolist()))
        return _SMOOTH_STEPS if degree > 2 else _RAMP

    def shares(self, degree: int, powers: int) -> Array:
        """Return the band's part of some powers of u, as [interval, power, polynomial's term]."""
        tapers = self.tapers(degree)
        size = max([powers, *map(len, tapers)])
        shares, lower = np.tile(np.eye(size), (len(self), 1, 1)), np.zeros((size, size))
        for row, taper in zip(lower, tapers, strict=False):
            row[: len(taper)] = taper
        if self.rises:
            shares[0] -= lower
        if self.falls:
            shares[-1] = lower
        return shares[:, :powers]

    def of(self, intervals: Intervals) -> Intervals:
        edges = intervals.edges[self.start : self.stop + 1]
        return replace(intervals, edges=edges, whole_reach=intervals.reach)
