"""The normal equations (Tessore 2018, eq. 6), kept in banded form."""

import functools
from collections.abc import Callable

import numpy as np

from ..model.basis import Basis
from ..support.arrays import Array

Rows = tuple[Array, Array]  # a sparse matrix, as column numbers and entries of each row

_REFINEMENTS = 4
_PROBES = 3
_LARGEST_DENSE = 32  # up to here, a whole run solves in less time than scipy takes to import


def apply_rows(rows: Rows, vectors: Array) -> Array:
    columns, entries = rows
    return np.einsum("nq,nq...->n...", entries, vectors[columns])


def dense_rows(rows: Rows, size: int) -> Array:
    columns, entries = rows
    matrix = np.zeros((len(columns), size))
    np.put_along_axis(matrix, columns, entries, axis=1)
    return matrix


def project(basis: Basis, moments: Array) -> Array:
    """Return b from ``moments[interval, power]`` of the weighted products."""
    terms = np.einsum("kqm,km->kq", basis.pieces, moments[:, : basis.degree + 1])
    return np.bincount(basis.parameters.ravel(), terms.ravel(), basis.size)


def band_matrix(basis: Basis, moments: Array) -> Array:
    """Return X'WX from the weights' moments. Element (i, j) is at [bandwidth + i - j, j]."""
    powers = np.arange(basis.degree + 1)
    weighted = basis.pieces @ moments[:, powers[:, None] + powers]
    width = basis.pieces.shape[1]
    if width == basis.size:  # every interval fills the whole matrix
        terms = np.tensordot(weighted, basis.pieces, axes=([0, 2], [0, 2]))[None]
        parameters = basis.parameters[:1]
    else:
        terms, parameters = weighted @ basis.pieces.transpose(0, 2, 1), basis.parameters
    row, column = parameters[:, :, None], parameters[:, None, :]
    places = (width - 1 + row - column) * basis.size + column
    return np.bincount(places.ravel(), terms.ravel(), (2 * width - 1) * basis.size).reshape(
        -1, basis.size
    )


def band_times(band: Array, vectors: Array) -> Array:
    """Multiply a banded matrix into columns."""
    width, size = len(band) // 2, band.shape[1]
    product = np.zeros_like(vectors)
    for shift in range(-width, width + 1):
        columns = slice(max(-shift, 0), size - max(shift, 0))
        rows = slice(max(shift, 0), size + min(shift, 0))
        product[rows] += band[width + shift, columns, None] * vectors[columns]
    return product


def _solve_factorised(factors: Array, pivots: Array, width: int, vectors: Array) -> Array:
    from scipy.linalg import lapack

    return np.asarray(lapack.dgbtrs(factors, width, width, vectors, pivots)[0])


def _solver(band: Array) -> Callable[[Array], Array]:
    """Return the function that solves a banded system for some columns."""
    width, size = len(band) // 2, band.shape[1]
    if size <= _LARGEST_DENSE:
        return functools.partial(np.linalg.solve, band_times(band, np.eye(size)))
    from scipy.linalg import lapack

    factors, pivots, _ = lapack.dgbtrf(np.vstack([np.zeros((width, size)), band]), width, width)
    return functools.partial(_solve_factorised, factors, pivots, width)


class NormalMatrix:
    """A factorised A, which may be singular.

    A ridge the size of A's rounding error makes the factorisation safe, and
    iterative refinement takes its bias out again. What the ridge alone holds
    in place is A's null space; anything that depends on it is undetermined.
    """

    def __init__(self, basis: Basis, moments: Array, full_weights: Array, rounding: float) -> None:
        """``full_weights`` is each interval's weight before any patch was taken out of it."""
        self.band = band_matrix(basis, moments)
        width = len(self.band) // 2
        even = np.where(moments[:, :1] != 0, np.abs(full_weights[:, None]), 0) / np.arange(1, 8)
        nominal = band_matrix(basis, even)[width]
        self.scale = np.sqrt(np.where(nominal > 0, nominal, 1.0))[:, None]
        self.ridge = rounding * self.scale**2
        ridged = self.band.copy()
        ridged[width] += self.ridge[:, 0]
        self._ridged_solve = _solver(ridged)

        null = np.random.default_rng(0).standard_normal((basis.size, _PROBES)) / self.scale
        for _ in range(_REFINEMENTS):
            null = self._ridged_solve(self.ridge * null)
        self.null = null

    def solve(self, vectors: Array) -> Array:
        """Return the inverse of A times some columns."""
        solution = term = self._ridged_solve(vectors)
        for _ in range(_REFINEMENTS - 1):
            term = self._ridged_solve(self.ridge * term)
            solution = solution + term
        return solution

    def determines(self, rows: Rows) -> Array:
        """Tell which combinations of the parameters the pairs determine."""
        columns, entries = rows
        entries = np.where(
            np.abs(entries) > 1e-10 * np.abs(entries).max(axis=1, keepdims=True), entries, 0
        )
        leak = np.abs(apply_rows((columns, entries), self.null)).max(axis=1)
        return leak <= 1e-8 * apply_rows((columns, np.abs(entries)), 1 / self.scale)[:, 0]

    def read(self, rows: Rows, vectors: Array) -> Array:
        """Solve, and return the combinations ``rows`` of the solution; NaN if undetermined."""
        return np.where(
            self.determines(rows)[:, None], apply_rows(rows, self.solve(vectors)), np.nan
        )
