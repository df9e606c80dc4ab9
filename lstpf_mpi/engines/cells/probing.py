"""Compiled loops that estimate the work from a few points of each tile."""

import numpy as np

from ...compiler.jit import compiled, inlined, use_widest_vectors
from ...support.arrays import Array

_ROW_SHIFT = 52 - 8  # 256 distances to the octave
# Timed on AVX-512, in block pairs: for two cells, for each of their blocks, and for each slice.
SLICING_COSTS = (1.3, 0.14, 0.005)
_FEWEST_PROBED = 30_000  # rounds over all tile pairs, so that a few of them get more trials each
_MOST_EDGES_IN_TURN = 100  # up to here, vectors count faster than a search does

Cell = tuple[float, float]  # 1 / the radius of a tile's leaves, and the radius of its root


@compiled
def list_neighbours(tree: Array, reach: float, periods: Array, stride: int, pairs: Array) -> int:
    """Find the tile pairs a <= b whose boxes come within reach; store those that fit, count all.

    Only every ``stride``-th tile is taken as a. ``tree`` is a heap of boxes, with the tiles as its
    second half. A box is the minima of the coordinates and of their negatives.
    """
    leaves = len(tree) // 2
    count = 0
    for tile in range(0, leaves, stride):
        node, span = 1, leaves
        while node:
            squared = 0.0
            for axis in range(3):
                own, other = tree[leaves + tile], tree[node]
                above, below = own[0, axis] + other[1, axis], other[0, axis] + own[1, axis]
                around = periods[axis] + min(above, below)
                squared += max(min(max(above, below), around), 0.0) ** 2
            if squared <= reach * reach and (node + 1) * span > leaves + tile:
                if span > 1:
                    node, span = 2 * node, span // 2
                    continue
                if count < len(pairs):
                    pairs[count, 0], pairs[count, 1] = tile, node - leaves
                count += 1
            while node & 1:
                node, span = node >> 1, span * 2
            node += node > 0
    return count


def probed_distances(reach: float) -> Array:
    """Return distances from twice the reach down, in even steps of their floating-point bits."""
    top = np.float64(2 * reach).view(np.int64)
    return (top - (np.arange(24 << 52 - _ROW_SHIFT) << _ROW_SHIFT)).view(np.float64)


@inlined
def _leaves_within(radius: float, cell: Cell, dimensions: int) -> float:
    ratio = max(min(radius, cell[1]) * cell[0], 1.0)
    return float(ratio * ratio * (ratio if dimensions == 3 else 1.0))


@inlined
def _evaluations(limits: Array, a: Cell, b: Cell, dimensions: int, is_near: bool) -> float:
    """Return the evaluations per pair between two tiles: by proxies or, if cheaper, by slices."""
    limit, sliced, thickness = limits[0], limits[1], limits[2]
    own, other = _leaves_within(limit, a, dimensions), _leaves_within(limit, b, dimensions)
    if not sliced:
        return is_near / (own * other)
    first, second = _leaves_within(sliced, a, dimensions), _leaves_within(sliced, b, dimensions)
    per_pair, per_block, per_slice = SLICING_COSTS
    listed = first / own + second / other
    by_slices = per_pair + per_block * listed + per_slice * 2 * sliced / thickness
    if first * second < 2 * by_slices:
        return is_near / (own * other)
    return float(min(by_slices / (first * second), 1 / (own * other)))


@compiled
def probe_pairs(
    pairs: Array,
    probes: Array,
    cells: Array,
    limits: Array,
    ends: Array,
    periods: Array,
    dimensions: int,
) -> Array:
    """Return, per tile pair, the share of its pairs in range and the evaluations per pair.

    ``probes`` are a few points of each tile, and ``cells[tile]`` the radius of
    its leaves and of its root, and its centre. ``limits`` has a row of `opening.cell_limits` for
    each of the `probed_distances`, or no rows for exact summation.
    """
    shares = np.zeros((len(pairs), 2))
    count, top = probes.shape[1], np.float64(2 * ends[1]).view(np.int64)
    fewest = min(max(_FEWEST_PROBED // len(pairs), 1), count - 1)
    for number in range(len(pairs)):
        a, b = pairs[number, 0], pairs[number, 1]
        own, other = (1 / cells[a, 0], cells[a, 1]), (1 / cells[b, 0], cells[b, 1])
        margin, apart = cells[a, 0] + cells[b, 0], 0.0
        for axis in range(3):
            apart += (cells[a, 2 + axis] - cells[b, 2 + axis]) ** 2
        # Between tiles that touch, the tree spends its time on the few nearest pairs.
        is_touching = len(limits) and apart < (cells[a, 1] + cells[b, 1]) ** 2
        rounds = count - 1 if is_touching else fewest
        for turn in range(rounds):
            j = (number + turn) % (count - 1)
            for i in range(count):
                j = j + 1 if j + 1 < count else 0
                squared = 0.0
                for axis in range(3):
                    step = abs(probes[a, i, axis] - probes[b, j, axis])
                    squared += min(step, periods[axis] - step) ** 2
                distance = np.sqrt(squared)
                shares[number, 0] += ends[0] <= distance < ends[1]
                is_near = ends[0] - margin <= distance < ends[1] + margin
                if not len(limits):
                    shares[number, 1] += is_near
                    continue
                row = int(top - np.float64(distance).view(np.int64)) >> _ROW_SHIFT
                row = min(max(row, 0), len(limits) - 1)
                shares[number, 1] += _evaluations(limits[row], own, other, dimensions, is_near)
        for column in range(2):
            shares[number, column] /= count * rounds
    return shares


@compiled
def distance_histogram(first: Array, second: Array, squared_edges: Array) -> Array:
    """Count the ordered pairs between two small samples in each bin, and those below and above."""
    use_widest_vectors()
    counts, squares = np.zeros(len(squared_edges) + 1, np.int64), np.empty(len(second))
    x, y, z = np.empty(len(second)), np.empty(len(second)), np.empty(len(second))
    for j in range(len(second)):
        x[j], y[j], z[j] = second[j, 0], second[j, 1], second[j, 2]
    for i in range(len(first)):
        a, b, c = first[i, 0], first[i, 1], first[i, 2]
        for j in range(len(second)):
            squares[j] = (a - x[j]) ** 2 + (b - y[j]) ** 2 + (c - z[j]) ** 2
        if len(squared_edges) > _MOST_EDGES_IN_TURN:
            for square in squares:
                low, size = 0, len(squared_edges) + 1
                while size > 1:
                    low += size // 2 * (square >= squared_edges[low + size // 2 - 1])
                    size -= size // 2
                counts[low] += square > 0
            continue
        # From the last edge down, dropping the pairs beyond it whenever they are the most.
        size, below = len(second), 0
        for j in range(size):
            squares[j] = squares[j] if squares[j] > 0 else np.inf
            below += squares[j] < np.inf
        for number in range(len(squared_edges) - 1, -1, -1):
            edge, count = squared_edges[number], 0
            for j in range(size):
                count += squares[j] < edge
            counts[number + 1], below = counts[number + 1] + below - count, count
            if 2 * count < size:
                kept = np.uint64(0)
                for j in range(size):
                    squares[kept] = square = squares[j]
                    kept += np.uint64(square < edge)
                size = count
        counts[0] += below
    return counts
