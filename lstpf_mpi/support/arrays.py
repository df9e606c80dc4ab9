"""Array types shared by the package."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import huge_pages

Array = NDArray[Any]
_KEPT_BYTES = 24_000_000
_HUGE_BYTES = 1 << 22  # from here on, numpy asks for huge pages


def frozen(values: ArrayLike) -> Array:
    """Return a read-only view of the values."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Allocate on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def resize_rows(array: Array, rows: int) -> None:
    """Grow or shrink an array, which must have no views, mostly without copying it."""
    if rows > len(array) and array.nbytes >= _HUGE_BYTES:
        huge_pages.ask_before_growing(array)
    if rows != len(array):
        array.resize((rows, *array.shape[1:]), refcheck=False)


def keep_small_memory() -> None:
    """Stop glibc from giving a page's temporaries back to the system, only to ask for them again.

    It keeps twice as much as the largest block that has been freed.
    """
    np.empty(_KEPT_BYTES // 2, np.uint8)


@functools.cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Return quadrature nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return frozen((nodes + 1) / 2), frozen(weights / 2)


def in_pages(size: int) -> Iterator[slice]:
    """Cut a long array into pieces whose temporaries stay in the CPU's cache."""
    return (slice(start, start + 32768) for start in range(0, size, 32768))
