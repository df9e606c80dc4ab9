"""The least-squares problem written out pair by pair, for any weight matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..catalog.description import Catalog, Source
from ..domain.inputs.request import make_request
from ..estimate.normal import dense_rows
from ..estimate.theory import Theory
from ..model.basis import CustomBasis
from ..support.arrays import Array, frozen
from ..support.errors import InputError
from .problem import Problem, Variance, load_problem

MAX_POINTS = 2000
MAX_PRODUCTS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class PairTable:
    """The vector y and the matrix X of Tessore (2018), eqs. 3 to 5; from `pair_table`.

    Attributes
    ----------
    first, second, pair_sep
        For each pair in range, its two usable rows and its separation.
    y, weights
        The products and their usual weights: all pairs for the first
        statistic, then for the next.
    X
        The interpolation matrix, with a row for each product.
    statistic, sep
        What each column of X stands for, in the order of `correlate`'s rows.

    Examples
    --------
    >>> points = {"x": [0, 1, 3, 4], "y": [0, 2, 1, 4], "k": [0.3, -0.1, 0.2, -0.4]}
    >>> table = pair_table(points, nodes=[1, 6])
    >>> len(table.y)
    6
    """

    first: Array
    second: Array
    pair_sep: Array
    y: Array
    weights: Array
    X: Array
    statistic: Array
    sep: Array
    _problem: Problem = field(kw_only=True)

    def sigma(self, theory: Theory, variance: Variance | None = None) -> Array:
        """Return the covariance of y for a Gaussian field; see `gaussian_covariance`.

        >>> sigma = table.sigma(lambda sep: 0.05 / (1 + sep), variance=0.1)
        """
        problem = self._problem
        covariance = problem.covariance(theory, variance)
        first, second = problem.sets[0][self.first], problem.sets[-1][self.second]
        offset = 0 if problem.pairing.auto else problem.sets[0].values.size
        ends = []
        for points, start, turns in zip(
            (first, second), (0, offset), problem.turns(first, second), strict=True
        ):
            ends.append(
                (
                    start + points.rows[:, None] * points.components + np.arange(points.components),
                    turns,
                )
            )

        def between(a: int, b: int) -> Array:
            """Return the covariance of end a of every pair with end b of every other."""
            (places1, turns1), (places2, turns2) = ends[a], ends[b]
            raw = covariance[places1[:, :, None, None], places2]
            return np.asarray(np.einsum("pac,pcqd,qbd->abpq", turns1, raw, turns2, optimize=True))

        forms = np.array(
            [problem.pairing.form(statistic) for statistic in problem.pairing.statistics]
        )
        size = len(self.first)
        sigma = np.zeros((len(forms), size, len(forms), size))
        # Isserlis: Cov(ab, cd) = <ac><bd> + <ad><bc>.
        for straight, crossed, other_forms in (
            (between(0, 0), between(1, 1), forms),
            (between(0, 1), between(1, 0), forms.transpose(0, 2, 1)),
        ):
            for s, a, b in np.argwhere(forms):
                for t, c, d in np.argwhere(other_forms):
                    sigma[s, :, t] += (
                        forms[s, a, b] * other_forms[t, c, d] * straight[a, c] * crossed[b, d]
                    )
        return sigma.reshape(len(self.y), -1)

    def _square(self, name: str, matrix: ArrayLike) -> Array:
        array = np.asarray(matrix, dtype=float)
        if array.shape != (len(self.y),) * 2 or not np.isfinite(array).all():
            raise InputError(
                f"{name} must be a finite matrix of shape {(len(self.y),) * 2}, not {array.shape}"
            )
        return array

    def _estimator(self, weighted: Array) -> Array:
        """Return the map from y to the estimate, given X'W; NaN where that is undetermined."""
        matrix = weighted @ self.X
        scale = np.sqrt(np.abs(np.diag(matrix)))
        scale = np.where(scale > 1e-9 * scale.max(), scale, np.inf)
        scaled = matrix / np.outer(scale, scale)
        inverse = np.linalg.pinv(scaled, rcond=1e-12)
        estimator = inverse / np.outer(scale, scale) @ weighted
        estimator[np.abs(inverse @ scaled - np.eye(len(matrix))).max(axis=1) > 1e-6] = np.nan
        return np.asarray(estimator)

    def solve(
        self, weights: ArrayLike | None = None, sigma: ArrayLike | None = None
    ) -> tuple[Array, Array | None]:
        """Return the estimate (eq. 6) and, given Sigma, its covariance (eq. 8).

        ``weights`` is the matrix W or its diagonal; by default the usual weights.

        >>> value, covariance = table.solve(table.weights / table.pair_sep, sigma)
        """
        weights = self.weights if weights is None else np.asarray(weights, dtype=float)
        is_diagonal = weights.shape == self.y.shape and np.isfinite(weights).all()
        estimator = self._estimator(
            self.X.T * weights if is_diagonal else self.X.T @ self._square("weights", weights)
        )
        return estimator @ self.y, None if sigma is None else estimator @ self._square(
            "sigma", sigma
        ) @ estimator.T

    def solve_optimal(self, sigma: ArrayLike) -> tuple[Array, Array]:
        """Return the estimate for W = inverse of Sigma, and its covariance, the inverse of A.

        >>> value, covariance = table.solve_optimal(sigma)
        """
        from scipy.linalg import LinAlgError, cho_factor, cho_solve

        sigma = self._square("sigma", sigma)
        try:
            estimator = self._estimator(cho_solve(cho_factor(sigma), self.X).T)
        except LinAlgError:
            raise InputError(
                "sigma is not positive definite; the variance must exceed the theory at "
                "zero separation"
            ) from None
        return estimator @ self.y, estimator @ sigma @ estimator.T


def pair_table(
    catalog: Catalog | Source,
    catalog2: Catalog | Source | None = None,
    *,
    min_sep: float | None = None,
    max_sep: float | None = None,
    nbins: int | None = None,
    nodes: Sequence[float] | None = None,
    sep_units: str | None = None,
    basis: str | CustomBasis = "linear",
    spacing: str = "log",
    metric: str = "arc",
    strict: bool = False,
) -> PairTable:
    """List the pairs of a small problem, to solve it with a full weight matrix.

    The arguments are as for `gaussian_covariance`. The limits are 2,000 points,
    and 10,000 products: pairs in range times statistics.

    >>> points = {"x": [0, 1, 3, 4], "y": [0, 2, 1, 4], "k": [0.3, -0.1, 0.2, -0.4]}
    >>> pair_table(points, nodes=[1, 6]).X.shape
    (6, 2)
    """
    request = make_request(catalog, catalog2, locals())
    return _list_pairs(load_problem(request, MAX_POINTS, "pair_table"))


def _list_pairs(problem: Problem) -> PairTable:
    basis, statistics = problem.basis, problem.pairing.statistics
    distances = problem.distances(problem.sets[0], problem.sets[-1])
    in_range = problem.in_range(distances)
    i, j = np.nonzero(np.triu(in_range) if problem.pairing.auto else in_range)
    if (
        not 0 < len(i) * len(statistics) <= MAX_PRODUCTS
        or basis.size * len(statistics) > MAX_PRODUCTS // 10
    ):
        raise InputError(
            f"pair_table takes 1 to {MAX_PRODUCTS:,} products and up to {MAX_PRODUCTS // 10:,} "
            "values; here are "
            f"{len(i):,} pairs in range and {basis.size:,} values, for each of "
            f"{len(statistics)} statistics"
        )
    first, second, sep = (
        problem.sets[0][i],
        problem.sets[-1][j],
        basis.intervals.sep_at_distance(distances[i, j]),
    )
    turned = [
        np.einsum("pab,pb->pa", turns, points.values)
        for turns, points in zip(problem.turns(first, second), (first, second), strict=True)
    ]
    y = np.concatenate(
        [
            np.einsum("pa,ab,pb->p", turned[0], problem.pairing.form(name), turned[1])
            for name in statistics
        ]
    )
    design = dense_rows(basis.rows(sep), basis.size) @ np.linalg.inv(
        dense_rows(basis.value_rows(), basis.size)
    )
    weights = np.tile(first.weights * second.weights, len(statistics))
    labels = np.repeat(statistics, basis.size), np.tile(basis.sep, len(statistics))
    columns = (i, j, sep, y, weights, np.kron(np.eye(len(statistics)), design), *labels)
    return PairTable(*map(frozen, columns), _problem=problem)  # type: ignore[call-arg]
