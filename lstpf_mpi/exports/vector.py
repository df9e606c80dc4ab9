"""What the formats share: the columns of an export, and the rows that a likelihood can use."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ..estimate.gaussian import Spectra
from ..model.intervals import RADIANS_PER
from ..model.statistics import parity_odd
from ..results.derived import DerivedSolution
from ..results.reference import fields_of
from ..results.solution import Solution
from ..support.arrays import Array
from ..support.errors import InputError
from .names import roles_of

DataType = TypeVar("DataType")


@dataclass
class ExportRequest:
    """A result with the choices for its export, which gathers the warnings."""

    solution: Solution
    covariance_kind: str
    nz: dict[str, Array]
    naming: str
    spectra: Spectra | None = None
    has_windows: bool = True  # not once the values are corrected for a theory
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def roles(self) -> dict[str, str]:
        return roles_of(self.solution)

    @cached_property
    def error(self) -> Array:
        return self.solution.error(self.covariance_kind, self.spectra)

    @cached_property
    def bin_columns(self) -> dict[str, Array]:
        """Each row's edges, mean separations and pairs; none unless the basis is ``bin``."""
        if self.solution.basis != "bin" or isinstance(self.solution, DerivedSolution):
            return {}
        edges, binned = self.solution.edges, self.solution.measurement.binned()
        shape = self.solution.value.shape
        return {
            "sep_min": np.resize(edges[:-1], shape),
            "sep_max": np.resize(edges[1:], shape),
            **{name: binned[name] for name in ("mean_sep", "log_mean_sep", "weight", "npairs")},
        }

    @cached_property
    def sep(self) -> Array:
        """The separation at which each row is exported."""
        if self.naming == "txpipe" and self.bin_columns:
            means = self.bin_columns["log_mean_sep"]
            return np.where(np.isfinite(means), means, self.solution.sep)
        return self.solution.sep

    def arcmin(self, sep: Array) -> Array:
        return sep * (RADIANS_PER[self.solution.sep_units] / RADIANS_PER["arcmin"])

    def members(self, role: str) -> list[str]:
        return [name for name in self.roles if self.roles[name] == role]


@dataclass(frozen=True)
class DataVector(Generic[DataType]):
    """The rows that a likelihood can use, grouped by type, and their covariance."""

    groups: list[tuple[DataType, Array]]
    covariance: Array


def data_vector(
    request: ExportRequest, types: dict[tuple[str, str], DataType]
) -> DataVector[DataType]:
    """``types`` has the format's type for each statistic and role of the first tracer."""
    solution, warn = request.solution, request.warnings.append
    if not solution.sep_units or any(
        each.components == 2 and each.spin != 2 for each in fields_of(solution)
    ):
        raise InputError(
            "this format holds angular correlations of spin-2 and scalar fields; use --format table"
        )
    wanted = ~np.isin(solution.statistic, parity_odd())
    usable = wanted & np.isfinite(solution.value) & np.isfinite(request.error)
    masks = {
        name: (solution.statistic == statistic) & np.isin(solution.tracer1, request.members(role))
        for (statistic, role), name in types.items()
    }
    if (unknown := wanted & ~np.any(list(masks.values()), axis=0)).any():
        raise InputError(
            f"this format has no place for {solution.statistic[unknown][0]}; use --format table"
        )
    if not usable.any():
        raise InputError("every value or its error is NaN, so there is nothing to export")
    if lost := np.count_nonzero(wanted & ~usable):
        warn(f"{lost} values are left out, because they or their errors are NaN")
    groups = [
        (name, rows) for name, mask in masks.items() if len(rows := np.flatnonzero(mask & usable))
    ]
    kind, patches = request.covariance_kind, len(solution.jackknife_samples)
    covariance = solution.covariance(
        kind, rows=np.concatenate([rows for _, rows in groups]), spectra=request.spectra
    )
    if kind in ("jackknife", "bootstrap") and patches <= len(covariance) + 2:
        warn(f"a covariance of {len(covariance)} values from {patches} patches cannot be inverted")
    if missing := [name for name in request.roles if name not in request.nz]:
        warn(
            f"there is no n(z) for {', '.join(missing)}, which a likelihood will need; give "
            "it with --nz"
        )
    return DataVector(groups, covariance)
