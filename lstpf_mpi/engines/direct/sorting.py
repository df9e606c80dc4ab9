"""Sorting a sheet: into leaves for the own points, and into strips for the others."""

from typing import NamedTuple

import numpy as np

from ...compiler.jit import compiled
from ...support.arrays import Array
from ..kernels.blocks import IMAG_ROW, REAL_ROW
from ..sheets.charts import FIELD, LANES, X, Y, is_point
from .arguments import BUNCH

# In spacings of the points: an own leaf is square, and a strip of others fills a few vectors.
_LEAF_SIDE, _STRIP_HEIGHT, _BIN_WIDTH = 4.0, 6.0, 0.5
_MOST_BINS_PER_POINT = 4
_SMALL_BUNCH = 5.0  # its radius, in spacings
SORTED_COLUMNS = (X, Y, REAL_ROW, IMAG_ROW)

Borders = tuple[float, float, float, float]  # the left, bottom, right and top


class Strips(NamedTuple):
    """Points in the order of their *bins*, which go by field, then by strip, then along x."""

    size: int
    order: Array  # the points' rows
    places: Array  # of each row in that order
    starts: Array  # of each bin, and the end
    columns: Array  # the `SORTED_COLUMNS`, one after another
    box: Borders
    strips: int
    bins: int  # in each strip
    height: float  # of a bin
    width: float


@compiled
def sort_in_strips(
    points: Array, around: Borders, reach: float, fields: int, area: float
) -> Strips:
    """Sort the points within reach of a box. With no ``fields``, mix them, and wind to and fro."""
    chosen, count = np.empty(len(points), np.uint32), 0
    for row in range(len(points)):
        x, y = points[row, X], points[row, Y]
        is_near = (x >= around[0] - reach) & (y >= around[1] - reach)
        is_near &= (x <= around[2] + reach) & (y <= around[3] + reach)
        chosen[count] = row
        count += is_near & is_point(points, row)
    left, bottom, right, top = np.inf, np.inf, -np.inf, -np.inf
    for place in range(count):
        x, y = points[chosen[place], X], points[chosen[place], Y]
        left, bottom, right, top = min(left, x), min(bottom, y), max(right, x), max(top, y)

    spacing = max(np.sqrt(area * max(fields, 1) / len(points)), 1e-30)
    height, width = spacing * (_STRIP_HEIGHT if fields else _LEAF_SIDE), spacing * _BIN_WIDTH
    across, up = max(right - left, 0.0), max(top - bottom, 0.0)
    height = max(up / max(round(up / height), 1) * 1.0001, height / 2)  # so that no strip is thin
    while (across / width + 1) * (up / height + 1) > _MOST_BINS_PER_POINT * (count + 1):
        height, width = 1.5 * height, 1.5 * width
    per_height, per_width = 1 / height, 1 / width
    strips, bins = int(up * per_height) + 1, int(across * per_width) + 1

    homes = np.empty(count, np.uint32)
    starts = np.zeros(max(fields, 1) * strips * bins + 2, np.uint32)
    for place in range(count):
        point = points[chosen[place]]
        strip, along = int((point[Y] - bottom) * per_height), int((point[X] - left) * per_width)
        if fields:
            strip += int(point[FIELD]) * strips
        else:
            along += (strip & 1) * (bins - 1 - 2 * along)
        homes[place] = strip * bins + along
        starts[homes[place] + np.uint64(2)] += 1
    total = 0
    for number in range(len(starts)):
        total += starts[number]
        starts[number] = total

    # Vectors may run past the end, where the rows that are left out also have their place.
    order, places = np.zeros(count + LANES, np.uint32), np.full(len(points), count, np.uint32)
    columns = np.zeros((len(SORTED_COLUMNS), count + LANES), np.float32)
    for place in range(count):
        taken, following = chosen[place], homes[place] + np.uint64(1)
        target = places[taken] = starts[following]
        starts[following] += 1
        order[target] = taken
        for n in range(len(SORTED_COLUMNS)):
            columns[n, target] = points[taken, SORTED_COLUMNS[n]]
    box = left, bottom, right, top
    return Strips(count, order, places, starts, columns, box, strips, bins, height, width)


class Leaves(NamedTuple):
    order: Array  # the points' rows, leaf after leaf
    floors: Array  # the lowest y in each leaf and all later ones
    box: Borders
    mean_square: float  # of the distance from the chart's centre


@compiled
def _halve(order: Array, points: Array, keys: Array, spare: Array) -> None:
    """Sort a few rows along the longer side of their box."""
    left, bottom, right, top = np.inf, np.inf, -np.inf, -np.inf
    for row in order:
        x, y = points[row, X], points[row, Y]
        left, bottom, right, top = min(left, x), min(bottom, y), max(right, x), max(top, y)
    axis, count = X if right - left > top - bottom else Y, len(order)
    low, side = left if axis == X else bottom, max(right - left, top - bottom, 1e-30)
    for place in range(count):  # no two keys are equal, so each has a rank of its own
        keys[place] = np.int32((points[order[place], axis] - low) / side * 1024) * count + place
        spare[place] = order[place]
    for place in range(count):
        rank, key = np.int32(0), keys[place]
        for other in range(count):
            rank = np.int32(rank + (keys[other] < key))
        order[rank] = spare[place]


@compiled
def sort_in_leaves(points: Array, rows: int, area: float, bunch_limit: float) -> Leaves:
    """Put the first rows' neighbours together, whatever their fields. Blanks fill up the end.

    Bunches are made square only if some can be smaller than a limit on their squared radius.
    """
    leaves = BUNCH if _SMALL_BUNCH**2 * area < bunch_limit * rows else 1
    mixed = sort_in_strips(points[:rows], (0.0, 0.0, 0.0, 0.0), np.inf, 0, area * leaves)
    count, size = mixed.size, leaves * LANES
    order = np.full(count + BUNCH * LANES, len(points) - 1, np.uint32)
    for place in range(count):
        order[place] = mixed.order[place]
    keys, spare = np.empty(size, np.int32), np.empty(size, np.uint32)
    while size > LANES:
        for start in range(0, count, size):
            _halve(order[start : min(start + size, count)], points, keys, spare)
        size //= 2
    last = order[max(count - 1, 0)]
    points[-1, X], points[-1, Y] = points[last, X], points[last, Y]
    floors, lowest, squares = np.empty(-(-count // LANES), np.float32), np.inf, 0.0
    for place in range(count - 1, -1, -1):
        x, y = points[order[place], X], points[order[place], Y]
        lowest = floors[place // LANES] = min(lowest, y)
        squares += x**2 + y**2
    return Leaves(order, floors, mixed.box, squares / max(count, 1))
