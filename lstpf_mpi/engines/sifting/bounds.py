"""Boxes around blocks, and around groups of them, by which the kernel finds those nearby.

A box has three axes across which a separation is at least the gap, and a depth along the line of
sight. It is held as the minima of those four coordinates, and of their negatives.
"""

from typing import NamedTuple

import numpy as np

from ...compiler.jit import compiled
from ...support.arrays import Array, aligned_zeros
from ..cells.forest import BLOCK_COUNT, Forest
from .variant import LANES

DEPTH_AXIS, NEGATED, BOX_ROWS = 3, 4, 8
# What the coordinates are: x, y, z and none; x, y, none and z; a unit vector and the distance; or
# a unit vector and the fourth row of the positions.
ROUND, COLUMN, CONE, LENSED = range(4)


class Bounds(NamedTuple):
    """Boxes as [vector, row, lane]. Each tree starts a new vector."""

    of_blocks: Array
    of_groups: Array  # each around one vector of `of_blocks`
    starts: Array  # [tree, its first vector in either]


@compiled
def _fill(
    positions: Array, trees: Array, starts: Array, shape: int, blocks: Array, groups: Array
) -> None:
    for tree in range(len(trees)):
        for number in range(trees[tree, 1]):
            vector, place = divmod(number, LANES)
            box = blocks[starts[tree, 0] + vector, :, place]
            group = groups[starts[tree, 1] + vector // LANES, :, vector % LANES]
            block = positions[trees[tree, 0] + number]
            for lane in range(LANES):
                x, y, z, depth = block[0, lane], block[1, lane], block[2, lane], 0.0
                if shape == COLUMN:
                    z, depth = 0.0, z
                elif shape == CONE:
                    depth = np.sqrt(x * x + y * y + z * z)
                    inverse = 1 / max(depth, 1e-100)
                    x, y, z = x * inverse, y * inverse, z * inverse
                elif shape == LENSED:
                    depth = block[DEPTH_AXIS, lane]
                for axis, coordinate in enumerate((x, y, z, depth)):
                    box[axis] = min(box[axis], coordinate)
                    box[NEGATED + axis] = min(box[NEGATED + axis], -coordinate)
            for row in range(BOX_ROWS):
                group[row] = min(group[row], box[row])


def bound(forest: Forest, shape: int) -> Bounds:
    counts = forest.trees[:, BLOCK_COUNT]
    vectors = -(-counts[:, None] // [LANES, LANES**2])
    of_blocks, of_groups = (
        aligned_zeros((total, BOX_ROWS, LANES), np.float64) for total in vectors.sum(axis=0)
    )
    of_blocks[:] = of_groups[:] = np.inf  # an empty box is near nothing
    starts = np.cumsum(vectors, axis=0) - vectors
    trees = np.column_stack([forest.starts[:, 1], counts])
    _fill(forest.positions, trees, starts, shape, of_blocks, of_groups)
    return Bounds(of_blocks, of_groups, starts)
