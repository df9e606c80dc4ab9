"""The Fourier transforms of a level's kernels, laid out for the products."""

import functools

import numpy as np

from ...support.arrays import Array, aligned_zeros, frozen
from .columns import LANES
from .lags import Harmonic

_ROWS_AT_ONCE = 128  # of a table, so that no temporary is as large as it


@functools.lru_cache(2)  # for the harmonics of one size
def _fourier_matrix(size: int, lags: int, parity: int) -> Array:
    """Return the cosine or sine transform from lags >= 0 to wavenumbers >= 0.

    Zero and the Nyquist wavenumber are their own mirror images, and so count half.
    """
    turns = np.outer(np.arange(size // 2 + 1), np.arange(lags)) % size
    phases = 2 * np.pi * np.arange(size) / size
    matrix = (2 * (np.cos(phases) if parity > 0 else np.sin(phases))).astype(np.float32)[turns]
    matrix[:, 0] /= 2
    matrix[[0, -1]] /= 2
    return frozen(matrix)


def make_table(kernels: Array, harmonic: Harmonic, size: int) -> Array:
    """Return what multiplies a cross-spectrum on a square grid, for kx >= 0 and ky >= 0.

    That is its real part for an even harmonic, and its imaginary part for an odd one. The table is
    [kx, vector of ky, kernel, lane], with zeros beyond the grid.
    """
    (count, lags, _), half = kernels.shape, size // 2
    in_x, in_y = (_fourier_matrix(size, lags, parity) for parity in harmonic.parities)
    in_y = np.pad(in_y, ((0, -len(in_y) % LANES), (0, 0)))
    sign = 1 if harmonic.parities == (1, 1) else -1  # each sine transform brings a factor -i
    # The 2 stands for kx < 0.
    along_y = (kernels * np.float32(2 * sign / size**2)).reshape(-1, lags) @ in_y.T
    along_y = along_y.reshape(count, lags, -1, LANES).transpose(1, 2, 0, 3).reshape(lags, -1)

    # The last group of kernels may run past its vector, and at the end of the table past that.
    table = aligned_zeros((half + 2, along_y.shape[1]), np.float32)
    # From kx to half - kx, only the sign of the even or the odd lags changes. That saves half.
    kept, flipped = (slice(n, None, 2) for n in (0, 1)[:: harmonic.parities[0]])
    mirrored = table[half::-1]
    for start in range(0, half // 2 + 1, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, half // 2 + 1))
        same, opposite = (in_x[rows, each].copy() @ along_y[each] for each in (kept, flipped))
        np.subtract(same, opposite, out=mirrored[rows])
        np.add(same, opposite, out=table[rows])
    return table.reshape(half + 2, -1, count, LANES)
