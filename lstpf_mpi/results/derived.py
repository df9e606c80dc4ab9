"""Results that are derived from stored sums: filters' modes, and the boost factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..estimate.filtering import filter_rows
from ..estimate.fit import Fit
from ..estimate.gaussian import Spectra
from ..estimate.resampling import bootstrap_samples, jackknife_samples
from ..estimate.sums import Totals
from ..estimate.theory import Theory, find_curve
from ..estimate.window import pair_window
from ..model.filters import Derivation, Filters
from ..support.arrays import Array
from ..support.errors import InputError
from .measurement import Measurement
from .solution import Solution


class _Boost(Fit):
    """The weight of the pairs with lenses over that with randoms, each per unit weight."""

    def values(self, sample: Totals | None = None) -> Array:
        sample = sample or self.sums.total
        data, randoms = (self.channel(sample, name)[:, 0] for name in ("data_weight", "weight"))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = data / randoms * sample.norms[1, 1] / sample.norms[0, 1]
        return np.where(randoms > 0, ratio, np.nan)

    def shot_variance(self) -> Array:
        """The Poisson noise of both counts, as if their weights were equal."""
        counts = [self.channel(self.sums.total, name)[:, 0] for name in ("data_pairs", "pairs")]
        return np.asarray(
            self.values() ** 2 * sum(1 / np.where(x > 0.5, x, np.nan) for x in counts)
        )


@dataclass(frozen=True)
class _Recipe:
    """Derived rows as sums of some fits' values."""

    fits: list[Fit]
    terms: Array  # [derived row, term]: the number of a value; a row with one term repeats it
    shares: Array  # of each of those
    labels: dict[str, Array]

    def combine(self, values: Array) -> Array:
        return np.asarray((values[..., self.terms] * self.shares).sum(axis=-1))


def _labels(blocks: list[tuple[str, str, str]], modes: Array) -> dict[str, Array]:
    columns = (np.repeat(column, len(modes)) for column in zip(*blocks, strict=True))
    names = dict(zip(("tracer1", "tracer2", "statistic"), columns, strict=True))
    return names | {"sep": np.tile(modes, len(blocks))}


def _boost_recipe(measurement: Measurement) -> _Recipe:
    fits: list[Fit] = [
        _Boost(fit.sums, fit.basis)
        for fit in measurement.fits
        if fit.pairing.has_randoms and not (fit.pairing.is_clustering or fit.pairing.slabs)
    ]
    if not fits:
        raise InputError("the boost factor needs lenses with randoms, crossed with sources")
    blocks = [(fit.pairing.first.name, fit.pairing.second.name, "boost") for fit in fits]
    terms = np.arange(len(fits) * len(measurement.intervals))[:, None]
    return _Recipe(
        fits, terms, np.ones(terms.shape), _labels(blocks, measurement.intervals.centres)
    )


def _filter_recipe(measurement: Measurement, filters: Filters) -> _Recipe:
    basis, count = measurement.basis, len(filters.modes)
    suited = [(sums, filters.suited_to(sums.pairing.statistics)) for sums in measurement.sums]
    suited = [
        (sums, outputs)
        for sums, outputs in suited
        if outputs and {sums.pairing.first.spin, sums.pairing.second.spin} <= {0, 2}
    ]
    if not suited:
        needed = dict.fromkeys(
            term.statistic for terms in filters.outputs.values() for term in terms
        )
        raise InputError(
            f"this statistic is derived from {', '.join(needed)} of spin-2 or scalar fields, "
            "and the result has none"
        )
    # Terms that differ by a factor share their rows.
    kernels = {
        term.kernel: replace(term, factor=1.0, at_mode=term.at_mode / term.factor)
        for _, outputs in suited
        for terms in outputs.values()
        for term in terms
    }
    entries = np.concatenate([filter_rows(basis, filters, term) for term in kernels.values()])
    rows = np.broadcast_to(np.arange(basis.size), entries.shape), entries
    blocks, numbers, shares, start = [], [], [], 0
    for sums, outputs in suited:
        pairing = sums.pairing
        for name, terms in outputs.items():
            blocks.append((pairing.first.name, pairing.second.name, name))
            both = (terms[0], terms[-1])
            firsts = [
                pairing.statistics.index(term.statistic) * len(entries)
                + list(kernels).index(term.kernel) * count
                for term in both
            ]
            numbers.append(start + np.add.outer(np.arange(count), firsts))
            shares.append(np.tile([term.factor * len(terms) / 2 for term in both], (count, 1)))
        start += len(pairing.statistics) * len(entries)
    fits = [Fit(sums, basis, rows) for sums, _ in suited]
    return _Recipe(
        fits, np.concatenate(numbers), np.concatenate(shares), _labels(blocks, filters.modes)
    )


def _recipe(measurement: Measurement, derivation: Derivation) -> _Recipe:
    if derivation.boost:
        return _boost_recipe(measurement)
    return _filter_recipe(measurement, derivation.filters(measurement.intervals))


class DerivedSolution(Solution):
    """Its measurement holds the sums of the range that it was derived from."""

    @property
    def derivation(self) -> Derivation:
        return Derivation(**self.metadata["derivation"])

    @cached_property
    def recipe(self) -> _Recipe:
        return _recipe(self.measurement, self.derivation)

    @property
    def mode_label(self) -> str:
        label = (
            "sep"
            if self.derivation.boost
            else self.derivation.filters(self.measurement.intervals).label
        )
        return f"{label}/{self.sep_units}".rstrip("/") if label in ("sep", "radius") else label

    @property
    def run_length(self) -> int:
        return len(np.unique(self.sep))

    def _bootstrap(self, draws: int, seed: int) -> Array:
        return self.recipe.combine(bootstrap_samples(self.recipe.fits, draws, seed))

    def _analytic(self, chosen: Array, spectra: Spectra | None) -> Array:
        recipe = self.recipe
        if self.derivation.boost:
            if spectra is not None:
                raise InputError("the boost factor has no gaussian covariance")
            return np.diag(np.concatenate([fit.shot_variance() for fit in recipe.fits])[chosen])
        needed, places = np.unique(recipe.terms[chosen], return_inverse=True)
        covariance = self.analytic_covariance(recipe.fits, needed, spectra)
        places, shares = places.reshape(len(chosen), -1), recipe.shares[chosen]
        for _ in range(2):
            covariance = (covariance[:, places] * shares).sum(axis=2).T
        return covariance

    def _shot_errors(self, fits: Sequence[Fit] | None = None) -> Array:
        runs = np.arange(len(self.value)).reshape(-1, self.run_length)
        return np.sqrt(np.concatenate([np.diag(self._analytic(run, None)) for run in runs]))

    def predict(self, theory: Theory) -> Array:
        if self.derivation.boost:
            raise InputError("the boost factor has no expectation from a theory of xi")
        expected = []
        for fit in self.recipe.fits:
            (sep, window), pairing = pair_window(fit), fit.pairing
            for statistic in pairing.statistics:
                curve = find_curve(theory, pairing.first.name, pairing.second.name, statistic)
                expected.append(window @ (np.nan * sep if curve is None else curve(sep)))
        return self.recipe.combine(np.concatenate(expected))

    def check_not_derived(self, purpose: str) -> None:
        raise InputError(f"for {purpose}, use the result that this one was derived from")

    def null_tests(
        self, kind: str | None, spectra: Spectra | None = None
    ) -> dict[str, dict[str, float]]:
        from scipy.stats import chi2, f

        kind, tests = self.covariance_kind(kind), {}
        for name in dict.fromkeys(x for x in self.statistic.tolist() if x.endswith(("_b", "_nb"))):
            rows = np.flatnonzero((self.statistic == name) & np.isfinite(self.value))
            squared, count = _chi_squared(
                self.value[rows], self.covariance(kind, rows=rows, spectra=spectra)
            )
            patches, p_value = len(self.jackknife_samples), chi2.sf(squared, count)
            if kind in ("jackknife", "bootstrap"):
                # A covariance from few patches is noisy, so chi**2 follows Hotelling's law.
                spare = patches - len(rows)
                squared = squared if spare > 0 else np.nan
                p_value = f.sf(squared * spare / (max(count, 1) * (patches - 1)), count, spare)
            tests[name] = {"chi2": squared, "dof": count, "p": float(p_value)}
        return tests


def _chi_squared(values: Array, covariance: Array) -> tuple[float, int]:
    """Also count the degrees of freedom, since neighbouring apertures are nearly alike."""
    sigma = np.sqrt(np.diag(covariance))
    if not len(values) or not np.all(sigma > 0):
        return np.nan, len(values)
    sizes, axes = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    is_kept = sizes > 1e-9 * sizes.max()
    return float(np.sum((values / sigma @ axes)[is_kept] ** 2 / sizes[is_kept])), int(is_kept.sum())


def solve_derived(measurement: Measurement, metadata: dict[str, Any]) -> DerivedSolution:
    recipe = _recipe(measurement, Derivation(**metadata["derivation"]))
    value, samples = recipe.combine(np.concatenate([fit.values() for fit in recipe.fits])), None
    if len(measurement.patch_labels) > 1:
        samples = recipe.combine(jackknife_samples(recipe.fits, measurement.jackknife))
    return DerivedSolution(
        **recipe.labels,
        value=value,
        jackknife_samples=np.empty((0, len(value))) if samples is None else samples,
        measurement=measurement,
        metadata=metadata,
    )
