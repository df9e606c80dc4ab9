"""How the pairs between a field and uniform randoms are shared among sub-boxes.

The jackknife needs this. Landy and Szalay's estimator is blind to the mean density near a patch
only if DR loses the very pairs that DD does, and that depends on where the points lie.
"""

import numpy as np

from ...compiler.jit import compiled, inlined
from ...support.arrays import Array
from ..patches.sub_boxes import SubBoxes

_MOST_CELLS = 1 << 21  # of the grid on which a field's weights are counted
_FEWEST_CELLS, _FINEST = 4, 64  # along a side of a sub-box


def cells_per_side(boxes: SubBoxes) -> int:
    """Return a power of two, so that cells and sub-boxes round their edges alike."""
    most = (_MOST_CELLS / len(boxes)) ** (1 / len(boxes.shape))
    return int(np.clip(2 ** int(np.log2(most) + 1e-9), _FEWEST_CELLS, _FINEST))


def running_sums(weights: Array, boxes: SubBoxes) -> Array:
    """From the weights in all cells, return the weight below each corner, in three dimensions."""
    shape = [count * cells_per_side(boxes) for count in boxes.shape]
    sums = np.zeros([count + 1 for count in [*shape, 1][:3]])
    sums[1:, 1:, 1:] = weights.reshape([*shape, 1][:3])
    for axis in range(3):
        np.cumsum(sums, axis, out=sums)
    return sums


@inlined
def _list_corners(low: float, high: float, cells: int, corners: Array, factors: Array) -> int:
    """Write the weight between two places on a periodic axis as terms of the running sums."""
    count, turns = 0, 0.0
    for place, sign in ((low, -1.0), (high, 1.0)):
        turn = np.floor(place / cells)
        place, turns = place - turn * cells, turns + sign * turn
        corner = min(int(place), cells - 1)
        for step, share in ((0, corner + 1 - place), (1, place - corner)):
            if share and corner + step:
                corners[count], factors[count] = corner + step, sign * share
                count += 1
    corners[count], factors[count] = cells, turns
    return count + (turns != 0)


@compiled
def _weights_of_moved(sums: Array, lows: Array, sides: Array, moves: Array) -> Array:
    """Return [box, move]: the weight in the moved box, and in its overlap with the unmoved one."""
    found = np.zeros((len(lows), len(moves), 2))
    corners, factors = np.zeros((3, 5), np.uint64), np.zeros((3, 5))
    counts = np.zeros(3, np.int64)
    for box in range(len(lows)):
        for move in range(len(moves)):
            for is_overlap in range(2):
                for axis in range(3):
                    cells, start, step = sums.shape[axis] - 1, lows[box, axis], moves[move, axis]
                    low, high = start + step, start + step + sides[axis]
                    if sides[axis] == cells:  # one that spans the axis moves onto itself
                        low, high = 0.0, sides[axis]
                    elif is_overlap:
                        low = max(low, start)
                        high = max(min(high, start + sides[axis]), low)
                    counts[axis] = _list_corners(low, high, cells, corners[axis], factors[axis])
                total = 0.0
                for i in range(counts[0]):
                    for j in range(counts[1]):
                        for k in range(counts[2]):
                            corner = sums[corners[0, i], corners[1, j], corners[2, k]]
                            total += factors[0, i] * factors[1, j] * factors[2, k] * corner
                found[box, move, is_overlap] = total
    return found


def _shares(own: Array, moved: Array, overlap: Array) -> Array:
    return np.stack([overlap, own + moved - 2 * overlap], axis=1)


def uneven_shares(sums: Array, boxes: SubBoxes, chosen: slice, offsets: Array) -> Array:
    """Return [sub-box, both ends in it or one, offset]: the weight of points with such partners.

    A point's partner lies at an offset from it, given as a row of x, y and z.
    """
    cells, axes = cells_per_side(boxes), len(boxes.shape)
    lows, sides, moves = np.zeros((len(boxes), 3)), np.ones(3), np.zeros((len(offsets) + 1, 3))
    lows[:, :axes], sides[:axes] = boxes.places * cells, cells
    moves[1:, :axes] = offsets[:, :axes] * cells * boxes.shape / boxes.period
    weights = _weights_of_moved(sums, lows[chosen], sides, moves)
    return _shares(weights[:, :1, 0], weights[:, 1:, 0], weights[:, 1:, 1])


def even_shares(boxes: SubBoxes, offsets: Array) -> Array:
    """The same for a uniform field of weight 1, and for any one of the sub-boxes."""
    left = 1 - np.abs(offsets[:, : len(boxes.shape)]) * boxes.shape / boxes.period
    overlap = np.where(np.array(boxes.shape) > 1, left.clip(0), 1).prod(axis=1)[None]
    return _shares(np.ones(1), np.ones(1), overlap) / len(boxes)
