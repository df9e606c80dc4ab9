"""Cutting a tile's sheet into cells that are small enough to slice."""

from typing import Any

import numpy as np

from ...compiler.jit import address, compiled, inlined, use_widest_vectors
from ...support.arrays import Array
from ..sheets.charts import LANES, X, Y, is_point

LARGEST_RADIUS = 1.2  # of the rim's side
_LARGEST_AREA = 1.2  # of that side's square, since most cells come out far smaller
_DIRECTIONS = 16  # a power of two, in which a cell's extent is known
_ANGLES = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)
_DEPTH = 256  # of cuts, each of which at least halves a length

CELL = np.dtype(
    [
        ("centre", "f8", 3),
        ("axes", "f8", (2, 3)),  # of the tile's chart, carried to that centre
        ("radius", "f8"),
        ("extents", "f8", _DIRECTIONS),
        ("blocks", "i8"),  # an address; each has x and y from the centre, then other columns
        ("block_count", "i8"),
    ],
    align=True,
)


@compiled
def _cut(x: Array, y: Array, rows: Array, side: float) -> int:
    """Put one part of some points first, and return its size, or 0 if they fit one cell."""
    mean_x = mean_y = xx = xy = yy = farthest = 0.0
    for n in range(len(x)):
        mean_x, mean_y = mean_x + x[n], mean_y + y[n]
    mean_x, mean_y = mean_x / len(x), mean_y / len(x)
    for n in range(len(x)):
        dx, dy = x[n] - mean_x, y[n] - mean_y
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
        farthest = max(farthest, dx * dx + dy * dy)
    pieces = np.ceil(6 * (xx + yy) / (len(x) * side**2 * _LARGEST_AREA))
    if pieces <= 1 and farthest <= (LARGEST_RADIUS * side) ** 2:
        return 0
    angle, pieces = np.arctan2(2 * xy, xx - yy) / 2, max(pieces, 2)
    cosine, sine, low, high = np.cos(angle), np.sin(angle), np.inf, -np.inf
    for n in range(len(x)):
        along = x[n] * cosine + y[n] * sine
        low, high = min(low, along), max(high, along)
    limit, count = low + (high - low) * (pieces // 2) / pieces, np.uint64(0)
    for n in range(len(x)):
        is_first = x[n] * cosine + y[n] * sine < limit
        x[n], x[count] = x[count], x[n]
        y[n], y[count] = y[count], y[n]
        rows[n], rows[count] = rows[count], rows[n]
        count += np.uint64(is_first)
    return int(np.int64(count))


@compiled
def cut_into_cells(points: Array, side: float) -> tuple[Array, Array]:
    """Return the points' rows, cell after cell, and where each cell starts and the last ends."""
    x, y = np.empty(len(points), np.float32), np.empty(len(points), np.float32)
    rows, count = np.empty(len(points), np.uint32), 0
    for row in range(len(points)):
        x[count], y[count], rows[count] = points[row, X], points[row, Y], row
        count += is_point(points, row)
    starts, stops = np.zeros(count + 1, np.int64), np.full(_DEPTH, count)
    cells, depth = 0, int(count > 0)
    while depth:
        start, stop = starts[cells], stops[depth - 1]
        first = _cut(x[start:stop], y[start:stop], rows[start:stop], side)
        if first:
            stops[depth], depth = start + first, depth + 1
        else:
            starts[cells + 1], cells, depth = stop, cells + 1, depth - 1
    return rows, starts[: cells + 1]


@inlined
def _place(cell: Any, frame: Array, x: float, y: float, on_sphere: bool) -> None:
    """Fill in the centre and the axes of a cell at a place in a chart."""
    angle = max(np.hypot(x, y), 1e-30) * on_sphere
    inwards, outwards = np.cos(angle), np.sin(angle) / angle if on_sphere else 1.0
    for n in range(3):
        cell["centre"][n] = inwards * frame[n] + outwards * (x * frame[3 + n] + y * frame[6 + n])
    for axis, along in enumerate((x, y)):
        lean = on_sphere * outwards * along / (1 + inwards)
        for n in range(3):
            cell["axes"][axis, n] = frame[3 + 3 * axis + n] - lean * (frame[n] + cell["centre"][n])


@compiled
def _farthest(blocks: Array, cosine: float, sine: float) -> float:
    use_widest_vectors()
    farthest, a, b = np.zeros(LANES, np.float32), np.float32(cosine), np.float32(sine)
    for block in range(len(blocks)):
        for lane in range(LANES):
            along = blocks[block, 0, lane] * a + blocks[block, 1, lane] * b
            farthest[lane] = along if along > farthest[lane] else farthest[lane]
    for lane in range(LANES):  # numba's own maximum would import scipy.linalg
        farthest[0] = max(farthest[0], farthest[lane])
    return float(farthest[0])


@compiled
def fill_cells(
    points: Array,
    cuts: tuple[Array, Array],
    columns: Array,
    chart: tuple[Array, bool],
    blocks: Array,
    cells: Array,
) -> None:
    """Copy some columns of the points into blank blocks, and describe the cells."""
    (order, starts), first = cuts, 0
    for number in range(len(cells)):
        cell, rows = cells[number], order[starts[number] : starts[number + 1]]
        own, x, y, radius = blocks[first : first - -len(rows) // LANES], 0.0, 0.0, 0.0
        for row in rows:
            x, y = x + points[row, X], y + points[row, Y]
        x, y = x / len(rows), y / len(rows)
        for place in range(len(rows)):
            block, lane, point = own[place // LANES], place % LANES, points[rows[place]]
            block[0, lane], block[1, lane] = point[X] - x, point[Y] - y
            radius = max(radius, block[0, lane] ** 2 + block[1, lane] ** 2)
            for n in range(len(columns)):
                block[2 + n, lane] = point[columns[n]]
        _place(cell, chart[0], x, y, chart[1])
        for n in range(_DIRECTIONS):
            cell["extents"][n] = _farthest(own, _COSINES[n], _SINES[n])
        cell["radius"] = np.sqrt(radius)
        cell["blocks"], cell["block_count"] = address(blocks, first), len(own)
        first += len(own)


@inlined
def extents_along(cell: Any, x: float, y: float) -> tuple[float, float]:
    """Bound how far a cell's points lie behind its centre along a unit vector, and ahead."""
    half, extents = _DIRECTIONS // 2, cell["extents"]
    is_reversed, before = y < 0, 0
    for n in range(1, half):
        before += (-x if is_reversed else x) < _COSINES[n]
    before += half * is_reversed
    after = (before + 1) % _DIRECTIONS
    # The vector is a sum of the two directions beside it.
    of_before = (x * _SINES[after] - y * _COSINES[after]) / _SINES[1]
    of_after = (y * _COSINES[before] - x * _SINES[before]) / _SINES[1]
    behind = of_before * extents[before ^ half] + of_after * extents[after ^ half]
    return behind, of_before * extents[before] + of_after * extents[after]
