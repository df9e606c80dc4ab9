"""Array types shared by the package."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only view of the values."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Return quadrature nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def hash_rows(columns: Iterable[Array], *, ignored_bits: int = 0) -> Array:
    """Return a well-mixed 64-bit number for each row of some float64 columns."""
    mixed: Any = np.uint64(0)
    for column in columns:
        mixed = (mixed + (column.view(np.uint64) >> np.uint64(ignored_bits))) * np.uint64(
            0x9E3779B97F4A7C15
        )
        mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(mixed ^ (mixed >> np.uint64(32)))


def in_pages(size: int) -> Iterator[slice]:
    """Cut a long array into pieces whose temporaries stay in the CPU's cache."""
    return (slice(start, start + 32768) for start in range(0, size, 32768))
