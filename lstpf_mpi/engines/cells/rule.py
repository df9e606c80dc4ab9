"""The form of an opening rule: how small a cell must be for its proxies or slices to stand in.

`tree.opening` derives the numbers. All lengths are in the forest's units.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array

LIMIT_COLUMNS = 16  # cells across this many edges, less one, are always opened
UNEVEN_AREA = 2.0  # a cell that is sliced against a point may have this multiple of `slice_area`

# The last axes of `OpeningRule.limits` and `lone_steps`, and the columns of `steps`.
AT_STEPS, AT_BENDS = range(2)
STEP_DISTANCE, STEP_OUTSIDE = range(2)
STEP_LIMIT, STEP_LARGEST_SLICED = 1, 2


class OpeningRule(NamedTuple):
    # The largest size of a cell, by [first slot, edges crossed, AT_STEPS or AT_BENDS].
    limits: Array
    # For the same runs of edges, if they hold just one step: its distance, and +1 or -1 if the
    # range ends above or below it.
    lone_steps: Array
    smooth: float  # per unit of distance, on the geometric mean of the bend size and the radius
    curve_per_bend: float  # on the same, per unit of the limit at bends: it binds for splines
    sliced_radius: float  # per unit of distance, on the radius of a cell that is sliced
    sliced_bend: float  # per unit of the limit at bends: sums across many intervals lose precision
    slice_area: float
    slice_thickness: float
    steps: Array  # rows of (distance, limit on proxies, largest sliced cell)
    curvature: float  # 1 on the sphere, else 0
    near_radii: Array  # of an own block in the near kernel, by the highest slot that it meets
    has_proxies: bool = True


def runs_of_edges(per_edge: Array, nothing: float) -> Array:
    """Lay out some numbers of each edge by [first slot, edges crossed], to be accumulated."""
    padded = np.r_[per_edge, np.full(LIMIT_COLUMNS, nothing)]
    runs = padded[np.arange(len(per_edge) + 1)[:, None] + np.arange(LIMIT_COLUMNS) - 1]
    runs[:, 0] = nothing
    return runs


def tightest_limits(at_steps: Array, at_bends: Array) -> Array:
    """Return `OpeningRule.limits` in double precision, from the limits at each edge."""
    runs = [np.minimum.accumulate(runs_of_edges(x, np.inf), axis=1) for x in (at_steps, at_bends)]
    limits = np.stack(runs, axis=-1)
    limits[:, -1] = 0.0
    return limits


def strictest(rule: OpeningRule) -> OpeningRule:
    """Return a rule without slices, whose limits on a run of edges hold for any part of it."""
    limits = tightest_limits(*rule.limits[:-1, 1].T)
    return rule._replace(limits=limits.astype(np.float32), sliced_radius=0.0)
