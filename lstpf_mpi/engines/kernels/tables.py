"""Look-up tables that describe the intervals to the walk and the kernel.

A *slot* counts the edges at or below a distance: slot 0 is below the range,
1 to K are the intervals, and K + 1 is above. The tables are indexed by the top
bits of a floating-point distance, which are a cheap logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.vecmath import LOG2_TERMS
from ...model.intervals import RADIANS_PER, Intervals
from ...support.arrays import Array

# Columns of the slot table. The slot begins at the squared distance EDGE, which is SPAN_SQUARED
# when measured along the surface.
EDGE, T_SCALE, T_OFFSET, SPAN_SQUARED = range(4)
# The near kernel has a rough t of its own. A slot runs from 0 to NEAR_WIDTH in t times NEAR_SCALE
# plus NEAR_OFFSET. The scale is a power of two, so that rounding leaves no gaps between slots.
NEAR_SCALE, NEAR_OFFSET, NEAR_WIDTH = range(4, 7)
SLOT_COLUMNS = 8

KEY_SHIFT = 52 - 9
KEY_COUNT = 24 << 9
KEYS_PER_ZONE = 8

# Near the centre r0 of a zone, t is a polynomial in x = r**2 / r0**2 - 1. Each tier is a
# largest |x| with the degree that reaches the rounding error there, in double or single.
_TIERS = {
    False: ((0.04, 7), (0.06, 8), (0.09, 9), (0.125, 10), (0.16, 11), (0.23, 13), (0.3, 15)),
    True: ((0.04, 3), (0.1, 4), (0.2, 5), (0.28, 6), (0.35, 7), (0.42, 8), (0.5, 9)),
}
TIER_COUNT = 8  # the last has no polynomial
# Columns of a zone: 1 / r0**2, the degree or 0, then coefficients from the highest power down.
ZONE_INVERSE_SQUARE, ZONE_DEGREE, ZONE_COEFFICIENTS = range(3)
ZONE_COLUMNS = 18

# Added to each squared distance, so that coincident points divide by something.
TINY = {False: 2.0**-200, True: 2.0**-80}


class Tables(NamedTuple):
    slots: Array  # (K + 3, SLOT_COLUMNS)
    slot_lookup: Array  # the slot at the lower bound of each key, and of one key more
    first_key: int
    tier_widths: Array  # the most that pairs may differ from a distance, over that distance
    zones: Array  # (zones, TIER_COUNT, ZONE_COLUMNS), in the kernel's precision
    inverse_length: float  # 1 / the metric's length of max_sep
    # The line from t to the slot. Its slope is 0 if the intervals are uneven.
    slots_per_t: float
    slot_at_zero_t: float


def length_scale(intervals: Intervals) -> float:
    """Return the power of two that brings flat coordinates to the order of max_sep."""
    reach = intervals.whole_reach or intervals.reach
    return 1.0 if intervals.geometry.is_curved else 2.0 ** -math.frexp(reach)[1]


def spans(intervals: Intervals) -> Array:
    """Return the edges as lengths along the surface, in the forest's units."""
    unit = RADIANS_PER[intervals.units] if intervals.geometry.is_curved else length_scale(intervals)
    return intervals.edges * unit


def tie_margin(intervals: Intervals) -> float:
    """Return the share of its distance by which single precision lowers each edge.

    Pixels of a flat grid can lie exactly an edge apart, and rounding must not put them below it.
    """
    return 0.0 if intervals.geometry.is_curved else 2e-6


def _near_t(intervals: Intervals) -> Array:
    """Return the near kernel's t at the edges, so that its errors do not move them."""
    lengths = intervals.length(intervals.edges)
    squares = np.maximum((lengths / lengths[-1] * (1 - tie_margin(intervals))) ** 2, 2 * TINY[True])
    halves, exponents = np.frexp(squares)
    rough_log2 = np.polynomial.polynomial.polyval(2 * halves, [0, *LOG2_TERMS[1:]]) + exponents - 1
    t = rough_log2 if intervals.spacing == "log" else np.sqrt(squares)
    return t.astype(np.float32).astype(float)


def _fit_zones(intervals: Intervals, centres: Array, single: bool) -> Array:
    zones = np.zeros((len(centres), TIER_COUNT, ZONE_COLUMNS), np.float32 if single else float)
    zones[:, :, ZONE_INVERSE_SQUARE] = 1 / centres[:, None] ** 2

    def t_at(x: Array) -> Array:
        distance = centres * np.sqrt(1 + x[:, None]) / length_scale(intervals)
        return intervals.t(intervals.sep_at_distance(distance))

    middle = t_at(np.zeros(1))
    for tier, (half_width, degree) in enumerate(_TIERS[single]):
        nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
        fit = np.linalg.solve(np.vander(nodes), t_at(half_width * nodes) - middle)
        ends = np.array([-1.0, 1.0])
        misfit = np.vander(ends, degree + 1) @ fit + middle - t_at(half_width * ends)
        holds = np.abs(misfit).max(axis=0) < (1e-6 if single else 3e-14)
        if intervals.geometry.is_curved:
            holds &= centres**2 * (1 + half_width) < 3.5  # the arc is singular at the antipode
        holds[[0, -1]] = False  # these also take all distances beyond the table
        fit /= half_width ** np.arange(degree, -1, -1)[:, None]
        fit[-1] += middle[0]
        zones[:, tier, ZONE_DEGREE] = degree * holds
        zones[:, tier, ZONE_COEFFICIENTS : ZONE_COEFFICIENTS + degree + 1] = fit.T
    return zones


def _tier_widths(single: bool) -> Array:
    off_centre = KEYS_PER_ZONE / 2 ** (53 - KEY_SHIFT)
    return np.sqrt([1 + half_width for half_width, _ in _TIERS[single]]) / (1 + off_centre) - 1


def make_tables(intervals: Intervals, *, single: bool) -> Tables:
    scale = length_scale(intervals)
    thresholds = intervals.thresholds * (1 - single * tie_margin(intervals))
    squares = np.maximum((scale * thresholds) ** 2, 2 * TINY[single])
    if intervals.geometry.is_curved:
        squares[-1] = min(squares[-1], 4 - 4e-15)  # antipodes, however rounded, are outside
    t = intervals.t(intervals.edges)
    widths = np.diff(t)

    slots = np.zeros((len(intervals) + 3, SLOT_COLUMNS))
    slots[:, EDGE] = [-np.inf, *squares, np.inf]
    slots[1:-2, T_SCALE] = 1 / widths
    slots[1:-2, T_OFFSET] = -t[:-1] / widths
    slots[:, SPAN_SQUARED] = [-np.inf, *np.maximum(spans(intervals) ** 2, squares), np.inf]
    near_t = _near_t(intervals)
    near_widths, exponents = np.frexp(np.diff(near_t))
    slots[1:-2, NEAR_SCALE], slots[1:-2, NEAR_WIDTH] = 2.0**-exponents, near_widths
    slots[1:-2, NEAR_OFFSET] = -near_t[:-1] * 2.0**-exponents

    octave_above = 2.0 ** (math.frexp(scale * intervals.reach)[1] + 1)
    first_key = (int(np.float64(octave_above).view(np.int64)) >> KEY_SHIFT) - KEY_COUNT
    bounds = ((first_key + np.arange(KEY_COUNT + 1)) << KEY_SHIFT).view(np.float64)
    lookup = np.searchsorted(squares, bounds**2, side="right").astype(np.int32)
    lookup[0] = 0  # the first key also takes everything below it
    zones = _fit_zones(intervals, bounds[KEYS_PER_ZONE // 2 :: KEYS_PER_ZONE], single)

    mean_width = (t[-1] - t[0]) / len(widths)
    even = np.abs(t - t[0] - mean_width * np.arange(len(t))).max() < 1e-14
    inverse_length = 1 / (scale * float(intervals.length(intervals.edges[-1])))
    line = even / mean_width, 1 - t[0] / mean_width
    return Tables(slots, lookup, first_key, _tier_widths(single), zones, inverse_length, *line)
