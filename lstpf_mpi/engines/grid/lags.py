"""Each moment's kernel on a grid of lags.

Points are spread on a grid with a quadratic B-spline B. For a function f of the
separation, the kernel that errs least is f * B * B, taken at the lags, with its
transform divided along each axis by (the sum over aliases of B's squared
transform)**2. That is the optimal influence function of Hockney & Eastwood (1988).
"""

from typing import NamedTuple

import numpy as np

from ...compiler.jit import compiled, inlined
from ...model.band import Band
from ...model.intervals import Intervals
from ...support.arrays import Array, gauss_legendre
from ..kernels.tables import spans
from ..resolution import aliased_power

# Lags are in pixels. The division leaves tails that fall by 0.43 a pixel, and are cut off here.
TAIL = 9
_SELF_LAG = 2  # up to here a point meets itself, so kernels must vanish
_SPLINE_REACH = 3  # of B * B
# These quadrature steps leave errors under 1e-4 in a kernel, and none in its integral.
_RADIAL_STEP, _RADIAL_NODES, _ARC_STEP = 1.5, 3, 0.7


class Harmonic(NamedTuple):
    """The cosine or sine of a multiple of a pair's direction."""

    order: int
    is_sine: bool
    keeps_step: bool = False  # whether its kernels go on to max_sep, even where there is a rim

    @property
    def parities(self) -> tuple[int, int]:
        """The signs that it takes on when x is mirrored, and when y is."""
        in_y = -1 if self.is_sine else 1
        return in_y * (-1) ** self.order, in_y


@inlined
def _double_spline(x: float, weights: Array) -> int:
    """Fill in B * B at the six lags about x, and return the first one's place."""
    after = x - int(x)
    for side in range(2):
        near = after if side else 1 - after
        once, twice, thrice = near**5, (near + 1) ** 5, (near + 2) ** 5
        outer, middle, inner = (5, 4, 3) if side else (0, 1, 2)
        weights[outer], weights[middle] = once / 120, (twice - 6 * once) / 120
        weights[inner] = (thrice - 6 * twice + 15 * once) / 120
    return int(x) + 1


@compiled
def _spread_rings(radii: Array, values: Array, kinds: Array, kernels: Array) -> None:
    """Add a quadrant of some rings to ``kernels[x, y, kind]``, whose first lag is -3.

    A row of ``kinds`` begins with a harmonic.
    """
    along_x, along_y, count = np.empty(6), np.empty(6), len(kinds)
    terms, row = np.empty(count), np.empty(6 * count)
    phases, turns = np.empty(count, np.complex128), np.empty(count, np.complex128)
    flat = kernels.reshape(len(kernels), -1)
    for ring, radius in enumerate(radii):
        steps = int(radius * np.pi / 2 / _ARC_STEP) + 4
        step = np.pi / 2 / steps
        place, turn = radius * np.exp(0.5j * step), np.exp(1j * step)
        for kind in range(count):
            turns[kind] = np.exp(1j * step * kinds[kind, 0])
            # The sine is the real part a quarter turn earlier.
            start = np.exp(0.5j * (step * kinds[kind, 0] - np.pi * kinds[kind, 1]))
            phases[kind] = start * radius * step * values[ring, kind]
        for _ in range(steps):
            for kind in range(count):
                terms[kind] = phases[kind].real
                phases[kind] *= turns[kind]
            x = _double_spline(place.real, along_x)
            y = _double_spline(place.imag, along_y)
            place *= turn
            for j in range(6):
                for term in range(count):
                    row[j * count + term] = along_y[j] * terms[term]
            for i in range(6):
                target = flat[x + i, y * count : (y + 6) * count]
                for entry in range(6 * count):
                    target[entry] += along_x[i] * row[entry]


def _division(lags: int, parity: int) -> Array:
    """Return the matrix that adds a quadrant's mirror image along one axis, and divides."""
    samples = 2 * np.pi * np.fft.rfftfreq(128)
    taps = np.r_[np.fft.irfft(aliased_power(samples) ** -2)[:32], np.zeros(2 * lags + 8)]
    target, source = np.arange(lags)[:, None], np.arange(-_SPLINE_REACH, lags)
    matrix = taps[np.abs(target - source)] + parity * taps[np.abs(target + source)]
    if parity > 0:  # the last lag takes what the cut loses of the integral
        matrix[-1] += 1 + matrix[0] / 2 - matrix.sum(axis=0)
    return np.asarray(matrix)


def _clear_middle(kernel: Array, *, is_even: bool) -> None:
    """Empty the lags at which a point meets itself. The next ones keep the kernel's integral."""
    middle, images = kernel[: _SELF_LAG + 1, : _SELF_LAG + 1], np.r_[1, [2] * _SELF_LAG]
    if is_even:
        share = images @ middle @ images / (8 * (_SELF_LAG + 1))
        kernel[: _SELF_LAG + 2, : _SELF_LAG + 2] += share
    middle[:] = 0


def _rings(bends: Array) -> tuple[Array, Array]:
    """Return radii and their weights, to integrate a function that is smooth between some radii."""
    nodes, weights = gauss_legendre(_RADIAL_NODES)
    pieces = (
        np.linspace(low, high, int((high - low) / _RADIAL_STEP) + 2, endpoint=False)
        for low, high in zip(bends[:-1], bends[1:], strict=True)
    )
    starts = np.concatenate(list(pieces))[:, None]
    steps = np.diff(starts, axis=0, append=bends[-1])
    return (starts + steps * nodes).ravel(), (steps * weights).ravel()


def lag_kernels(
    intervals: Intervals, band: Band, degree: int, pixel: float, powers: dict[Harmonic, int]
) -> dict[Harmonic, Array]:
    """Return the kernels of some powers of u, as [power and interval, x >= 0, y >= 0]."""
    edges = spans(intervals) / pixel
    lags, unit = int(edges[-1]) + TAIL + 1, intervals.edges[-1] / edges[-1]
    kernels = {
        harmonic: np.zeros((count, len(intervals), lags, lags), np.float32)
        for harmonic, count in powers.items()
    }
    kinds = np.array([(*harmonic, n) for harmonic, count in powers.items() for n in range(count)])
    parts, rim_start = band.shares(degree, max(powers.values())), edges[-1] * (1 - band.rim)
    for number, (low, high) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        radii, shares = _rings(np.unique([low, np.clip(rim_start, low, high), high]))
        u = intervals.locate(radii * unit)[1][:, None]
        values = u ** np.arange(parts.shape[2]) @ parts[number, kinds[:, 3]].T
        if high > rim_start:
            values -= (radii[:, None] - rim_start).clip(0) / (high - rim_start) * (1 - kinds[:, 2])
        size = int(high) + TAIL + 1
        spread = np.zeros((size + _SPLINE_REACH, size + _SPLINE_REACH, len(kinds)))
        _spread_rings(radii, shares[:, None] * values, kinds, spread)
        divisions = {sign: _division(size, sign).astype(np.float32) for sign in (1, -1)}
        by_kind = iter(np.moveaxis(spread, 2, 0).astype(np.float32, order="C"))
        for harmonic, of_harmonic in kernels.items():
            in_x, in_y = (divisions[sign] for sign in harmonic.parities)
            for kernel in of_harmonic[:, number]:
                kernel[:size, :size] = in_x @ next(by_kind) @ in_y.T
                _clear_middle(kernel, is_even=harmonic.parities == (1, 1))
    return {harmonic: each.reshape(-1, lags, lags) for harmonic, each in kernels.items()}
