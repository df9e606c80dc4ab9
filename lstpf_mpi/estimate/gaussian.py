"""The covariance of a survey's values for Gaussian fields, from their angular power spectra.

In a flat sky of area A, a value is the mean over modes of a filter F(ell) times a product of two
fields' E or B parts. Two values then have the covariance

    1 / A  integral of  ell d(ell) / (2 pi)  F F'  (C_ac C_bd + C_ad C_bc),

where each C includes the noise. The product of two noises is left to the stored sums.

The footprint keeps a share w(theta) of the pairs at each separation. To first order in its boundary
it keeps sqrt(w w w) of the triangles with three such sides. So each filter is divided by sqrt(w),
and each correlation function is multiplied by it.

Two pairs that share a point have one more term each, which counts only where the signal is as
strong as a single point's noise.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.fields import Field
from ..model.intervals import RADIANS_PER
from ..model.pairing import Pairing
from ..support.arrays import Array, gauss_legendre
from ..support.errors import InputError
from .filtering import angle_quadrature
from .fit import Fit
from .quadrature import pair_quadrature
from .shot import NoiseCorrelations
from .window import pair_window

Spectra = Mapping[tuple[str, str], Any]  # (ell, C_ell) by the names of two tracers

_POINTS = 8192  # of the grids in log(theta) and log(ell)
_MARGINS = 1e-4, 3e3  # by which the former goes beyond the range
_PAIRS_FOR_AREA = 50_000  # the nearest so many give the area to about 1%


class _Hankel:
    """Transforms between functions of angle and of multipole, on logarithmic grids."""

    def __init__(self, low: float, high: float) -> None:
        self.theta = np.geomspace(low * _MARGINS[0], high * _MARGINS[1], _POINTS)
        self.ell, self.step = 1 / self.theta[::-1], np.log(self.theta[1] / self.theta[0])

    def integral(self, values: Array, order: int, over: Array) -> Array:
        """Return the integral of values times J(ell theta) over one grid, on the other."""
        from scipy.fft import fht

        return np.asarray(fht(values, self.step, order) * over[::-1])


def _footprint(fit: Fit, theta: Array) -> tuple[float, Array]:
    """Return the area, and w at some angles."""
    intervals, channels, moments = fit.basis.intervals, fit.pairing.channels, fit.sums.total.moments
    angles, steps = angle_quadrature(intervals, *gauss_legendre(16))
    rings = 2 * np.pi * angles * steps
    totals = fit.sums.patch_weights[:, 1].sum(axis=1).prod() / (1 + fit.pairing.auto)
    per_area = moments[:, channels["weight"].start] / totals / rings.sum(axis=1)
    centres, pairs = np.average(angles, 1, rings), moments[:, channels["pairs"].start]
    # The density of pairs at no separation gives the area. Its first loss is in proportion.
    nearest = slice(max(np.searchsorted(np.cumsum(pairs), _PAIRS_FOR_AREA) + 1, 2))
    near, roots = centres[nearest], np.sqrt(rings.sum(axis=1)[nearest])
    slope = min(np.polyfit(near, per_area[nearest], 1, w=roots)[0], 0) if len(near) > 1 else 0.0
    area = 1 / np.average(per_area[nearest] - slope * near, weights=roots**2)
    per_area[nearest] = 1 / area + slope * near
    centres, shares = np.r_[0, centres], np.r_[1, area * per_area].clip(0)
    # Beyond the range, w goes on falling as it does in a square of this area.
    beyond = np.sqrt(area) * np.linspace(0, 1, 30)[1:] + centres[-1]
    falling = np.linspace(1, 0, 30)[1:] ** 1.5
    return float(area), np.interp(
        theta, np.r_[centres, beyond], np.r_[shares, shares[-1] * falling]
    )


def _per_field(fits: Sequence[Fit], channel: str) -> dict[Field, float]:
    """Return each field's sum of a channel's factor, over its weight. Pairs give the products."""
    fields = list(dict.fromkeys(f for fit in fits for f in (fit.pairing.first, fit.pairing.second)))
    ends, products = np.zeros((len(fits), len(fields))), np.zeros(len(fits))
    for number, fit in enumerate(fits):
        pairing, moments = fit.pairing, fit.sums.total.moments.sum(axis=0)
        for field in (pairing.first, pairing.second):
            ends[number, fields.index(field)] += 1
        wanted, weight = (moments[pairing.channels[name].start] for name in (channel, "weight"))
        products[number] = wanted / weight if weight > 0 else 0.0
    logs, _, rank, _ = np.linalg.lstsq(ends[products > 0], np.log(products[products > 0]))
    if rank < len(fields):
        raise InputError(
            "the gaussian covariance needs each tracer's own noise; run again with an "
            "auto-correlation among the pairs, such as the sources'"
        )
    return dict(zip(fields, np.exp(logs), strict=True))


def _table(spectra: Spectra, a: Field, b: Field, ell: Array) -> Array:
    given = next(
        (spectra[key] for key in ((a.name, b.name), (b.name, a.name)) if key in spectra), None
    )
    if given is None:
        raise InputError(
            f"the gaussian covariance needs the spectrum of {a.name} and {b.name}; it may be zero"
        )
    try:
        multipoles, power = np.array(given, dtype=float)
        if not (
            np.isfinite(power).all() and np.all(np.diff(multipoles) > 0) and multipoles[0] >= 0
        ):
            raise ValueError
    except (TypeError, ValueError, IndexError):
        raise InputError(
            f"the spectrum of {a.name} and {b.name} must be finite (ell, c_ell), with ell rising"
        ) from None
    if np.all(power > 0) and multipoles[0] > 0:
        return np.exp(np.interp(np.log(ell), np.log(multipoles), np.log(power), -np.inf, -np.inf))
    return np.interp(ell, multipoles, power, 0, 0)


def _masked(power: Array, a: Field, b: Field, hankel: _Hankel, loss: Array) -> Array:
    """Return two fields' spectra, as [E or B, ell], once their correlations lose a share."""

    def through(order: int) -> Array:
        xi = hankel.integral(hankel.ell * power, order, hankel.ell)
        return power - hankel.integral(hankel.theta * xi * loss, order, hankel.theta)

    if a.components == b.components == 2:
        plus, minus = through(0), through(4)
        return np.array([plus + minus, plus - minus]) / 2
    return np.array([through(a.spin + b.spin), 0 * power])


def _filters(fit: Fit, hankel: _Hankel, shares: Array) -> dict[int, Array]:
    """Return F as [row, ell], by the order of its Bessel function."""
    intervals = fit.basis.intervals
    moments = fit.sums.total.moments[:, fit.pairing.channels[fit.weight_channel]]
    u, _ = pair_quadrature(intervals, moments)
    window = np.nan_to_num(pair_window(fit)[1]).reshape(-1, len(intervals), len(u))
    # The window's integral up to the border between each two of the grid's angles.
    borders = np.r_[hankel.theta, hankel.theta[-1] * np.exp(hankel.step)] * np.exp(-hankel.step / 2)
    index, place = intervals.locate(
        np.clip(borders / RADIANS_PER[intervals.units], *intervals.edges[[0, -1]])
    )
    legendre = np.polynomial.legendre
    to_series = legendre.legvander(2 * u - 1, len(u) - 1) * (np.arange(len(u)) + 0.5)
    series = window @ legendre.legint(to_series, lbnd=-1, axis=1)
    before = np.cumsum(window.sum(axis=2), axis=1) - window.sum(axis=2)
    partial = np.einsum("rnp,np->rn", series[:, index], legendre.legvander(2 * place - 1, len(u)))
    density = (
        np.diff(before[:, index] + partial) / np.diff(borders) / np.sqrt(np.maximum(shares, 1e-4))
    )
    spins = fit.pairing.first.spin, fit.pairing.second.spin
    return {
        order: hankel.integral(density, order, hankel.theta)
        for order in {abs(spins[0] - spins[1]), sum(spins)}
    }


def _parts(fit: Fit, statistic: str) -> tuple[int, Array]:
    """Return a statistic's Bessel order, and its form in the two fields' E and B parts."""
    form = np.zeros((2, 2))
    form[: fit.pairing.first.components, : fit.pairing.second.components] = fit.pairing.form(
        statistic
    )
    spins = fit.pairing.first.spin, fit.pairing.second.spin
    is_plus = statistic.startswith("xi_plus")
    return (0, form) if is_plus else (sum(spins), form if all(spins) else np.abs(form))


def _noise_correlation(correlations: NoiseCorrelations, a: Field, b: Field) -> float:
    if a == b:
        return 1.0
    found = correlations.get((a.name, b.name), correlations.get((b.name, a.name)))
    is_alike = found is not None and a.spin == b.spin
    return (
        float(np.trace(found.mean(axis=0)) / a.components)
        if found is not None and is_alike
        else 0.0
    )


class _Block(NamedTuple):
    """The chosen values of one statistic of one pairing."""

    pairing: Pairing
    form: Array
    places: Array  # among all the chosen values
    filters: Array  # times the root of the measure of the modes
    expected: Array
    per_pair: Array  # the window over the root of the number of pairs, at `pair_window`'s points
    along_pair: Array  # there, the correlations of the components along a pair, as 2 x 2 matrices


class _Model:
    def __init__(
        self, correlations: NoiseCorrelations, fits: Sequence[Fit], spectra: Spectra
    ) -> None:
        intervals, self.spectra = fits[0].basis.intervals, spectra
        self.unit = RADIANS_PER[intervals.units]
        self.hankel = _Hankel(*intervals.edges[intervals.edges > 0][[0, -1]] * self.unit)
        fullest = max(fits, key=lambda fit: fit.sums.total.moments[:, 0].sum())
        self.area, self.shares = _footprint(fullest, self.hankel.theta)
        weights = {
            field: total
            for fit in fits
            for field, total in zip(
                (fit.pairing.first, fit.pairing.second),
                fit.sums.patch_weights[:, 1].sum(axis=1),
                strict=True,
            )
        }
        self.sizes = {f: count * weights[f] for f, count in _per_field(fits, "pairs").items()}
        noises = {
            f: self.area * x / weights[f] / f.components
            for f, x in _per_field(fits, "noise").items()
        }
        self.powers: dict[tuple[Field, Field], tuple[Array, float]] = {}
        for a, b in itertools.combinations_with_replacement(noises, 2):
            power = _table(spectra, a, b, self.hankel.ell)
            signal = _masked(power, a, b, self.hankel, 1 - np.sqrt(self.shares))
            noise = _noise_correlation(correlations, a, b) * np.sqrt(noises[a] * noises[b])
            self.powers[a, b] = self.powers[b, a] = signal, noise

    def blocks(self, fit: Fit, chosen: Array) -> Iterator[_Block]:
        """``chosen`` counts from the fit's first value."""
        pairing, hankel, size = fit.pairing, self.hankel, len(fit.rows[0])
        filters, (sep, window) = _filters(fit, hankel, self.shares), pair_window(fit)
        power = hankel.ell * _table(self.spectra, pairing.first, pairing.second, hankel.ell)
        xi = {
            order: np.interp(
                sep * self.unit, hankel.theta, hankel.integral(power, order, hankel.ell)
            )
            / (2 * np.pi)
            for order in filters
        }
        along_pair, (low, high) = np.zeros((len(sep), 2, 2)), (xi[min(xi)], xi[max(xi)])
        along_pair[:, 0, 0], along_pair[:, 1, 1] = (low + high) / 2, (low - high) / 2
        moments = fit.sums.total.moments
        weights = pair_quadrature(fit.basis.intervals, moments[:, pairing.channels["weight"]])[1]
        pairs = weights.ravel() * moments[:, 0].sum() / weights.sum()
        per_pair = window / np.sqrt(np.where(pairs > 0, pairs, np.inf))
        measure = hankel.ell * np.sqrt(hankel.step / (2 * np.pi * self.area))
        for number, statistic in enumerate(pairing.statistics):
            if len(places := np.flatnonzero(chosen // size == number)):
                rows, (order, form) = chosen[places] % size, _parts(fit, statistic)
                expected = window[rows] @ (along_pair * form).sum(axis=(1, 2))
                yield _Block(
                    pairing,
                    form,
                    places,
                    filters[order][rows] * measure,
                    expected,
                    per_pair[rows],
                    along_pair,
                )

    def of_modes(self, one: _Block, other: _Block) -> Array:
        (a, b), (c, d) = ((each.pairing.first, each.pairing.second) for each in (one, other))
        product = np.zeros(_POINTS)
        for with_a, with_b, its_form in ((c, d, other.form), (d, c, other.form.T)):
            (at_a, noise_a), (at_b, noise_b) = self.powers[a, with_a], self.powers[b, with_b]
            for (i, j), factor in np.ndenumerate(one.form * its_form):
                if factor:
                    product += factor * (at_a[i] * (at_b[j] + noise_b) + noise_a * at_b[j])
        return np.asarray((one.filters * product) @ other.filters.T)

    def of_shared_points(self, one: _Block, other: _Block) -> Array:
        ends = [(each.pairing.first, each.pairing.second) for each in (one, other)]
        shared = [a for a, c in itertools.product(*ends) if a == c and not a.is_counts]
        covariance = np.outer(one.expected, other.expected) * sum(
            1 / (a.components * self.sizes[a]) for a in shared
        )
        if one.pairing is other.pairing and not one.pairing.first.is_counts:
            first, second = (each.form @ each.along_pair for each in (one, other))
            covariance += (one.per_pair * np.einsum("nab,nba->n", first, second)) @ other.per_pair.T
        return covariance


def signal_covariance(
    correlations: NoiseCorrelations, fits: Sequence[Fit], chosen: Array, spectra: Spectra
) -> Array:
    """Return all terms but the shot noise, for some of the fits' values, numbered end to end."""
    intervals = fits[0].basis.intervals
    spins = {field.spin for fit in fits for field in (fit.pairing.first, fit.pairing.second)}
    if not intervals.units or intervals.geometry.dimensions != 2 or spins - {0, 2}:
        raise InputError(
            "the gaussian covariance is for angular correlations of scalars, counts and shear"
        )
    if not isinstance(spectra, Mapping):
        raise InputError("the gaussian covariance needs spectra: (ell, c_ell) for each two tracers")
    model, start = _Model(correlations, fits, spectra), 0
    blocks: list[_Block] = []
    for fit in fits:
        stop = start + len(fit.rows[0]) * len(fit.pairing.statistics)
        if np.any((chosen >= start) & (chosen < stop)):
            blocks += model.blocks(fit, chosen - start)
        start = stop
    covariance = np.zeros((len(chosen), len(chosen)))
    for one, other in itertools.combinations_with_replacement(blocks, 2):
        block = model.of_modes(one, other) + model.of_shared_points(one, other)
        covariance[np.ix_(one.places, other.places)] = block
        covariance[np.ix_(other.places, one.places)] = block.T
    return covariance
