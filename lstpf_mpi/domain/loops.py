"""Compiled loops over points for patches and tiles, and over tasks for the plan."""

import numpy as np

from ..compiler.jit import compiled, use_widest_vectors
from ..model.fields import IMAG, REAL, WEIGHT
from ..support.arrays import Array

_PAGE = 256  # points that take their turn with each centre together
_NORMAL = 1e-300  # a smaller float may lose its bits, if some library has set flush-to-zero
_SUMMED_AT_ONCE = 1 << 14  # rows, so that rounding does not pile up over millions
_SWEEPS = 24  # over the tasks, to even out the loads


@compiled
def nearest_centres(points: Array, centres: Array, count: int) -> Array:
    """Return each point's nearest one or two centres; of equals, the first."""
    use_widest_vectors()
    nearest = np.empty((len(points), count), np.int32)
    x, y, z = np.zeros(_PAGE), np.zeros(_PAGE), np.zeros(_PAGE)
    best, second = np.empty(_PAGE), np.empty(_PAGE)
    best_now, second_now = np.empty(_PAGE), np.empty(_PAGE)
    for start in range(0, len(points), _PAGE):
        page = points[start : start + _PAGE]
        for row in range(len(page)):
            x[row], y[row], z[row] = page[row, 0], page[row, 1], page[row, 2]
            best[row] = second[row] = np.inf
        for n in range(len(centres)):
            a, b, c = centres[n, 0], centres[n, 1], centres[n, 2]
            for row in range(_PAGE):
                square = (a - x[row]) ** 2 + (b - y[row]) ** 2 + (c - z[row]) ** 2 + _NORMAL
                # The centre's number takes the place of the last bits.
                rank = np.int64(np.float64(square).view(np.int64) & ~0xFFF | n).view(np.float64)
                second_now[row] = min(second[row], max(best[row], rank))
                best_now[row] = min(best[row], rank)
            # Updating in place would compile to masked stores, which are slow on AMD's CPUs.
            best, best_now, second, second_now = best_now, best, second_now, second
        for row in range(len(page)):
            nearest[start + row, count - 1] = np.float64(second[row]).view(np.int64) & 0xFFF
            nearest[start + row, 0] = np.float64(best[row]).view(np.int64) & 0xFFF
    return nearest


@compiled
def widest_axis(positions: Array) -> int:
    """Return the axis along which some points vary most; of equals, the first."""
    widest, most = 0, 0.0
    for axis in range(3):
        total = squares = 0.0
        for row in range(len(positions)):
            total += positions[row, axis]
        for row in range(len(positions)):
            squares += (positions[row, axis] - total / len(positions)) ** 2
        if squares / len(positions) > most:
            widest, most = axis, squares / len(positions)
    return widest


@compiled
def assign_tiles(
    points: Array,
    patches: Array,
    roots: Array,
    links: Array,
    cuts: Array,
    boxes: Array,
    totals: Array,
    tiles: Array,
) -> None:
    """Follow each patch's cuts to a tile, grow the tiles' boxes, and add to their totals.

    A row of ``links`` is an axis and two children; a negative child c is tile ~c.
    ``boxes[tile]`` holds the minima of the coordinates and of their negatives.
    ``totals[:, tile]`` holds the number of points, and the sums of values and of weights.
    """
    for start in range(0, len(points), _PAGE):
        page, nodes = points[start : start + _PAGE], tiles[start : start + _PAGE]
        for row in range(len(page)):
            nodes[row] = roots[patches[start + row]]
        # A page goes down the cuts in step, so that no point's loads wait for another's.
        highest = len(links) - 1
        while highest >= 0:
            highest = -1
            for row in range(len(page)):
                node = np.uint32(max(nodes[row], 0))
                is_above = page[row, np.uint64(links[node, 0])] >= cuts[node]
                child = links[node, np.uint64(1 + is_above)]
                nodes[row] = child if nodes[row] >= 0 else nodes[row]
                highest = max(highest, nodes[row])
        for row in range(len(page)):
            nodes[row] = tile = np.uint32(~nodes[row])
            totals[0, tile] += 1
            totals[1, tile] += page[row, REAL]
            totals[2, tile] += page[row, WEIGHT]
            for axis in range(3):
                boxes[tile, 0, axis] = min(boxes[tile, 0, axis], page[row, axis])
                boxes[tile, 1, axis] = min(boxes[tile, 1, axis], -page[row, axis])


@compiled
def count_by_owner(tiles: Array, owners: Array, sizes: Array) -> None:
    for tile in tiles:
        sizes[np.uint32(owners[np.uint32(tile)])] += 1


@compiled
def row_totals(points: Array) -> tuple[float, float]:
    """Return the number of some points, and the sum of their weights and real parts' sizes."""
    total = 0.0
    for start in range(0, len(points), _SUMMED_AT_ONCE):
        part = 0.0
        for row in range(start, min(start + _SUMMED_AT_ONCE, len(points))):
            part += points[row, WEIGHT] + abs(points[row, REAL])
        total += part
    return float(len(points)), total


@compiled
def move_out(
    points: Array,
    tiles: Array,
    owners: Array,
    rank: int,
    places: Array,
    leaving_points: Array,
    leaving_tiles: Array,
) -> None:
    """Copy out the rows of foreign tiles, from each rank's place on, and close the gaps."""
    staying, kept, leaving = 0, np.empty(_PAGE, np.uint64), np.empty(_PAGE, np.uint64)
    for start in range(0, len(points), _PAGE):
        # The rows are listed first, since a branch on each one's owner could not be predicted.
        kept_count = leaving_count = 0
        for row in range(start, min(start + _PAGE, len(points))):
            is_kept = owners[np.uint32(tiles[row])] == rank
            kept[kept_count] = leaving[leaving_count] = row
            kept_count, leaving_count = kept_count + is_kept, leaving_count + 1 - is_kept
        for row in leaving[:leaving_count]:
            owner = np.uint32(owners[np.uint32(tiles[row])])
            place = np.uint64(places[owner])
            for column in range(points.shape[1]):
                leaving_points[place, column] = points[row, column]
            leaving_tiles[place] = tiles[row]
            places[owner] += 1
        for row in kept[:kept_count]:
            for column in range(points.shape[1]):
                points[np.uint64(staying), column] = points[row, column]
            tiles[np.uint64(staying)] = tiles[row]
            staying += 1


@compiled
def group_rows(points: Array, groups: Array, places: Array, grouped: Array) -> None:
    """Copy each group's rows to its place and on."""
    for row in range(len(points)):
        place = np.uint64(places[groups[row]])
        places[groups[row]] += 1
        for column in range(points.shape[1]):
            grouped[place, column] = points[row, column]


@compiled
def largest_sizes(points: Array) -> tuple[float, float]:
    """Return the largest weight, and the largest size of a component of a value."""
    weight = value = 0.0
    for row in range(len(points)):
        weight = max(weight, points[row, WEIGHT])
        value = max(value, max(abs(points[row, REAL]), abs(points[row, IMAG])))
    return weight, value


@compiled
def even_out(owners: Array, costs: Array, order: Array, workers: Array, loads: Array) -> None:
    """Move tile pairs, in some order, to the other of their two ``owners`` if it has less load."""
    for _ in range(_SWEEPS):
        for task in order:
            worker = workers[task]
            other = owners[task, 0] + owners[task, 1] - worker
            if loads[other] + costs[task] < loads[worker]:
                loads[worker] -= costs[task]
                loads[other] += costs[task]
                workers[task] = other
