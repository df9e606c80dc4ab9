"""Checksums of rows of numbers, which also serve as their random numbers."""

import numpy as np

from ..support.arrays import Array
from .jit import compiled


@compiled
def hash_rows(table: Array, columns: int, ignored_bits: int) -> Array:
    """Return a well-mixed 64-bit number for each row, from its first few float64 columns."""
    hashes = np.empty(len(table), np.uint64)
    for row in range(len(table)):
        mixed = np.uint64(0)
        for column in range(columns):
            mixed += np.float64(table[row, column]).view(np.uint64) >> np.uint64(ignored_bits)
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        mixed *= np.uint64(0xBF58476D1CE4E5B9)
        hashes[row] = mixed ^ (mixed >> np.uint64(32))
    return hashes
