"""Asking Linux for huge pages, which are several times quicker to get and to give back."""

import ctypes
import mmap
import os

import numpy as np
from numpy.typing import NDArray

HUGE_PAGE = 1 << 21
_MAP_FIXED, _MADV_COLLAPSE = 0x10, 25  # Python's mmap lacks these


def _advise(start: int, size: int, advice: int) -> None:
    """A kernel may refuse, which only costs time."""
    if os.environ.get("NUMPY_MADVISE_HUGEPAGE") != "0":
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(size), advice)


def ask_before_growing(array: NDArray[np.generic]) -> None:
    """Do as numpy does for a new array, but for its first page too.

    Linux can then extend the mapping, and will not have to copy it.
    """
    if hasattr(mmap, "MADV_HUGEPAGE"):
        start = array.ctypes.data // mmap.PAGESIZE * mmap.PAGESIZE
        _advise(start, array.ctypes.data + array.nbytes - start, mmap.MADV_HUGEPAGE)


def map_file(file: int, offset: int, size: int) -> NDArray[np.uint8]:
    """Map some whole huge pages of a file, at an address where they can be huge."""
    # Python's mmap cannot choose an address, but it can own a place, in which the file then moves.
    place = np.frombuffer(mmap.mmap(file, size + HUGE_PAGE), np.uint8)
    place = place[-place.ctypes.data % HUGE_PAGE :][:size]
    map_memory = ctypes.CDLL(None, use_errno=True).mmap
    map_memory.restype = ctypes.c_void_p
    map_memory.argtypes = ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED
    if map_memory(place.ctypes.data, size, access, flags, file, offset) != place.ctypes.data:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return place


def allocate_shared(array: NDArray[np.generic]) -> None:
    """Get the huge pages that begin in a part of a mapped file, before it is written.

    By default, shared memory gets them only in this way, and only from Linux 6.1 on.
    """
    starts = array.reshape(-1).view(np.uint8)[-array.ctypes.data % HUGE_PAGE :: HUGE_PAGE]
    if len(starts):
        starts.max()  # each needs one small page to start from
        _advise(starts.ctypes.data, len(starts) * HUGE_PAGE, _MADV_COLLAPSE)
