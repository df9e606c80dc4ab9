"""The result of a run."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimate.expectation import expectation
from ..estimate.fit import Fit
from ..estimate.resampling import bootstrap_samples, jackknife_samples, scatter
from ..estimate.shot import shot_covariance, shot_variance
from ..model.basis import DEGREES, CustomBasis
from ..model.settings import JACKKNIVES
from ..support.arrays import Array, frozen
from ..support.errors import InputError, LstpfWarning, check_choice
from ..support.validation import check_integer
from ..support.writing import check_writable
from .edges import kept_edges
from .measurement import Measurement

COVARIANCES = ("jackknife", "shot", "bootstrap")
_BOOTSTRAP_DRAWS = 500


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates, one per row, with all that is needed for their covariance.

    Results come from `correlate`, `load` and `resolve`, and cannot be changed.

    Attributes
    ----------
    tracer1, tracer2, statistic, sep, value
        The columns of the data vector. ``sep`` rises within each statistic.
    jackknife_samples
        The values with each patch dropped, one row per patch; none for one patch.
    """

    tracer1: Array
    tracer2: Array
    statistic: Array
    sep: Array
    value: Array
    jackknife_samples: Array
    _measurement: Measurement = field(kw_only=True)
    _metadata: dict[str, Any] = field(kw_only=True)

    def __post_init__(self) -> None:
        for name in ("tracer1", "tracer2", "statistic", "sep", "value", "jackknife_samples"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        statistics = ", ".join(dict.fromkeys(self.statistic))
        return f"<Result: {len(self.value)} values of {statistics}, {self.basis} basis>"

    def _with(self, metadata: Mapping[str, Any]) -> Result:
        return replace(self, _metadata=self._metadata | copy.deepcopy(dict(metadata)))

    def _keys(self) -> list[tuple[str, str, str]]:
        """Return the tracers and statistic of each run of rows."""
        columns = (self.tracer1, self.tracer2, self.statistic)
        return list(
            zip(
                *(column[:: self._measurement.basis.size].tolist() for column in columns),
                strict=True,
            )
        )

    def _as_bins(self) -> Result:
        return solve(self._measurement.regrouped("bin", np.arange(len(self.edges))), self._metadata)

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the run's configuration, inputs, calibration, timings and warnings."""
        return copy.deepcopy(self._metadata)

    @property
    def basis(self) -> str:
        return self._measurement.basis.name

    @property
    def basis_error(self) -> float:
        """For a custom basis, the largest error of a function's polynomials, over its peak."""
        return self._measurement.basis.error

    @property
    def edges(self) -> Array:
        return frozen(self._measurement.intervals.edges)

    @property
    def sep_units(self) -> str:
        """The unit of separations; empty if the positions are not angles."""
        return self._measurement.intervals.units

    @property
    def patch_centers(self) -> Array:
        """Rows of x, y, z, which are unit vectors on the sphere."""
        return frozen(self._measurement.patch_centres)

    def select(
        self, statistic: str | None = None, tracer1: str | None = None, tracer2: str | None = None
    ) -> Array:
        """Return the numbers of the rows that match."""
        chosen = np.ones(len(self.value), bool)
        for name, wanted in (("statistic", statistic), ("tracer1", tracer1), ("tracer2", tracer2)):
            if wanted is not None:
                check_choice(name, wanted, dict.fromkeys(getattr(self, name)[chosen].tolist()))
                chosen &= getattr(self, name) == wanted
        return np.flatnonzero(chosen)

    def _kind(self, kind: str | None) -> str:
        if kind is None:
            return "jackknife" if len(self.jackknife_samples) else "shot"
        check_choice("the kind of covariance", kind, COVARIANCES)
        if kind != "shot" and not len(self.jackknife_samples):
            raise InputError(f"there is no {kind} covariance, because the run had only one patch")
        return kind

    def bootstrap_samples(self, draws: int = _BOOTSTRAP_DRAWS, seed: int = 0) -> Array:
        """Return the values for patches drawn with replacement, one row per draw."""
        self._kind("bootstrap")
        check_integer("draws", draws, 2, 10**6)
        return bootstrap_samples(self._measurement.fits, draws, seed)

    def _resamples(self, kind: str, fits: Sequence[Fit] | None = None) -> tuple[Array, float]:
        """Return samples, and the factor that turns their scatter into the covariance."""
        if kind == "bootstrap":
            return bootstrap_samples(fits or self._measurement.fits, _BOOTSTRAP_DRAWS, 0), 1 / (
                _BOOTSTRAP_DRAWS - 1
            )
        samples = (
            self.jackknife_samples
            if fits is None
            else jackknife_samples(fits, self._measurement.jackknife)
        )
        return samples, 1 - 1 / len(samples)

    def covariance(self, kind: str | None = None, *, rows: ArrayLike | None = None) -> Array:
        """Return the ``jackknife``, ``shot`` or ``bootstrap`` covariance of all or some rows.

        The default is the jackknife, or the shot noise if the run had one patch.
        """
        kind = self._kind(kind)
        chosen = np.arange(len(self.value))[slice(None) if rows is None else np.asarray(rows)]
        if kind != "shot":
            samples, factor = self._resamples(kind)
            return scatter(samples[:, chosen], factor)
        measurement = self._measurement
        covariance = shot_covariance(measurement.noise_correlations, measurement.fits, chosen)
        undetermined = np.isnan(self.value[chosen])
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        return covariance

    def _error(self, kind: str | None, fits: Sequence[Fit] | None) -> Array:
        kind = self._kind(kind)
        if kind == "shot":
            correlations, fits = (
                self._measurement.noise_correlations,
                fits or self._measurement.fits,
            )
            return np.sqrt(np.concatenate([shot_variance(correlations, fit) for fit in fits]))
        samples, factor = self._resamples(kind, fits)
        return np.sqrt(factor * len(samples) * samples.var(axis=0))

    def error(self, kind: str | None = None) -> Array:
        """Return the square root of the diagonal of `covariance`, without building it."""
        return np.where(np.isnan(self.value), np.nan, self._error(kind, None))

    def binned(self) -> dict[str, Array]:
        """Return the standard binned estimate (eq. 1) as columns.

        They are ``tracer1``, ``tracer2``, ``statistic``, ``sep``, ``value``,
        ``shot_error``, ``mean_sep``, ``log_mean_sep`` (exp of the mean log),
        ``weight`` and ``npairs``. For more, use ``resolve(basis="bin")``.
        """
        return self._measurement.binned()

    def predict(self, theory: Any) -> Array:
        """Return the expectation of each row (eq. 7) over the survey's own pairs.

        ``theory`` is a function of separation or a table ``(sep, xi)``, or a
        mapping to those from ``statistic`` or ``(tracer1, tracer2, statistic)``.
        Imaginary parts and ``gamma_x`` default to zero, and other missing rows to NaN.
        """
        return np.concatenate([expectation(fit, theory) for fit in self._measurement.fits])

    def curve(
        self,
        sep: ArrayLike,
        statistic: str | None = None,
        tracer1: str | None = None,
        tracer2: str | None = None,
        *,
        errors: str | None = None,
    ) -> tuple[Array, Array]:
        """Return the fitted function and its error at any separations in the range.

        The default statistic is the first. ``errors`` is as for `covariance`.
        """
        basis = self._measurement.basis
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
            (sums, n)
            for sums in self._measurement.sums
            for n in range(len(sums.pairing.statistics))
        ]
        sums, number = owners[rows[0] // basis.size]
        fit = Fit(sums, basis, basis.rows(where.ravel()))
        value, error = (
            x.reshape(-1, *where.shape)[number] for x in (fit.values(), self._error(errors, [fit]))
        )
        return value, error

    def resolve(
        self,
        *,
        basis: str | CustomBasis | None = None,
        min_sep: float | None = None,
        max_sep: float | None = None,
        nbins: int | None = None,
        nodes: Sequence[float] | None = None,
        jackknife: str | None = None,
    ) -> Result:
        """Solve the stored sums again, without the catalogue.

        The basis may be of no higher degree than the run's. The limits and
        nodes must be among `edges`, and ``nbins`` must divide the intervals.
        """
        from .diagnostics import diagnose

        if basis is not None and not isinstance(basis, CustomBasis):
            check_choice("basis", basis, DEGREES)
        jackknife = jackknife or self._measurement.jackknife
        check_choice("jackknife", jackknife, JACKKNIVES)
        kept = kept_edges(self.edges, min_sep, max_sep, nbins, nodes)
        measurement = replace(self._measurement.regrouped(basis, kept), jackknife=jackknife)
        result = solve(measurement, self._metadata)
        notes = diagnose(result, np.inf)
        is_unchanged = (
            measurement.basis.name == self.basis
            and kept[0] == 0
            and kept[-1] == len(self.edges) - 1
        )
        if self._metadata["method"] == "tree" and not is_unchanged:
            notes.append(
                "the tolerance was set for the run's own basis and range; in others the tree's "
                "error is larger"
            )
        for note in notes:
            warnings.warn(note, LstpfWarning, stacklevel=2)
        edges = {"min_sep": None, "max_sep": None, "nbins": None, "nodes": result.edges.tolist()}
        configuration = (
            self._metadata["configuration"]
            | edges
            | {"basis": result.basis, "jackknife": jackknife}
        )
        metadata = {key: value for key, value in self._metadata.items() if key != "verification"}
        metadata |= {
            "configuration": configuration,
            "fingerprint": {},
            "warnings": [*metadata["warnings"], *notes],
        }
        return replace(result, _metadata=metadata)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the HDF5 file that `load` reads."""
        from .file import write

        check_writable(Path(path), overwrite=overwrite)
        write(self, Path(path), overwrite)


def solve(measurement: Measurement, metadata: dict[str, Any]) -> Result:
    value = np.concatenate([fit.values() for fit in measurement.fits])
    has_patches = len(measurement.patch_labels) > 1
    samples = (
        jackknife_samples(measurement.fits, measurement.jackknife)
        if has_patches
        else np.empty((0, len(value)))
    )
    return Result(
        **measurement.labels(),
        value=value,
        jackknife_samples=samples,
        _measurement=measurement,
        _metadata=metadata,
    )


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result from its HDF5 file."""
    from .file import read

    return read(Path(path))
