"""The memory layout that the forest, the walk and the kernel agree on.

A *block* is a vector's worth of points or proxies, stored column by column and
padded with zero weights. An *entry* asks the kernel to sum one block against a
run of others.
"""

import numpy as np

from ...compiler.simd import Memory, Value

EXACT_LANES = 8
TREE_LANES = 16

# Rows of a block's values. A contrast is real, and counts its data in the imaginary row.
# The last row holds the total of each of the others.
COUNT_ROW, WEIGHT_ROW, NOISE_ROW, REAL_ROW, IMAG_ROW, TOTALS_ROW = range(6)
DATA_COUNT_ROW = IMAG_ROW
VALUE_ROWS = 6

# Columns of an entry.
FIRST_BLOCK, BLOCK_COUNT, LOW_SLOT, HIGH_SLOT, ZONE = range(5)
ENTRY_COLUMNS = 8

# A tree in preorder: the children of node n are n + 1 and `right`, and `end` follows them all.
# The sizes are for the opening rule, and are enlarged where the cell's values are coherent.
NODE = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("z", "f8"),
        ("radius", "f8"),
        ("step_size", "f4"),  # how coarse the proxies are at a step of the basis
        ("bend_size", "f4"),  # and at a bend
        ("size", "f4"),  # the radius, for slices and smooth kernels
        ("leaves", "i4"),
        ("end", "i4"),
        ("first_block", "i4"),
        ("block_count", "i4"),
        ("right", "i4"),  # 0 for a leaf
    ],
    align=True,
)


def block_at(
    positions: Memory, values: Memory, block: Value, lanes: int = TREE_LANES
) -> tuple[Memory, Memory]:
    return positions + block * (3 * lanes), values + block * (VALUE_ROWS * lanes)


def prefetch_block(positions: Memory, values: Memory) -> None:
    positions.prefetch(3 * TREE_LANES)
    values.prefetch(TOTALS_ROW * TREE_LANES)
