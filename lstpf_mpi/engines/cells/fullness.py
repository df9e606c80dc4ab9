"""Finding the intervals that the footprint leaves partly empty."""

import numpy as np

from ...model.intervals import Intervals
from ...support.arrays import Array
from .probing import distance_histogram

# Half an interval is thin if its density of pairs is below this share of its neighbours'. Samples
# with fewer pairs than the next two, found and expected, cannot tell.
_THIN_SHARE, _FEWEST_FOUND, _FEWEST_EXPECTED = 0.15, 20, 40


def fullness(intervals: Intervals, first: Array, second: Array) -> Array:
    """Return 1 for each interval, or less where two samples' pairs thin out, as at a field's size.

    It is then the density of pairs over that nearby, or 0 if they are too few to tell.
    """
    halves = intervals.distance(
        np.r_[intervals.sep_within(np.array([0, 0.5])).ravel(), intervals.edges[-1]]
    )
    counts = distance_histogram(first, second, halves**2)[1:-1]
    volumes = np.diff((halves / halves[-1]) ** intervals.geometry.dimensions)
    density = np.pad(np.where(counts >= _FEWEST_FOUND, counts / np.maximum(volumes, 1e-300), 0), 2)
    expected = volumes * np.max(
        [density[shift : shift + len(counts)] for shift in range(5)], axis=0
    )
    is_thin = (counts < _THIN_SHARE * expected) & (expected > _FEWEST_EXPECTED)
    shares = np.where(is_thin, counts * (counts >= _FEWEST_FOUND) / np.maximum(expected, 1), 1.0)
    return shares.reshape(-1, 2).min(axis=1)
