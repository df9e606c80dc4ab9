"""Fourier transforms of rows, in single precision.

Of the portable libraries that benchmarks/transforms.py times, FFTW is twice as fast as the next.
Its plans are estimated, not measured, so that they cost no time and every rank has the same.
"""

from typing import Any

import numpy as np

from ...support.arrays import Array

# The multiples of 16 at which FFTW is quickest, few enough that panels share the kernels of each.
SIZES = np.array(sorted(factor << power for factor in (4, 5, 6) for power in range(4, 14)))


def good_size(least: float) -> int:
    return int(SIZES[np.searchsorted(SIZES, least)])


class RowTransform:
    """Keeps a plan for each shape. Rows must start on cache lines."""

    def __init__(self) -> None:
        self._plans: dict[object, Any] = {}

    def __call__(self, rows: Array, spectra: Array) -> None:
        shape = rows.shape, rows.strides, spectra.strides
        if plan := self._plans.get(shape):
            plan.update_arrays(rows, spectra)
        else:
            from pyfftw import FFTW

            plan = self._plans[shape] = FFTW(rows, spectra, flags=["FFTW_ESTIMATE"])
        plan.execute()

    def forget(self) -> None:
        """Drop the plans, each of which holds on to its last arrays."""
        self._plans.clear()
