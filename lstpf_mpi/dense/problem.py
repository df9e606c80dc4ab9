"""A small catalogue in memory, seen as one real vector x of all its field components.

Each statistic of a pair is a bilinear form in the components of its two
points, taken along the geodesic; so is the field's covariance.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..catalog.rows import ReadOptions
from ..domain.inputs.request import Request, find_tracers
from ..domain.inputs.space import make_intervals
from ..domain.inputs.survey import read_survey
from ..domain.inputs.tracers import make_pairings
from ..estimate.theory import find_curve
from ..model.basis import Basis, make_basis
from ..model.fields import POSITION, REAL, WEIGHT, Field
from ..model.geometry import Geometry
from ..model.pairing import Pairing
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import InputError, LstpfWarning

Variance = ArrayLike | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class Points:
    field: Field
    positions: Array
    weights: Array
    values: Array  # [point, component]
    rows: Array  # each point's place among its catalogue's usable rows

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: Any) -> Points:
        return Points(
            self.field,
            self.positions[chosen],
            self.weights[chosen],
            self.values[chosen],
            self.rows[chosen],
        )

    @property
    def components(self) -> int:
        return int(self.values.shape[1])

    def turns(self, offsets: Array, geometry: Geometry) -> Array:
        """Return the matrices that take each point's components to the frame of its offset."""
        if self.components == 1:
            return np.ones((len(self), 1, 1))
        angle = self.field.spin * geometry.bearings(self.positions, offsets)
        cos, sin = np.cos(angle), np.sin(angle)
        return np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2)


@dataclass(frozen=True)
class Problem:
    basis: Basis
    pairing: Pairing
    sets: list[Points]  # one for an auto-correlation, else two

    def distances(self, first: Points, second: Points) -> Array:
        from scipy.spatial.distance import cdist

        return np.asarray(cdist(first.positions, second.positions))

    def in_range(self, distances: Array) -> Array:
        low, high = self.basis.intervals.thresholds[[0, -1]]
        return np.asarray((distances >= low) & (distances < high) & (distances > 1e-30 * high))

    def turns(self, first: Points, second: Points) -> tuple[Array, Array]:
        """Return both ends' matrices for some pairs, listed point by point."""
        offsets, geometry = second.positions - first.positions, self.basis.intervals.geometry
        return first.turns(offsets, geometry), second.turns(offsets, geometry)

    def field_covariance(self, first: Points, second: Points, theory: Any) -> Array:
        """Return the covariance of two sets' components, without the noise."""
        pairing = Pairing(first.field, second.field, 0)
        sep = self.basis.intervals.sep_at_distance(self.distances(first, second)).ravel()
        local = np.zeros((len(sep), first.components, second.components))
        for statistic in pairing.statistics:
            curve = find_curve(theory, first.field.name, second.field.name, statistic)
            if curve is None:
                raise InputError(f"the theory lacks {statistic} for {pairing.label}")
            shape = pairing.form(statistic)
            # At zero separation there is no direction, and only the isotropic part remains.
            is_isotropic = first.field.spin == second.field.spin and np.array_equal(
                shape, np.eye(len(shape))
            )
            values = np.zeros(len(sep))
            values[sep > 0] = curve(sep[sep > 0])
            is_needed = (sep == 0).reshape(len(first), -1) & ~(
                (first.rows[:, None] == second.rows) & pairing.auto
            )
            if is_isotropic and is_needed.any():
                values[is_needed.ravel()] = curve(np.zeros(1))
            local += values[:, None, None] * shape / np.sum(shape**2)
        if not np.isfinite(local).all():
            raise InputError(
                "the theory must be finite at every separation in the catalogue, in the "
                "range or not"
            )
        i, j = np.divmod(np.arange(len(sep)), len(second))
        turn1, turn2 = self.turns(first[i], second[j])
        blocks = (turn1.transpose(0, 2, 1) @ local @ turn2).reshape(
            len(first), len(second), first.components, -1
        )
        return blocks.transpose(0, 2, 1, 3).reshape(len(first) * first.components, -1)

    def covariance(self, theory: Any, variance: Any) -> Array:
        """Return the covariance of x: the theory between points, and their variances at each."""
        starts = np.cumsum([0, *(points.values.size for points in self.sets)])
        covariance = np.empty((starts[-1], starts[-1]))
        for a, first in enumerate(self.sets):
            for row in range(0, len(first), 64):
                some = first[row : row + 64]
                top = starts[a] + row * first.components
                for b in range(a, len(self.sets)):
                    skipped = row if a == b else 0
                    block = self.field_covariance(some, self.sets[b][skipped:], theory)
                    left = starts[b] + skipped * first.components
                    covariance[top : top + len(block), left : starts[b + 1]] = block
                    covariance[left : starts[b + 1], top : top + len(block)] = block.T
        np.fill_diagonal(covariance, self._variances(variance))
        return covariance

    def _variances(self, variance: Any) -> Array:
        is_pair = len(self.sets) == 2 and isinstance(variance, tuple) and len(variance) == 2
        diagonal = []
        for points, given in zip(
            self.sets, variance if is_pair else [variance] * len(self.sets), strict=True
        ):
            each = (
                np.average(np.mean(points.values**2, axis=1), weights=points.weights)
                if given is None
                else given
            )
            each = np.asarray(each, dtype=float)
            if each.shape not in ((), (len(points),)) or not np.all(
                np.isfinite(each) & (each >= 0)
            ):
                raise InputError(
                    "variance must be a non-negative number, or one for each of the "
                    f"{len(points)} usable rows"
                )
            diagonal.append(
                np.repeat(np.broadcast_to(each, len(points))[points.rows], points.components)
            )
        return np.concatenate(diagonal)


def load_problem(request: Request, most_points: int, purpose: str) -> Problem:
    team, report, settings = Team(), Reporter(), request.settings
    tracers = find_tracers(team, request)
    is_unfit = any(each.kind.is_counts or each.catalog.bin_column is not None for each in tracers)
    if is_unfit or len(tracers) > 1 + bool(settings.pairs):
        raise InputError(
            f"{purpose} takes one or two scalar or spin fields, without counts or tomographic bins"
        )
    basis = make_basis(settings.basis, make_intervals(tracers, settings))
    too_many = f"{purpose} takes up to {most_points:,} points in all"
    reading = ReadOptions(settings.strict, False, most_points, too_many)
    survey = read_survey(team, tracers, basis.intervals, reading, report)
    if sum(survey.sizes) > most_points:
        raise InputError(too_many)
    for message in report.warnings:
        warnings.warn(message, LstpfWarning, stacklevel=3)
    (pairing,) = make_pairings(survey.fields, survey.tracer_names, settings, basis.degree)
    if pairing.first != survey.fields[0]:
        raise InputError(f"{purpose} needs the scalar catalogue first, and the spin field second")
    sets = [
        Points(
            field,
            rows[:, POSITION],
            rows[:, WEIGHT],
            rows[:, REAL : REAL + field.components] / rows[:, WEIGHT, None],
            np.arange(len(rows)),
        )
        for field, rows in zip(survey.fields, survey.points, strict=True)
    ]
    return Problem(basis, pairing, sets)
