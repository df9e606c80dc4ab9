"""The memory layout that the forest, the walk and the kernel agree on.

A *block* is a vector's worth of points or proxies, stored column by column and
padded with zero weights. An *entry* asks the kernel to sum one block against a
run of others.
"""

import numpy as np

from ...support.arrays import Array

EXACT_LANES = 8
TREE_LANES = 16

# Rows of a block's values. A contrast is real, and counts its data in the imaginary row.
# The last row holds the total of each of the others.
COUNT, WEIGHT, NOISE, REAL, IMAG, TOTALS = range(6)
DATA_COUNT = IMAG
VALUE_ROWS = 6

# Columns of an entry.
FIRST_BLOCK, BLOCK_COUNT, LOW_SLOT, HIGH_SLOT, ZONE = range(5)
ENTRY_COLUMNS = 8

# A kernel's one argument is an array of integers and addresses with these places.
(
    OWN_POSITIONS,
    OWN_VALUES,
    OTHER_POSITIONS,
    OTHER_VALUES,
    ENTRIES,
    ENTRY_COUNT,
    IS_SELF,
    LOWEST,
    HIGHEST,
    SLOT_TABLE,
    SLOT_LOOKUP,
    FIRST_KEY,
    INTERVAL_COUNT,
    ZONE_TABLE,
    CONSTANTS,
    SCRATCH,
    LANE_SUMS,
    TOUCHED,
    HISTOGRAM,
    FRAMES,
    OWN_LIST,
    OTHER_LIST,
    SLICES,
) = range(23)
ARGUMENT_COUNT = 23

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


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Array:
    """Allocate on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Array) -> Array:
    copy = aligned_zeros(array.shape, array.dtype.type)
    copy[...] = array
    return copy
