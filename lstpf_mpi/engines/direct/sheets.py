"""Sheets: the points of several fields in one tile's flat chart, sorted into strips."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...compiler.emitted import compile_emitted
from ...compiler.jit import compiled
from ...compiler.record import Integer, Pointer, Record
from ...compiler.simd import F32, F64, I64, Emitter, Memory, transposed
from ...model.geometry import Geometry
from ...support.arrays import Array
from ..cells.summer import RUN_COLUMNS
from ..kernels import blocks
from ..kernels.chart import Chart
from ..kernels.frames import Vector, chart_axes, set_frame

LANES = blocks.TREE_LANES
# A point's columns: first the rows of its block, then these.
X, Y, FIELD, POINT_NUMBERS = range(blocks.TOTALS_ROW, blocks.TOTALS_ROW + 4)
_AHEAD = 2  # blocks to prefetch
# In spacings of the points: an own leaf is square, and a strip of others fills a few vectors.
_LEAF_SIDE, _STRIP_HEIGHT, _CELL_WIDTH = 4.0, 6.0, 0.4
_MOST_CELLS_PER_POINT = 4


class ProjectArguments(Record):
    runs = Pointer(I64)  # of blocks, as [tile, field]
    tile_count = Integer()
    field_count = Integer()
    frame = Pointer(F64)
    points = Pointer(F32)


def _emit_projection(arguments: ProjectArguments, geometry: Geometry, spin: int) -> None:
    code, chart = arguments.code, Chart(geometry, LANES, F32, arguments.frame)
    points, fields = arguments.points, arguments.field_count
    filled = code.variable(I64, 0)
    with code.loop(0, arguments.tile_count) as tile, code.loop(0, fields) as field:
        run = arguments.runs + (tile * fields + field) * RUN_COLUMNS
        positions, values = code.memory(run[0], F64), code.memory(run[1], F32)
        with code.loop(0, run[2]) as block:
            blocks.prefetch_block(*blocks.block_at(positions, values, block + _AHEAD))
            coordinates, rows = chart.place(*blocks.block_at(positions, values, block), spin)
            for two_points in transposed([*rows, *coordinates, field.to(F32).splat(LANES)]):
                points[filled.get()] = two_points
                filled.set(filled.get() + LANES)


@functools.cache
def compile_projection(geometry: Geometry, spin: int) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _emit_projection(ProjectArguments(code, memory), geometry, spin)

    return compile_emitted(emit, f"projection {geometry} {spin}")


@compiled
def set_chart(frame: Array, centre: Vector, on_sphere: bool) -> None:
    set_frame(frame, 0, centre, chart_axes(centre)[0] if on_sphere else (1.0, 0.0, 0.0), on_sphere)


class Strips(NamedTuple):
    """Points in the order of their cells, which go by field, then by strip, then along x."""

    order: Array  # the points' numbers
    places: Array  # of each point in that order
    starts: Array  # of each cell, and the end
    x: Array
    y: Array
    box: Array  # the left, bottom, right and top
    strips: int
    columns: int
    height: float  # of a cell
    width: float


@compiled
def _sort(points: Array, bounds: Array, fields: int, spacing: float) -> Strips:
    """Sort the points within some bounds. With no ``fields``, mix them, and wind to and fro."""
    chosen, count = np.empty(len(points), np.uint32), 0
    left, bottom, right, top = np.float32(np.inf), np.float32(np.inf), -np.inf, -np.inf
    for number in range(len(points)):
        x, y = points[number, X], points[number, Y]
        is_real = (points[number, blocks.COUNT_ROW] != 0) | (points[number, blocks.REAL_ROW] != 0)
        chosen[count] = number
        count += is_real & (x >= bounds[0]) & (y >= bounds[1]) & (x <= bounds[2]) & (y <= bounds[3])
    for number in chosen[:count]:
        x, y = points[number, X], points[number, Y]
        left, bottom, right, top = min(left, x), min(bottom, y), max(right, x), max(top, y)

    height, width = spacing * (_STRIP_HEIGHT if fields else _LEAF_SIDE), spacing * _CELL_WIDTH
    across, up = max(right - left, 0.0), max(top - bottom, 0.0)
    while (across / width + 1) * (up / height + 1) > _MOST_CELLS_PER_POINT * (count + 1):
        height, width = 1.5 * height, 1.5 * width
    per_height, per_width = 1 / height, 1 / width
    strips, columns = int(up * per_height) + 1, int(across * per_width) + 1

    cells = np.empty(count, np.uint32)
    starts = np.zeros(max(fields, 1) * strips * columns + 2, np.uint32)
    for place in range(count):
        point = points[chosen[place]]
        strip = min(int((np.float64(point[Y]) - bottom) * per_height), strips - 1)
        column = min(int((np.float64(point[X]) - left) * per_width), columns - 1)
        if fields:
            strip += int(point[FIELD]) * strips
        else:
            column += (strip & 1) * (columns - 1 - 2 * column)
        cells[place] = strip * columns + column
        starts[cells[place] + np.uint64(2)] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]

    # Vectors may run past the end, where points that are left out also have their place.
    order, places = np.zeros(count + LANES, np.uint32), np.full(len(points) + 1, count, np.uint32)
    xs, ys = np.zeros(count + LANES, np.float32), np.zeros(count + LANES, np.float32)
    for place in range(count):
        number, following = chosen[place], cells[place] + np.uint64(1)
        target = places[number] = starts[following]
        starts[following] += 1
        order[target], xs[target], ys[target] = number, points[number, X], points[number, Y]
    box = np.array([left, bottom, right, top])
    return Strips(order[:count], places, starts, xs, ys, box, strips, columns, height, width)


def sort_in_strips(points: Array, around: Array, reach: float, fields: int, side: float) -> Strips:
    """Sort the points within reach of a box. They fill about a square of some side."""
    spacing = side * (fields / max(len(points), 1)) ** 0.5
    return _sort(points, around + reach * np.array([-1, -1, 1, 1]), fields, spacing)


class Leaves(NamedTuple):
    order: Array  # the points' numbers, leaf after leaf
    floors: Array  # the lowest y in each leaf and all later ones
    box: Array
    mean_square: float  # of the distance from the chart's centre


def sort_in_leaves(points: Array, side: float) -> Leaves:
    """Put neighbours together, whatever their fields. The last row is spare, to fill up with."""
    everywhere = np.inf * np.array([-1, -1, 1, 1])
    mixed = _sort(points[:-1], everywhere, 0, side / (len(points) - 1) ** 0.5)
    count = len(mixed.order)
    order = np.full(count + -count % LANES, len(points) - 1, np.uint32)
    order[:count] = mixed.order
    x, y = mixed.x[:count], mixed.y[:count]
    points[-1], points[-1, X], points[-1, Y] = 0.0, x[-1], y[-1]
    floors = np.minimum.accumulate(y[::-1])[::-1][::LANES].copy()
    return Leaves(order, floors, mixed.box, float(np.mean(x * x + y * y)))
