"""The opening rule: how small a cell must be for its proxies, or its slices, to stand in for it.

Errors in the kernel add up over pairs like the shot noise itself, so the
squared error in units of sigma is the kernel's mean squared error over its mean
square. Where the basis's q-th derivative jumps, in an interval of width D,
proxies of size s make that (s / D)**(2q + 1) times a constant. docs/tree.md has
the derivation. Unless a comment says otherwise, each constant here was set so that the errors which
benchmarks/calibrate.py measures stay at `PLANNED_ERROR`.
"""

import numpy as np

from ...model.intervals import Intervals
from ...support.arrays import Array
from ..cells.probing import probed_distances
from ..cells.rule import AT_BENDS, UNEVEN_AREA, OpeningRule, runs_of_edges, tightest_limits
from ..kernels.tables import length_scale, spans, tie_margin

# The constants below give at most about `PLANNED_ERROR` times T. The last value may reach 0.9 T,
# where the errors of slices and of their proxies add; the nearest values have none.

# Size over interval width at T = 1, by the basis's degree. A step at an end of the range
# harms one value. An inner jump harms all of them, and is keyed by the order of the jump.
_AT_ENDS = {0: 3.0, 1: 1.3, 2: 0.9, 3: 0.8}
_INSIDE = {0: 1.7, 1: 3.6, 3: 2.25}
_NEXT_TO_ENDS = 0.75  # of the limit at bends, since an end's value has the step's error too
_AT_TAPERS = 0.8  # likewise, since the band beyond has errors there too
_SMOOTH = 0.7  # size over distance at T = 1, for spin 2
_SPLINE_CURVE, _LINEAR_CURVE = 1.0, 2.0  # `OpeningRule.curve_per_bend`

# The power laws hold only for small cells, so these limits hold at any tolerance.
_WIDEST_AT_ENDS, _WIDEST_AT_BENDS = 0.25, 1.3  # size over interval width
_WIDEST_SMOOTH = 0.4  # size over distance
_WIDEST_SLICED_TURN = 0.4  # spin times radius over distance; the slices' phases are a short series

# The limit on a run of edges grows as this power of the ratio of the intervals along it.
_SLACK, _MOST_SLACK, _MOST_GROWTH = 0.45, 2.0, 0.25  # the last is per edge, in the log

# Two cells across a step may be sliced if the product of their radii, over their distance, is at
# most the first of these times the limit on proxies there. A slice is the second times that limit.
_SLICE_AREA, _SLICE_THICKNESS = 1.3, 0.25
_SLICED = 0.35  # radius over distance at T = 1, for spin 2
# Radius over the limit at bends, for intervals as wide as their distance. It rises as this power
# for narrower ones. Beyond it, single precision fails the running sums.
_SLICED_BEND, _SLICED_BEND_POWER = 0.33, 0.4

# By choice, the near kernel's flat chart may use this share of T for phases, and this share of
# T**2 at steps.
_NEAR_PHASE, _NEAR_DISTANCE = 0.1, 0.07
_NEAR_REACH = 0.25  # radians, up to which the chart's series are exact
_NEAR_PASSES = 6  # timed: past this radius of a block over the intervals' width, scattering wins
_SINGLE_ROUNDING = 2e-7  # of a distance: a few units in the last place

# Measured on uniform points, and used only to estimate the time.
_TYPICAL_SIZE = 0.9  # of an accepted cell, over the limit
_RADIUS_AT_STEPS, _RADIUS_AT_BENDS = 3.4, 1.9  # of a typical small cell, over its size there


def _limits(steps: Array, bends: Array, growth: Array) -> Array:
    limits = tightest_limits(steps, bends)
    # Where the intervals widen along a run, few of its pairs lie at the narrowest.
    widening = np.cumsum(runs_of_edges(growth, 0.0), axis=1)
    slack = np.exp(_SLACK * np.abs(widening - widening[:, 1:2]))
    limits[..., AT_BENDS] *= slack.clip(max=_MOST_SLACK)
    return limits.astype(np.float32)


def _lone_steps(edges: Array, is_step: Array) -> Array:
    outside = np.r_[-1, np.zeros(len(edges) - 2), 1]
    count, *totals = (
        np.cumsum(runs_of_edges(x * is_step, 0.0), axis=1) for x in (1.0, edges, outside)
    )
    return np.where(count[..., None] == 1, np.stack(totals, -1), np.nan)


def _distances(intervals: Intervals) -> Array:
    return intervals.distance(intervals.edges) * length_scale(intervals)


def tree_rule(
    intervals: Intervals,
    tolerance: float,
    *,
    degree: int,
    jump: int,
    spin: int,
    fullness: Array,
    tapered_ends: tuple[bool, bool] = (False, False),
) -> OpeningRule:
    """Derive the rule for a basis whose lowest discontinuous derivative is ``jump``.

    An interval of low `fullness` rests on few pairs, beside which the errors of
    the many at its edges weigh more.
    """
    edges = _distances(intervals)
    widths = np.diff(edges)
    width = 2 / (1 / np.r_[widths[0], widths] + 1 / np.r_[widths, widths[-1]])  # about each edge
    steps, bends = np.full((2, len(width)), np.inf)
    if jump == 0:
        steps[:] = _INSIDE[0] * _AT_ENDS[degree] / _AT_ENDS[0] * tolerance**2 * width
    else:
        bends = _INSIDE[jump] * tolerance ** (2 / (2 * jump + 1)) * width
    steps[[0, -1]] = min(_AT_ENDS[degree] * tolerance**2, _WIDEST_AT_ENDS) * width[[0, -1]]
    for is_tapered, end, inner in zip(tapered_ends, (0, -1), (1, -2), strict=True):
        if is_tapered:  # which trades the step for two bends
            steps[end] = np.inf
            bends[[end, inner]] = (
                _INSIDE[1] * _AT_TAPERS * tolerance ** (2 / 3) * width[[end, inner]]
            )
    bends = np.minimum(bends, _WIDEST_AT_BENDS * width)
    bends[[1, -2]] *= _NEXT_TO_ENDS
    share = np.minimum(np.r_[fullness, 1], np.r_[1, fullness])
    steps[share > 0] *= share[share > 0]
    bends *= np.cbrt(share)

    smooth = min(_SMOOTH * tolerance**0.25 * 4 / (2 + max(spin, 1)), _WIDEST_SMOOTH)
    sliced = min(
        _SLICED * np.sqrt(tolerance * 2 / max(spin, 2)), _WIDEST_SLICED_TURN / max(spin, 2)
    )
    sliced_bend = min(_SLICED_BEND * (edges[-1] / widths[-1]) ** _SLICED_BEND_POWER, 1.0)
    by_area = np.sqrt(
        UNEVEN_AREA * _SLICE_AREA * np.minimum(steps, 1e30) * edges * (1 + 2 * sliced)
    )
    largest = np.minimum(np.minimum(by_area, sliced * edges), sliced_bend * _MOST_SLACK * bends)
    growth = np.diff(np.log(width), prepend=np.log(width[0])).clip(-_MOST_GROWTH, _MOST_GROWTH)
    return OpeningRule(
        _limits(steps, bends, growth),
        _lone_steps(edges, np.isfinite(steps)),
        smooth,
        _SPLINE_CURVE if jump > 1 else _LINEAR_CURVE,
        float(sliced),
        float(sliced_bend),
        _SLICE_AREA,
        _SLICE_THICKNESS,
        np.column_stack([edges, steps.astype(np.float32), largest])[np.isfinite(steps)],
        float(intervals.geometry.is_curved),
        _near_radii(intervals, tolerance, spin),
    )


def _near_radii(intervals: Intervals, tolerance: float, spin: int) -> Array:
    """Return, for each slot, how large a block may be if its chart is taken as flat up to there."""
    edges = spans(intervals)
    upper, widths = edges[1:], np.diff(edges)
    radii = _NEAR_PASSES * widths
    if intervals.geometry.is_curved:
        for_phases = _NEAR_PHASE * tolerance / (upper * max(spin, 1))
        for_steps = tolerance * np.sqrt(_NEAR_DISTANCE * np.minimum.accumulate(widths / upper))
        radii = np.minimum(np.minimum(radii, for_phases), for_steps) * (upper < _NEAR_REACH)
    return np.r_[radii[0], radii, radii[-1]]


def cell_limits(intervals: Intervals, rule: OpeningRule) -> Array:
    """Return a row for each of `probing.probed_distances`.

    Each holds the largest radius of a cell with proxies, and of a sliced one, and the thickness
    of its slices.
    """
    edges = _distances(intervals)
    distances = probed_distances(intervals.reach) * length_scale(intervals)
    steps, bends = rule.limits[:-1, 1].T
    with_proxies = np.minimum(steps * _RADIUS_AT_STEPS, bends * _RADIUS_AT_BENDS)
    limits = distances * _RADIUS_AT_BENDS**0.5 * rule.smooth / (1 + 2 * rule.smooth)
    sliced, thickness = np.zeros_like(distances), np.ones_like(distances)
    following = np.searchsorted(edges, distances)
    nearby = [following + shift for shift in (-2, -1, 0, 1)]
    for edge in np.clip(np.broadcast_arrays(0, len(edges), *nearby), 0, len(edges) - 1):
        # Two cells either keep clear of an edge, or obey its limit.
        gap, step = np.abs(distances - edges[edge]), np.nan_to_num(steps[edge], posinf=0.0)
        limits = np.minimum(limits, np.maximum(with_proxies[edge], gap / 2))
        radius = np.minimum(
            np.sqrt(rule.slice_area * step * distances), rule.sliced_radius * distances
        )
        radius = np.minimum(radius, rule.sliced_bend * bends[edge])
        is_sliced = gap < 2 * radius * _TYPICAL_SIZE
        sliced = np.where(is_sliced, radius, sliced)
        thickness = np.where(is_sliced, step * rule.slice_thickness, thickness)
    columns = [limits * _TYPICAL_SIZE, sliced * _TYPICAL_SIZE, thickness]
    return np.column_stack(columns) / length_scale(intervals)


def single_precision_suffices(intervals: Intervals, tolerance: float, leaf_size: float) -> bool:
    """Tell whether pairs that rounding moves across an edge stay well inside the tolerance."""
    upper = _distances(intervals)[1:]
    blur = _SINGLE_ROUNDING * np.maximum(upper, leaf_size * length_scale(intervals))
    blur += tie_margin(intervals) * upper
    return bool(np.sqrt(4 * (blur / np.diff(_distances(intervals))).max()) < tolerance / 3)
