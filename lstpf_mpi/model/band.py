"""A run of intervals that one method sums."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Array
from .intervals import Intervals


@dataclass(frozen=True)
class Band:
    """Two bands meet at an edge, or they share an interval and hand its pairs over gradually.

    The lower one then *falls*, taking 1 - u of each pair, and the upper one *rises*, taking u. A
    continuous basis stays continuous in each, and so is much easier to approximate.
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

    @property
    def tapers(self) -> Array:
        """Each interval's share of a pair, as rows of (its value at u = 0, its slope)."""
        tapers = np.tile([1.0, 0.0], (len(self), 1))
        if self.rises:
            tapers[0] = 0.0, 1.0
        if self.falls:
            tapers[-1] = 1.0, -1.0
        return tapers

    def of(self, intervals: Intervals) -> Intervals:
        edges = intervals.edges[self.start : self.stop + 1]
        return replace(intervals, edges=edges, whole_reach=intervals.reach)
