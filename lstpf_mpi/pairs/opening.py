"""The opening rule: how small a cell must be for its proxies to stand in for it.

Errors in the kernel add up over pairs like the shot noise itself, so the
squared error in units of sigma is the kernel's mean squared error over its mean
square. Where the basis's q-th derivative jumps, in an interval of width D,
cells of radius r make that (r / D)**(2q + 1) times a constant. docs/accuracy.md
has the derivation, and benchmarks/calibrate.py measures the constants.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..intervals import Intervals
from .planning import SIZE_STEPS_PER_OCTAVE
from .spatial import distance_histogram
from .tables import length_scale

# Radius over interval width at T = 1, by the basis's degree. A step at an end of the range
# harms one value. An inner jump harms all of them, and is keyed by the order of the jump.
_AT_ENDS = {0: 14.0, 1: 6.0, 2: 4.0, 3: 3.5}
_INSIDE = {0: 4.5, 1: 4.3, 3: 2.4}
_SMOOTH = 0.7  # radius over distance at T = 1, for spin 2
_RAMP = 0.42  # about the spacing of a cell's proxies
# Per unit of T, the radius below which a cell has one direction, over its distance, and one
# value of u, over the interval's width.
_ONE_DIRECTION, _ONE_U = 0.3, 0.9

LIMIT_COLUMNS = 16  # cells across this many edges, less one, are always opened
_SINGLE_ROUNDING = 2e-7
_TYPICAL_SIZE = 0.84  # of an accepted cell, over the limit


class Rule(NamedTuple):
    """Limits on a cell's size, in the forest's units. Exact summation has no rule."""

    limits: Array  # [first slot, edges crossed, (at steps of the basis, at its bends)]
    smooth: float  # per unit of distance
    ramp: float  # width over which steps are smoothed, per unit of radius
    aligned: float  # per unit of distance


def _tabulate(steps: Array, bends: Array) -> Array:
    """Return the tightest limits over each run of edges."""
    per_edge = np.vstack([np.column_stack([steps, bends]), np.full((LIMIT_COLUMNS, 2), np.inf)])
    limits = per_edge[np.arange(len(steps) + 1)[:, None] + np.arange(LIMIT_COLUMNS) - 1]
    limits[:, 0], limits[:, -1] = np.inf, 0.0
    return np.minimum.accumulate(limits, axis=1).astype(np.float32)


def _distances(intervals: Intervals) -> Array:
    return intervals.distance(intervals.edges) * length_scale(intervals)


def tree_rule(
    intervals: Intervals, tolerance: float, *, degree: int, jump: int, spin: int, thin: Array
) -> Rule:
    """Derive the rule for a basis whose lowest discontinuous derivative is ``jump``.

    ``thin`` marks intervals that the footprint leaves partly empty. Their
    values rest on few pairs, so no cell may cross their edges.
    """
    widths = np.diff(_distances(intervals))
    width = np.minimum(np.r_[widths, np.inf], np.r_[np.inf, widths])
    steps, bends = np.full((2, len(width)), np.inf)
    if jump == 0:
        steps[:] = _INSIDE[0] * _AT_ENDS[degree] / _AT_ENDS[0] * tolerance**2 * width
    else:
        bends[:] = _INSIDE[jump] * tolerance ** (2 / (2 * jump + 1)) * width
    at_ends = _AT_ENDS[degree] * tolerance**2 * width[[0, -1]]
    steps[[0, -1]] = np.minimum(at_ends, width[[0, -1]] / 4)
    bends = np.minimum(bends, 1.3 * width)
    bends[np.r_[thin, False] | np.r_[False, thin]] = 0.0
    smooth = min(_SMOOTH * tolerance**0.25 * 4 / (2 + max(spin, 1)), 0.4)
    narrowest = float((widths / _distances(intervals)[1:]).min())
    aligned = tolerance * min(
        _ONE_DIRECTION * 2 / max(spin, 2), _ONE_U * narrowest / max(degree - 1, 1)
    )
    return Rule(_tabulate(steps, bends), smooth, _RAMP, aligned)


def cell_limits(intervals: Intervals, rule: Rule) -> Array:
    """Return the largest radius of a cell at each distance of `planning.probe_pairs`."""
    edges = _distances(intervals)
    distances = (
        2 * edges[-1] * 2.0 ** (-np.arange(24 * SIZE_STEPS_PER_OCTAVE) / SIZE_STEPS_PER_OCTAVE)
    )
    at_edges = rule.limits[:-1, 1].min(axis=1)
    limits = distances * rule.smooth / (1 + 2 * rule.smooth)
    following = np.searchsorted(edges, distances)
    for edge in (
        0,
        -1,
        *(np.clip(following + shift, 0, len(edges) - 1) for shift in (-2, -1, 0, 1)),
    ):
        # Two cells either keep clear of an edge, or obey its limit.
        limits = np.minimum(limits, np.maximum(at_edges[edge], np.abs(distances - edges[edge]) / 2))
    return limits * _TYPICAL_SIZE / length_scale(intervals)


def thin_intervals(intervals: Intervals, first: Array, second: Array) -> Array:
    """Mark the intervals in which two samples' pairs thin out, as at the size of the field."""
    halves = intervals.distance(
        np.r_[intervals.sep_within(np.array([0, 0.5])).ravel(), intervals.edges[-1]]
    )
    counts = distance_histogram(first, second, halves**2)[1:-1]
    volumes = np.diff((halves / halves[-1]) ** intervals.dimensions)
    density = np.pad(np.where(counts >= 20, counts / np.maximum(volumes, 1e-300), 0), 2)
    expected = volumes * np.max(
        [density[shift : shift + len(counts)] for shift in range(5)], axis=0
    )
    return ((counts < 0.15 * expected) & (expected > 40)).reshape(-1, 2).any(axis=1)


def single_precision_suffices(intervals: Intervals, tolerance: float, leaf_size: float) -> bool:
    """Tell whether pairs that rounding moves across an edge stay well inside the tolerance."""
    upper = _distances(intervals)[1:]
    blur = _SINGLE_ROUNDING * np.maximum(upper, leaf_size * length_scale(intervals))
    return bool(np.sqrt(4 * (blur / np.diff(_distances(intervals))).max()) < tolerance / 3)
