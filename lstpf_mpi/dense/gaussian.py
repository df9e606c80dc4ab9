"""The covariance of the estimate for a Gaussian field (Tessore 2018, eq. 8), by traces.

Each element of b is a quadratic form, x'Mx / 2, so Cov(b_n, b_m) is
tr(M_n C M_m C) / 2, with C the covariance of x. Sigma is never formed. With
the points sorted into compact groups, the block of M_n between two groups is
zero for all but a few n.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..catalog.description import Catalog, Source
from ..domain.inputs.request import make_request
from ..domain.patches.placing import bisect
from ..estimate.normal import NormalMatrix, apply_rows
from ..estimate.theory import Theory
from ..model.basis import CustomBasis
from ..parallel.report import duration
from ..support.arrays import Array
from ..support.errors import InputError, LstpfWarning
from .problem import Points, Problem, Variance, load_problem

MAX_POINTS = 8000
MAX_VALUES = 300
_GROUP_POINTS = 128
_LONG_SECONDS = 30
_STRIP_BYTES = 4e8

Group = tuple[int, Points, slice]  # the set, some of its points, and their place in x
Block = tuple[slice, slice, Array, Array]  # rows, columns, which M, and their blocks


def _grouped(problem: Problem) -> tuple[Problem, list[Group]]:
    sets, groups, start = [], [], 0
    for number, points in enumerate(problem.sets):
        labels = bisect(points.positions, np.ones(len(points)), -(-len(points) // _GROUP_POINTS))
        sets.append(points[np.argsort(labels, kind="stable")])
        for label in np.unique(labels):
            members = points[labels == label]
            groups.append((number, members, slice(start, start + members.values.size)))
            start += members.values.size
    return replace(problem, sets=sets), groups


def _pairs(problem: Problem, first: Points, second: Points) -> tuple[Array, Array, Array, Array]:
    """Return the pairs in range: their two points, separation and weight."""
    distances = problem.distances(first, second)
    i, j = np.nonzero(problem.in_range(distances))
    return (
        i,
        j,
        problem.basis.intervals.sep_at_distance(distances[i, j]),
        first.weights[i] * second.weights[j],
    )


def _blocks(problem: Problem, strip: list[Group], groups: list[Group]) -> Iterator[Block]:
    """Yield the non-zero blocks of every M in the rows of some groups."""
    basis, pairing = problem.basis, problem.pairing
    forms = np.array([pairing.form(statistic) for statistic in pairing.statistics])
    for own in strip:
        for other in (group for group in groups if pairing.auto or group[0] != own[0]):
            is_swapped = own[0] > other[0]
            first, second = (other[1], own[1]) if is_swapped else (own[1], other[1])
            i, j, sep, weights = _pairs(problem, first, second)
            if not len(sep):
                continue
            columns, entries = basis.rows(sep)
            used = np.arange(columns.min(), columns.max() + 1)
            design = np.zeros((len(used), len(first), 1, len(second), 1))
            design[columns - used[0], i[:, None], 0, j[:, None], 0] = weights[:, None] * entries
            turn1, turn2 = problem.turns(first[i], second[j])
            turned = np.zeros(
                (len(forms), 1, len(first), first.components, len(second), second.components)
            )
            turned[:, 0, i, :, j, :] = np.einsum(
                "pac,sab,pbd->pscd", turn1, forms, turn2, optimize=True
            )
            stack = (turned * design).reshape(-1, first.values.size, second.values.size)
            numbers = (np.arange(len(forms))[:, None] * basis.size + used).ravel()
            yield (
                own[2],
                other[2],
                numbers,
                np.ascontiguousarray(stack.transpose(0, 2, 1)) if is_swapped else stack,
            )


def _span(strip: list[Group]) -> slice:
    return slice(strip[0][2].start, strip[-1][2].stop)


def _times(blocks: Any, count: int, rows: slice, right: Array) -> Array:
    """Return some rows of every M times a matrix."""
    product = np.zeros((count, rows.stop - rows.start, right.shape[1]))
    for own, other, numbers, stack in blocks:
        terms = (stack.reshape(-1, stack.shape[2]) @ right[other]).reshape(
            len(numbers), -1, right.shape[1]
        )
        for number, term in zip(numbers, terms, strict=True):
            product[number, own.start - rows.start : own.stop - rows.start] += term
    return product


def _covariance_of_b(problem: Problem, groups: list[Group], covariance: Array) -> Array:
    count = problem.basis.size * len(problem.pairing.statistics)
    group_size = max(group[1].values.size for group in groups)
    per_strip = max(int(np.sqrt(_STRIP_BYTES / 8 / count) / group_size), 1)
    strips = [groups[start : start + per_strip] for start in range(0, len(groups), per_strip)]
    traces, start = np.zeros((count, count)), time.perf_counter()
    for number, strip in enumerate(strips):
        rows, held = _span(strip), list(_blocks(problem, strip, groups))
        for other in strips[number:]:
            forth = _times(held, count, rows, covariance[:, _span(other)])
            back = (
                forth
                if other is strip
                else _times(
                    _blocks(problem, other, groups), count, _span(other), covariance[:, rows]
                )
            )
            term = forth.reshape(count, -1) @ back.transpose(0, 2, 1).reshape(count, -1).T
            traces += term if other is strip else term + term.T
            if number == 0 and other is strips[min(1, len(strips) - 1)]:
                # Two pairs of strips have taken three products, of one for each two in any order.
                seconds = (time.perf_counter() - start) / 3 * len(strips) ** 2
                if seconds > _LONG_SECONDS:
                    message = f"gaussian_covariance will take about {duration(seconds)}"
                    warnings.warn(message, LstpfWarning, stacklevel=4)
    return traces / 2


def _normal_matrix(problem: Problem, groups: list[Group]) -> NormalMatrix:
    intervals = problem.basis.intervals
    moments = np.zeros((len(intervals), 2 * problem.basis.degree + 1))
    for _, first, _ in (group for group in groups if group[0] == 0):
        _, _, sep, weights = _pairs(problem, first, problem.sets[-1])
        index, u = intervals.locate(sep)
        for power in range(moments.shape[1]):
            moments[:, power] += np.bincount(index, weights * u**power, len(intervals))
    if not moments.any():
        raise InputError("no pairs lie in the range; check its units")
    moments /= 2 if problem.pairing.auto else 1
    return NormalMatrix(problem.basis, moments, moments[:, 0], 1e-13)


def gaussian_covariance(
    catalog: Catalog | Source,
    catalog2: Catalog | Source | None = None,
    *,
    theory: Theory,
    variance: Variance | None = None,
    min_sep: float | None = None,
    max_sep: float | None = None,
    nbins: int | None = None,
    nodes: Sequence[float] | None = None,
    sep_units: str | None = None,
    basis: str | CustomBasis = "linear",
    spacing: str = "log",
    metric: str = "arc",
    strict: bool = False,
) -> Array:
    """Return the covariance of `correlate`'s values for a Gaussian field (eq. 8).

    It holds shot noise, sample variance and their mixed term, for these very
    positions and weights. The limits are 8,000 points and 300 values.

    Parameters
    ----------
    catalog, catalog2
        Scalar or spin fields, as for `correlate`.
    theory
        As for `Result.predict`, at all separations in the catalogue, in the
        range or not. Two catalogues also need each one's own correlations.
    variance
        The whole variance of one component of a value, noise included: a
        number, one per usable row, or a tuple of those for two catalogues. By
        default, each catalogue's weighted mean square.
    min_sep, max_sep, nbins, nodes, sep_units, basis, spacing, metric, strict
        As for `correlate`.

    Examples
    --------
    >>> points = {"x": [0, 1, 3, 4], "y": [0, 2, 1, 4], "k": [0.3, -0.1, 0.2, -0.4]}
    >>> gaussian_covariance(points, theory=lambda sep: 0.05 / (1 + sep), nodes=[1, 6]).shape
    (2, 2)
    """
    request = make_request(catalog, catalog2, locals())
    problem, groups = _grouped(load_problem(request, MAX_POINTS, "gaussian_covariance"))
    return _covariance(problem, groups, theory, variance)


def _covariance(
    problem: Problem, groups: list[Group], theory: Theory, variance: Variance | None
) -> Array:
    basis, statistics = problem.basis, len(problem.pairing.statistics)
    if basis.size * statistics > MAX_VALUES:
        raise InputError(
            f"gaussian_covariance takes up to {MAX_VALUES} values, not {basis.size * statistics}"
        )
    matrix, rows = _normal_matrix(problem, groups), basis.value_rows()
    estimator = np.kron(np.eye(statistics), apply_rows(rows, matrix.solve(np.eye(basis.size))))
    covariance = (
        estimator
        @ _covariance_of_b(problem, groups, problem.covariance(theory, variance))
        @ estimator.T
    )
    undetermined = np.tile(~matrix.determines(rows), statistics)
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    return np.asarray((covariance + covariance.T) / 2)
