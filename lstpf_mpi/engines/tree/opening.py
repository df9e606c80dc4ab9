"""The opening rule: how small a cell must be for its proxies, or its slices, to stand in for it.

Errors in the kernel add up over pairs like the shot noise itself, so the
squared error in units of sigma is the kernel's mean squared error over its mean
square. Where the basis's q-th derivative jumps, in an interval of width D,
proxies of size s make that (s / D)**(2q + 1) times a constant. docs/accuracy.md
has the derivation, and benchmarks/calibrate.py measures the constants.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...domain.loops import distance_histogram
from ...model.intervals import Intervals
from ...support.arrays import Array
from ..cells.probing import probed_distances
from ..kernels.tables import length_scale, spans, tie_margin

# The constants below give at most about this standard error, in units of T. The last value may
# reach 0.9, where the errors of slices and of their proxies add; the nearest values have none.
_CALIBRATED_ERROR = 0.75
_RISK = 0.004  # that any of a run's values is off by more than 3T

# Size over interval width at T = 1, by the basis's degree. A step at an end of the range
# harms one value. An inner jump harms all of them, and is keyed by the order of the jump.
_AT_ENDS = {0: 3.0, 1: 1.3, 2: 0.9, 3: 0.8}
_INSIDE = {0: 1.7, 1: 3.6, 3: 2.25}
_WIDEST = 1.3  # at any tolerance
_SLACK, _MOST_SLACK = 0.45, 2.0  # a run's limit grows as this power of the intervals along it
_NEXT_TO_ENDS = 0.75  # of the limit at bends, since an end's value has the step's error too
_SMOOTH = 0.7  # size over distance at T = 1, for spin 2

# Two cells across a step may be sliced if the product of their radii, over their distance, is at
# most the first of these times the limit on proxies there. A slice is the second times that limit.
_SLICE_AREA, _SLICE_THICKNESS = 1.3, 0.25
_SLICED = 0.35  # radius over distance at T = 1, for spin 2
_SLICED_BEND = 0.33  # radius over the limit at bends, for intervals as wide as their distance
UNEVEN_AREA = 2.0  # a cell that is sliced against a point may have this multiple of the area

# The flat chart may use this share of T for phases, and this share of T**2 at steps.
_FLAT_PHASE, _FLAT_DISTANCE = 0.1, 0.07
_FLAT_REACH = 0.25  # radians
_FLAT_PASSES = 6  # a block's radius over the width of the intervals, beyond which scattering wins

LIMIT_COLUMNS = 16  # cells across this many edges, less one, are always opened
_SINGLE_ROUNDING = 2e-7
_TYPICAL_SIZE = 0.9  # of an accepted cell, over the limit
_RADIUS_AT_STEPS, _RADIUS_AT_BENDS = 3.4, 1.9  # of a typical small cell, over its size there


class Rule(NamedTuple):
    """Limits on a cell's size, in the forest's units. Exact summation has no rule."""

    limits: Array  # [first slot, edges crossed, (at steps of the basis, at its bends)]
    # The same limits in rows, with the distance of the step if there is just one, and +1 or -1 if
    # the range ends there.
    crossings: Array
    smooth: float  # per unit of distance, on the geometric mean of the bend size and the radius
    curve_per_bend: float  # on the same, per unit of the limit at bends: it binds for splines
    sliced: float  # per unit of distance, on the radius of a cell that is sliced
    sliced_bend: float  # per unit of the limit at bends: sums across many intervals lose precision
    slice_area: float
    slice_thickness: float
    steps: Array  # rows of (distance, limit on proxies, largest sliced cell)
    curvature: float  # 1 on the sphere, else 0
    flat_radii: Array  # of an own block in the flat kernel, by the highest slot that it meets


def _runs(per_edge: Array, nothing: float) -> Array:
    """Lay out some numbers of each edge by [first slot, edges crossed], to be accumulated."""
    padded = np.r_[per_edge, np.full(LIMIT_COLUMNS, nothing)]
    runs = padded[np.arange(len(per_edge) + 1)[:, None] + np.arange(LIMIT_COLUMNS) - 1]
    runs[:, 0] = nothing
    return runs


def _tabulate(steps: Array, bends: Array, growth: Array) -> Array:
    """Return the tightest limits over each run of edges."""
    limits = np.stack([np.minimum.accumulate(_runs(x, np.inf), axis=1) for x in (steps, bends)], -1)
    # Where the intervals widen along a run, few of its pairs lie at the narrowest.
    widening = np.cumsum(_runs(growth, 0.0), axis=1)
    limits[..., 1] *= np.exp(_SLACK * np.abs(widening - widening[:, 1:2])).clip(max=_MOST_SLACK)
    limits[:, -1] = 0.0
    return limits.astype(np.float32)


def _crossings(limits: Array, edges: Array, is_step: Array) -> Array:
    outside = np.r_[-1, np.zeros(len(edges) - 2), 1]
    count, *totals = (np.cumsum(_runs(x * is_step, 0.0), axis=1) for x in (1.0, edges, outside))
    single_steps = np.where(count[..., None] == 1, np.stack(totals, -1), np.nan)
    return np.concatenate([limits, single_steps], axis=-1).reshape(-1, 4)


def _distances(intervals: Intervals) -> Array:
    return intervals.distance(intervals.edges) * length_scale(intervals)


def _aim(tolerance: float, values: int) -> float:
    """Tighten the tolerance for a run with so many values that one would stray past 3T."""
    deviations = -NormalDist().inv_cdf(_RISK / (2 * values))
    return tolerance * min(3 / deviations / _CALIBRATED_ERROR, 1.0)


def tree_rule(
    intervals: Intervals,
    tolerance: float,
    *,
    degree: int,
    jump: int,
    spin: int,
    values: int,
    fullness: Array,
) -> Rule:
    """Derive the rule for a basis whose lowest discontinuous derivative is ``jump``.

    An interval of low `fullness` rests on few pairs, beside which the errors of
    the many at its edges weigh more.
    """
    tolerance, edges = _aim(tolerance, values), _distances(intervals)
    widths = np.diff(edges)
    width = 2 / (1 / np.r_[widths[0], widths] + 1 / np.r_[widths, widths[-1]])  # about each edge
    steps, bends = np.full((2, len(width)), np.inf)
    if jump == 0:
        steps[:] = _INSIDE[0] * _AT_ENDS[degree] / _AT_ENDS[0] * tolerance**2 * width
    else:
        bends = _INSIDE[jump] * tolerance ** (2 / (2 * jump + 1)) * width
    steps[[0, -1]] = min(_AT_ENDS[degree] * tolerance**2, 0.25) * width[[0, -1]]
    bends = np.minimum(bends, _WIDEST * width)
    bends[[1, -2]] *= _NEXT_TO_ENDS
    share = np.minimum(np.r_[fullness, 1], np.r_[1, fullness])
    steps[share > 0] *= share[share > 0]
    bends *= np.cbrt(share)

    smooth = min(_SMOOTH * tolerance**0.25 * 4 / (2 + max(spin, 1)), 0.4)
    sliced = min(_SLICED * np.sqrt(tolerance * 2 / max(spin, 2)), 0.4 / max(spin, 2))
    sliced_bend = min(_SLICED_BEND * (edges[-1] / widths[-1]) ** 0.4, 1.0)
    by_area = np.sqrt(
        UNEVEN_AREA * _SLICE_AREA * np.minimum(steps, 1e30) * edges * (1 + 2 * sliced)
    )
    largest = np.minimum(np.minimum(by_area, sliced * edges), sliced_bend * _MOST_SLACK * bends)
    growth = np.diff(np.log(width), prepend=np.log(width[0])).clip(-0.25, 0.25)
    limits = _tabulate(steps, bends, growth)
    return Rule(
        limits,
        _crossings(limits, edges, np.isfinite(steps)),
        smooth,
        1.0 if jump > 1 else 2.0,
        float(sliced),
        float(sliced_bend),
        _SLICE_AREA,
        _SLICE_THICKNESS,
        np.column_stack([edges, steps.astype(np.float32), largest])[np.isfinite(steps)],
        float(intervals.on_sphere),
        _flat_radii(intervals, tolerance, spin),
    )


def strictest(rule: Rule) -> Rule:
    """Return a rule without slices, whose limits on a run of edges hold for any part of it."""
    steps, bends = rule.limits[:-1, 1].T
    return rule._replace(limits=_tabulate(steps, bends, np.zeros(len(steps))), sliced=0.0)


def _flat_radii(intervals: Intervals, tolerance: float, spin: int) -> Array:
    """Return, for each slot, how large a block may be if its chart is taken as flat up to there."""
    edges = spans(intervals)
    upper, widths = edges[1:], np.diff(edges)
    radii = _FLAT_PASSES * widths
    if intervals.on_sphere:
        for_phases = _FLAT_PHASE * tolerance / (upper * max(spin, 1))
        for_steps = tolerance * np.sqrt(_FLAT_DISTANCE * np.minimum.accumulate(widths / upper))
        radii = np.minimum(np.minimum(radii, for_phases), for_steps) * (upper < _FLAT_REACH)
    return np.r_[radii[0], radii, radii[-1]]


def cell_limits(intervals: Intervals, rule: Rule) -> Array:
    """Return a row for each of `planning.probed_distances`.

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
        radius = np.minimum(np.sqrt(rule.slice_area * step * distances), rule.sliced * distances)
        radius = np.minimum(radius, rule.sliced_bend * bends[edge])
        is_sliced = gap < 2 * radius * _TYPICAL_SIZE
        sliced = np.where(is_sliced, radius, sliced)
        thickness = np.where(is_sliced, step * rule.slice_thickness, thickness)
    columns = [limits * _TYPICAL_SIZE, sliced * _TYPICAL_SIZE, thickness]
    return np.column_stack(columns) / length_scale(intervals)


def fullness(intervals: Intervals, first: Array, second: Array) -> Array:
    """Return 1 for each interval, or less where two samples' pairs thin out, as at a field's size.

    It is then the density of pairs over that nearby, or 0 if they are too few to tell.
    """
    halves = intervals.distance(
        np.r_[intervals.sep_within(np.array([0, 0.5])).ravel(), intervals.edges[-1]]
    )
    counts = distance_histogram(first, second, halves**2)[1:-1]
    volumes = np.diff((halves / halves[-1]) ** intervals.dimensions)
    density = np.pad(np.where(counts >= 20, counts / np.maximum(volumes, 1e-300), 0), 2)
    expected = volumes * np.max(
        [density[shift : shift + len(counts)] for shift in range(5)], axis=0
    )
    is_thin = (counts < 0.15 * expected) & (expected > 40)
    shares = np.where(is_thin, counts * (counts >= 20) / np.maximum(expected, 1), 1.0)
    return shares.reshape(-1, 2).min(axis=1)


def single_precision_suffices(intervals: Intervals, tolerance: float, leaf_size: float) -> bool:
    """Tell whether pairs that rounding moves across an edge stay well inside the tolerance."""
    upper = _distances(intervals)[1:]
    blur = _SINGLE_ROUNDING * np.maximum(upper, leaf_size * length_scale(intervals))
    blur += tie_margin(intervals) * upper
    return bool(np.sqrt(4 * (blur / np.diff(_distances(intervals))).max()) < tolerance / 3)
