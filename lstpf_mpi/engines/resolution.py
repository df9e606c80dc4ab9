"""The largest pixel that keeps a level's error within its aim.

A value is a sum over pairs of y times a function D of separation, and its shot variance is the
sum of D**2. A grid of pixel h loses the share L(k h) of D's power at wavenumber k, where L follows
from the spline in closed form. If the q-th derivative of D jumps by J at the radius r, its power
at high k is r J**2 / k**(2q + 2). So

    (error / sigma)**2 = sum over jumps of r J**2 C_q h**(2q + 1) / integral of r D**2 dr,

with C_q the integral of L(x) / (pi x**(2q + 2)). Nothing here is calibrated. Where the fields have
more power than their shot noise, each k counts by the square of that excess.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..model.band import Band
from ..model.basis import Basis
from ..support.arrays import Array, gauss_legendre
from .kernels.tables import spans

MOST_INTERVALS = 400  # the law's tables grow as the square of this, and a grid's kernels as itself
_JUMPS = np.arange(3)  # a higher one costs less than the smooth part does
_PIXELS_PER_OCTAVE = 24
# A pixel is at most these shares of the narrowest interval, where the jumps would interfere, and
# of the lowest separation, where kernels would reach the lags at which a point meets itself.
# A band that rises starts gently, and its kernels ring less.
_WIDEST_PIXEL, _NEAREST_PIXEL, _NEAREST_IF_RISING = 0.6, 1 / 8, 1 / 6.5
_FINEST_PIXEL = 1 / 4000  # of the separation
_LEAST_SHARE = 0.1  # of a value's error, which a level may use however little of it it sums


def aliased_power(wavenumber: Array) -> Array:
    """Return the sum over aliases of the squared transform of a quadratic B-spline."""
    squared_sine = np.sin(wavenumber / 2) ** 2
    return np.asarray(1 - squared_sine + 2 / 15 * squared_sine**2)


@functools.cache
def _losses() -> tuple[Array, Array]:
    """Tabulate log L against the log of k h, as a mean over directions."""
    wavenumbers, angles = np.geomspace(0.05, 20, 100), (np.arange(8) + 0.5) * np.pi / 32
    along = wavenumbers[:, None, None] * [np.cos(angles), np.sin(angles)]
    kept = (np.sinc(along / (2 * np.pi)) ** 6 / aliased_power(along)).prod(axis=1) ** 2
    return np.log(wavenumbers), np.log((1 - kept).mean(axis=1))


def loss(wavenumber_times_pixel: Array) -> Array:
    places, losses = _losses()
    place = np.log(wavenumber_times_pixel)
    return np.asarray(
        np.exp(np.interp(place, places, losses) + 6 * np.minimum(place - places[0], 0))
    )


class ErrorLaw:
    """Lengths are in the forest's units. Pairs are taken to be spread evenly over the plane."""

    def __init__(self, basis: Basis, spin: int) -> None:
        intervals, self.edges = basis.intervals, spans(basis.intervals)
        unit, step = self.edges[-1] / intervals.edges[-1], 1e-5
        self.u, weights = gauss_legendre(8)

        def radii(u: Array) -> Array:
            return intervals.sep_within(u) * unit

        def slopes(u: Array) -> Array:
            return (radii(u + step) - radii(u - step)) / (2 * step)

        self.pairs = radii(self.u) * slopes(self.u) * weights
        self.end_slopes = slopes(np.array([step, 1 - step]))
        pieces = np.zeros((basis.size, len(intervals), basis.degree + 1))
        pieces[basis.parameters, np.arange(len(intervals))[:, None]] = basis.pieces
        samples = self._sampled(pieces).reshape(basis.size, -1)
        matrix = (samples * self.pairs.ravel()) @ samples.T
        scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        duals = np.tensordot(
            scale[:, None] * np.linalg.pinv(matrix * np.outer(scale, scale)) * scale, pieces, 1
        )
        columns, entries = basis.value_rows()
        duals = np.einsum("nq,nqkm->nkm", entries, duals[columns])  # D, as [value, interval, power]
        variances = self._energies(duals).sum(axis=1)
        self.duals = duals / np.sqrt(np.maximum(variances, 1e-300))[:, None, None]
        self.shares = self._energies(self.duals)

        # The fastest that D can vary in each interval: across it, and around the circle.
        self.fastest = np.hypot(
            np.pi / np.diff(self.edges), 2 * spin / radii(np.array([0.5]))[:, 0]
        )
        octaves = np.log2([self.edges[self.edges > 0][0] * _FINEST_PIXEL, self.edges[-1]])
        self.pixels = 2 ** (np.arange(*np.round(octaves * _PIXELS_PER_OCTAVE)) / _PIXELS_PER_OCTAVE)

    @property
    def last_steps(self) -> Array:
        """Each value's squared error, per unit width of pairs that are misplaced at max_sep."""
        return np.asarray(self.duals[:, -1].sum(axis=1) ** 2 * self.edges[-1])

    def _sampled(self, polynomials: Array) -> Array:
        return np.asarray(polynomials @ self.u ** np.arange(polynomials.shape[-1])[:, None])

    def _energies(self, polynomials: Array, chosen: slice = slice(None)) -> Array:
        return np.asarray((self._sampled(polynomials) ** 2 * self.pairs[chosen]).sum(axis=-1))

    def spectrum(self, excess: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return the squared errors for each of `pixels`: per unit jump, and per unit of D**2."""
        wavenumbers = np.exp(
            np.arange(np.log(0.1 / self.edges[-1]), np.log(300 / self.pixels[0]), 0.1)
        )
        lost = loss(np.outer(wavenumbers, self.pixels)) * excess(wavenumbers)[:, None] ** 2
        # Above the fastest variation within the intervals, the jumps alone make the power.
        by_jump = lost * 0.1 / np.pi * (wavenumbers ** -(2.0 * _JUMPS[:, None] + 1))[..., None]
        beyond = np.cumsum(by_jump[:, ::-1], axis=1)[:, ::-1]
        fastest = np.searchsorted(wavenumbers, self.fastest).clip(max=len(wavenumbers) - 1)
        at_edges = np.minimum(np.r_[fastest[0], fastest], np.r_[fastest, fastest[-1]])
        smooth = np.maximum.accumulate(lost * wavenumbers[:, None])[fastest] / self.fastest[:, None]
        return beyond[:, at_edges] * self.edges[:, None], smooth

    @functools.cache  # noqa: B019
    def _roughness(self, band: Band) -> tuple[Array, Array]:
        """Return the squared jumps of the band's part of each D, and its D**2 in each interval."""
        terms = self.duals.shape[2]
        tapered = np.einsum(
            "nkp,kpq->nkq", self.duals[:, band.chosen], band.shares(terms - 1, terms)
        )
        powers, slopes = range(tapered.shape[2]), self.end_slopes[band.chosen]
        jumps = np.zeros((len(tapered), len(_JUMPS), len(band) + 1))
        for q in _JUMPS:
            factors = np.array([math.perm(power, q) for power in powers])
            jumps[:, q, 1:] -= tapered @ factors / slopes[:, 1] ** q
            jumps[:, q, :-1] += tapered @ (factors * (np.array(powers) == q)) / slopes[:, 0] ** q
        if band.rim:  # the step at max_sep becomes two bends
            slope = jumps[:, 0, -1] / (band.rim * self.edges[-1])
            jumps[:, 0, -1], jumps[:, 1, -1] = 0.0, np.hypot(jumps[:, 1, -1] - slope, slope)
        return jumps**2, self._energies(tapered, band.chosen)

    def squared_errors(self, band: Band, spectrum: tuple[Array, Array]) -> Array:
        """Return (error / sigma)**2 as [value, one of `pixels`]."""
        (jumps, energies), (at_edges, smooth) = self._roughness(band), spectrum
        at_edges = at_edges[:, band.start : band.stop + 1].reshape(-1, len(self.pixels))
        return np.asarray(jumps.reshape(len(jumps), -1) @ at_edges + energies @ smooth[band.chosen])

    def pixel(
        self, band: Band, spectrum: tuple[Array, Array], aims: Array | float, is_lowest: bool
    ) -> float:
        """Return the pixel for a level, or 0. The lowest takes the direct sums' share of error."""
        owned = np.zeros(self.shares.shape[1])
        owned[band.chosen] = 1.0
        owned[band.start] -= band.rises / 2
        owned[band.stop - 1] -= band.falls / 2
        owned[: (band.start + band.rises) * is_lowest] = 1.0
        allowed = aims**2 * (_LEAST_SHARE + (1 - _LEAST_SHARE) * self.shares @ owned)
        edges = self.edges[band.start : band.stop + 1]
        nearest = (_NEAREST_IF_RISING if band.rises else _NEAREST_PIXEL) * edges[0]
        largest = min(_WIDEST_PIXEL * np.diff(edges).min(), nearest)
        holds = (self.squared_errors(band, spectrum) <= allowed[:, None]).all(axis=0)
        holds = np.logical_and.accumulate(holds | (self.pixels < _FINEST_PIXEL * edges[-1]))
        holds &= (self.pixels <= largest) & (self.pixels >= _FINEST_PIXEL * edges[-1])
        return float(self.pixels[holds][-1]) if holds.any() else 0.0

    def equivalent_aim(self, band: Band, spectrum: tuple[Array, Array], aim: float) -> float:
        """Return the error that white noise has at the resolution that a spectrum needs."""
        holds = np.logical_and.accumulate(self.squared_errors(band, spectrum) <= aim**2, axis=1)
        for_noise = self.squared_errors(band, self.spectrum(np.ones_like))
        first_failures = for_noise[np.arange(len(holds)), np.argmin(holds, axis=1)]
        return float(np.sqrt(np.min(first_failures[~holds[:, -1]], initial=aim**2)))
