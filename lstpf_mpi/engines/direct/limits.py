"""How large a leaf or a bunch may be for an interval to be one of its `rings`."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..base import Problem
from ..kernels.tables import spans

# For spins that add up to s, a box of radius p, and an interval of width d at r:
_SERIES_ERROR = 0.1  # times (s p / r)**2
_CROSSING_ERROR = 0.03  # of a bunch; squared, and times (s p / r)**2 p / d
_SERIES_SHARE, _CROSSING_SHARE = 0.7, 0.8  # of the aim
_UNCANCELLED = 0.25  # of a long wave's error, since boxes are not round
_NEAREST_RING = 1.6  # radii for each unit of spin, where the bias is under 1e-4
_BUNCH_PER_WIDTH = 0.5  # beyond that, leaves are faster


class RingLimits(NamedTuple):
    """Radii that a box must stay below, in each interval."""

    of_leaf: Array
    of_bunch: Array


def ring_limits(problem: Problem) -> RingLimits:
    assert problem.texture is not None
    edges, scale = spans(problem.intervals), problem.block_format.length_scale
    lower, widths = edges[:-1], np.diff(edges)
    # Waves much longer than a ring cancel around it, and those longer than a box mostly within it.
    of_ring, of_box = (problem.texture.most_value_excess(n * scale / edges[1:]) for n in (1, 6))
    aims = problem.aim / np.maximum(np.sqrt(of_ring * of_box), _UNCANCELLED * of_ring)
    spin = max(2, *(each.first.spin + each.second.spin for each in problem.pairings))
    of_leaf = (
        lower / spin * np.sqrt(_SERIES_SHARE * aims / _SERIES_ERROR).clip(max=1 / _NEAREST_RING)
    )
    cubes = (_CROSSING_SHARE * aims * (lower + widths / 2) / spin) ** 2 * widths / _CROSSING_ERROR
    of_bunch = np.min([of_leaf, np.cbrt(cubes), _BUNCH_PER_WIDTH * widths], axis=0)
    # From its first ring on, a box takes all intervals.
    return RingLimits(*(np.minimum.accumulate(each[::-1])[::-1] for each in (of_leaf, of_bunch)))
