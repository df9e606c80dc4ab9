"""Fourier transforms of rows, in single precision.

Of the portable libraries that benchmarks/transforms.py times, FFTW is twice as fast as the next.
Its plans are estimated, not measured, so that they cost no time and every rank has the same.
"""

import numpy as np

from ...support.arrays import aligned_zeros

PAD = 8  # complex numbers after each row, which also keeps rows apart in the caches
# The multiples of 16 at which FFTW is quickest, few enough that panels share the kernels of each.
SIZES = np.sort([144, 240, *(factor << power for factor in (4, 5, 6) for power in range(4, 14))])


def good_size(least: float) -> int:
    return int(SIZES[np.searchsorted(SIZES, least)])


class Transform:
    """`execute` transforms the rows of `before`, less their padding, into those of `after`."""

    def __init__(self, rows: int, size: int) -> None:
        from pyfftw import FFTW

        self.before, self.after = aligned_zeros((2, rows, size + PAD), np.complex64)
        self.addresses = self.before.ctypes.data, self.after.ctypes.data
        plan = FFTW(self.before[:, :size], self.after[:, :size], flags=["FFTW_ESTIMATE"])
        self.execute = plan.execute
