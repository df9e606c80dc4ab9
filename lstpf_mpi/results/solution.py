"""A measurement once it is solved: the values, and their covariances."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimate.expectation import expectation
from ..estimate.fit import Fit
from ..estimate.gaussian import Spectra, signal_covariance
from ..estimate.resampling import bootstrap_samples, jackknife_samples, scatter
from ..estimate.shot import shot_covariance, shot_variance
from ..estimate.slabs import make_fit
from ..estimate.theory import Theory
from ..estimate.window import table_window
from ..support.arrays import Array
from ..support.errors import InputError, check_choice
from ..support.validation import check_integer, rising_numbers
from .measurement import Measurement

COVARIANCES = ("jackknife", "shot", "bootstrap", "gaussian")
BOOTSTRAP_DRAWS = 500


Key = tuple[str, str, str]  # two tracers and a statistic


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What stands behind a `Result`, which describes the members that both have."""

    tracer1: Array
    tracer2: Array
    statistic: Array
    sep: Array
    value: Array
    jackknife_samples: Array
    measurement: Measurement
    metadata: dict[str, Any]

    def with_metadata(self, metadata: Mapping[str, Any]) -> Solution:
        return replace(self, metadata=self.metadata | copy.deepcopy(dict(metadata)))

    @property
    def run_length(self) -> int:
        """How many rows each statistic of a pairing has."""
        return self.measurement.basis.size

    @property
    def mode_label(self) -> str:
        """What the column ``sep`` holds."""
        return (
            f"sep/({self.length_unit})" if self.length_unit else f"sep/{self.sep_units}".rstrip("/")
        )

    @property
    def length_unit(self) -> str:
        """The unit of separations that come from redshifts."""
        return "Mpc/h" if "cosmology" in self.metadata else ""

    def check_not_derived(self, purpose: str) -> None:
        """Refuse what only a correlation function can do."""

    def null_tests(
        self, kind: str | None, spectra: Spectra | None = None
    ) -> dict[str, dict[str, float]]:
        """Test each statistic that is a B mode against zero. Only derived results have any."""
        return {}

    @property
    def correlations(self) -> list[Key]:
        """The tracers and statistic of each run of rows."""
        size, columns = self.run_length, (self.tracer1, self.tracer2, self.statistic)
        return list(zip(*(column[::size].tolist() for column in columns), strict=True))

    def as_bins(self) -> Solution:
        self.check_not_derived("bins")
        return solve(self.measurement.regrouped("bin", np.arange(len(self.edges))), self.metadata)

    @property
    def basis(self) -> str:
        return self.measurement.basis.name

    @property
    def edges(self) -> Array:
        return self.measurement.intervals.edges

    @property
    def sep_units(self) -> str:
        return self.measurement.intervals.units

    def select(
        self, statistic: str | None = None, tracer1: str | None = None, tracer2: str | None = None
    ) -> Array:
        chosen = np.ones(len(self.value), bool)
        for name, wanted in (("statistic", statistic), ("tracer1", tracer1), ("tracer2", tracer2)):
            if wanted is not None:
                check_choice(name, wanted, dict.fromkeys(getattr(self, name)[chosen].tolist()))
                chosen &= getattr(self, name) == wanted
        return np.flatnonzero(chosen)

    def covariance_kind(self, kind: str | None) -> str:
        if kind is None:
            return "jackknife" if len(self.jackknife_samples) else "shot"
        check_choice("the kind of covariance", kind, COVARIANCES)
        if kind in ("jackknife", "bootstrap") and not len(self.jackknife_samples):
            raise InputError(f"there is no {kind} covariance, because the run had only one patch")
        return kind

    def bootstrap_samples(self, draws: int = BOOTSTRAP_DRAWS, seed: int = 0) -> Array:
        self.covariance_kind("bootstrap")
        check_integer("draws", draws, 2, 10**6)
        return self._bootstrap(draws, seed)

    def _bootstrap(self, draws: int, seed: int) -> Array:
        return bootstrap_samples(self.measurement.fits, draws, seed)

    def _resamples(self, kind: str, fits: Sequence[Fit] | None = None) -> tuple[Array, float]:
        """Return samples, and the factor that turns their scatter into the covariance."""
        if kind == "bootstrap":
            samples = (
                bootstrap_samples(fits, BOOTSTRAP_DRAWS, 0) if fits else self.bootstrap_samples()
            )
            return samples, 1 / (BOOTSTRAP_DRAWS - 1)
        samples = (
            jackknife_samples(fits, self.measurement.jackknife) if fits else self.jackknife_samples
        )
        return samples, 1 - 1 / len(samples)

    def analytic_covariance(
        self, fits: Sequence[Fit], chosen: Array, spectra: Spectra | None
    ) -> Array:
        """Return the shot noise of some of the fits' values and, given spectra, the rest too."""
        correlations = self.measurement.noise_correlations
        covariance = shot_covariance(correlations, fits, chosen)
        if spectra is not None:
            covariance += signal_covariance(correlations, fits, chosen, spectra)
        return covariance

    def _analytic(self, chosen: Array, spectra: Spectra | None) -> Array:
        return self.analytic_covariance(self.measurement.fits, chosen, spectra)

    def covariance(
        self,
        kind: str | None = None,
        *,
        rows: ArrayLike | None = None,
        spectra: Spectra | None = None,
    ) -> Array:
        kind = self.covariance_kind(kind)
        if (kind == "gaussian") != (spectra is not None):
            raise InputError("the gaussian covariance, and no other, takes --spectra")
        chosen = np.arange(len(self.value))[slice(None) if rows is None else np.asarray(rows)]
        if kind in ("jackknife", "bootstrap"):
            samples, factor = self._resamples(kind)
            return scatter(samples[:, chosen], factor)
        covariance = self._analytic(chosen, spectra)
        undetermined = np.isnan(self.value[chosen])
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        return covariance

    def _shot_errors(self, fits: Sequence[Fit] | None = None) -> Array:
        correlations, fits = self.measurement.noise_correlations, fits or self.measurement.fits
        return np.sqrt(np.concatenate([shot_variance(correlations, fit) for fit in fits]))

    def _error(self, kind: str | None, fits: Sequence[Fit] | None) -> Array:
        kind = self.covariance_kind(kind)
        if kind == "gaussian":
            raise InputError("a curve has no gaussian errors")
        if kind == "shot":
            return self._shot_errors(fits)
        samples, factor = self._resamples(kind, fits)
        return np.sqrt(factor * len(samples) * samples.var(axis=0))

    def error(self, kind: str | None = None, spectra: Spectra | None = None) -> Array:
        if kind == "gaussian" or spectra is not None:
            return np.sqrt(np.diag(self.covariance(kind, spectra=spectra)))
        return np.where(np.isnan(self.value), np.nan, self._error(kind, None))

    def window(self, sep: ArrayLike) -> Array:
        self.check_not_derived("a window")
        table, (low, high) = rising_numbers("sep", sep), self.edges[[0, -1]]
        if len(table) < 4 or table[0] > low * (1 + 1e-9) or table[-1] < high * (1 - 1e-9):
            raise InputError(f"a window needs at least four separations, from {low:g} to {high:g}")
        fits = [fit.along_sep for fit in self.measurement.fits]
        return np.vstack(
            [np.tile(table_window(fit, table), (len(fit.pairing.outputs), 1)) for fit in fits]
        )

    def predict(self, theory: Theory) -> Array:
        return np.concatenate([expectation(fit, theory) for fit in self.measurement.fits])

    def curve(
        self,
        sep: ArrayLike,
        statistic: str | None = None,
        tracer1: str | None = None,
        tracer2: str | None = None,
        *,
        errors: str | None = None,
    ) -> tuple[Array, Array]:
        self.check_not_derived("a curve")
        basis = self.measurement.basis
        rows = self.select(
            statistic or str(self.statistic[self.select(None, tracer1, tracer2)[0]]),
            tracer1,
            tracer2,
        )
        if len(rows) > basis.size:
            raise InputError("several pairs of tracers match; choose one with tracer1 and tracer2")
        where, (low, high) = np.asarray(sep, dtype=float), self.edges[[0, -1]]
        if not where.size or not np.all(
            (where >= low * (1 - 1e-12)) & (where <= high * (1 + 1e-12))
        ):
            raise InputError(
                f"the curve is only known from {low:g} to {basis.intervals.describe(high)}"
            )
        owners = [
            (sums, n) for sums in self.measurement.sums for n in range(len(sums.pairing.outputs))
        ]
        sums, number = owners[rows[0] // basis.size]
        fit = make_fit(sums, basis, basis.rows(where.ravel()))
        value, error = (
            x.reshape(-1, *where.shape)[number] for x in (fit.values(), self._error(errors, [fit]))
        )
        return value, error


def jackknife_parts(measurement: Measurement) -> list[Array]:
    """Return each pairing's jackknife samples, which are most of the work of solving."""
    if len(measurement.patch_labels) == 1:
        return []
    return [jackknife_samples([fit], measurement.jackknife) for fit in measurement.fits]


def solve(
    measurement: Measurement, metadata: dict[str, Any], parts: list[Array] | None = None
) -> Solution:
    value = np.concatenate([fit.values() for fit in measurement.fits])
    parts = jackknife_parts(measurement) if parts is None else parts
    samples = np.hstack(parts) if parts else np.empty((0, len(value)))
    return Solution(
        **measurement.labels(),
        value=value,
        jackknife_samples=samples,
        measurement=measurement,
        metadata=metadata,
    )
