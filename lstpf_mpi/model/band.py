"""A run of intervals that one method sums."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Array
from .intervals import Intervals

# A polynomial for u**0 and one for u**1, from the constant term up, which start as those do.
_RAMP = np.array([[1.0, -1.0]])
_SMOOTH_STEPS = np.array([[1.0, 0.0, -3.0, 2.0], [0.0, 1.0, -2.0, 1.0]])


def tapers_for(degree: int) -> Array:
    """Return the polynomials that carry a basis function down to zero across an interval.

    They start with its value, and for a cubic also with its slope.
    """
    return _SMOOTH_STEPS if degree > 2 else _RAMP


@dataclass(frozen=True)
class Band:
    """Two bands meet at an edge, or they share an interval and hand its pairs over gradually.

    The lower one then *falls*: it sums `tapers_for` in place of the lowest powers of u, and leaves
    out the others. The upper one *rises*, and sums the rest. A continuous basis stays continuous
    in each, and so is much easier to approximate.
    """

    start: int
    stop: int
    rises: bool = False
    falls: bool = False
    rim: float = 0.0  # the share of max_sep over which its step is ramped down, and left to slices

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def chosen(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def is_tapered(self) -> bool:
        return self.rises or self.falls

    def shares(self, degree: int, powers: int) -> Array:
        """Return the band's part of some powers of u, as [interval, power, polynomial's term]."""
        tapers = tapers_for(degree)
        size = max(powers, tapers.shape[1])
        shares, lower = np.tile(np.eye(size), (len(self), 1, 1)), np.zeros((size, size))
        lower[: len(tapers), : tapers.shape[1]] = tapers
        if self.rises:
            shares[0] -= lower
        if self.falls:
            shares[-1] = lower
        return shares[:, :powers]

    def of(self, intervals: Intervals) -> Intervals:
        edges = intervals.edges[self.start : self.stop + 1]
        return replace(intervals, edges=edges, whole_reach=intervals.reach)
