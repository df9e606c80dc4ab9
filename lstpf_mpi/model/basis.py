"""Interpolation schemes that are linear in their values (Tessore 2018, eq. 4)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import InputError
from .intervals import Intervals

DEGREES = {"bin": 0, "linear": 1, "cubic": 3}
MAX_FUNCTIONS = 500


@dataclass(frozen=True)
class CustomBasis:
    """Any interpolation that is linear in its values.

    Parameters
    ----------
    functions
        Maps an array of n separations to the (n, len(sep)) interpolation
        matrix, X of eq. 4.
    sep
        The separation at which each value is reported, rising.
    degree
        On each of the run's intervals, every function is replaced by a
        polynomial of this degree, 0 to 3. That is exact for piecewise
        polynomials. For other functions use many intervals, and read the
        remaining error from ``Result.basis_error``.

    Examples
    --------
    >>> power_law = CustomBasis(lambda sep: (sep[:, None] / 5) ** -0.8, sep=[5.0], degree=1)
    >>> amplitudes = correlate("shear.fits", min_sep=2, max_sep=16, nbins=30, basis=power_law).value
    """

    functions: Callable[[Array], ArrayLike]
    sep: ArrayLike
    degree: int = 3

    def __post_init__(self) -> None:
        sep = np.asarray(self.sep, dtype=float)
        if self.degree not in range(4):
            raise InputError(f"a custom basis has degree 0 to 3, not {self.degree!r}")
        if sep.ndim != 1 or not 0 < len(sep) <= MAX_FUNCTIONS or not np.all(np.diff(sep) > 0):
            raise InputError(f"a custom basis needs 1 to {MAX_FUNCTIONS} rising values of sep")


@dataclass(frozen=True, eq=False)
class Basis:
    """Piecewise polynomials, of which a few consecutive ones are non-zero in each interval.

    The fit is made for their coefficients, the *parameters*. These are the
    reported values, except for the cubic spline, whose B-splines keep A banded.
    """

    name: str
    intervals: Intervals
    sep: Array
    first: Array  # the first parameter of each interval
    pieces: Array  # [interval, parameter from the first, power of u]
    error: float = 0.0

    @property
    def degree(self) -> int:
        return int(self.pieces.shape[2] - 1)

    @property
    def size(self) -> int:
        return len(self.sep)

    @property
    def parameters(self) -> Array:
        """The numbers of the parameters that act in each interval."""
        return self.first[:, None] + np.arange(self.pieces.shape[1])

    @property
    def jump(self) -> int:
        """The order of the lowest derivative that is discontinuous between intervals."""
        if self.name != "custom":
            return self.degree
        steps = self.pieces[1:, :, 0] - self.pieces[:-1].sum(axis=2)
        return 0 if np.abs(steps).max(initial=0) > 1e-4 * np.abs(self.pieces).max() else 1

    def rows(self, sep: Array) -> tuple[Array, Array]:
        """Return the design matrix at some separations, as column numbers and entries."""
        index, u = self.intervals.locate(sep)
        powers = u[:, None] ** np.arange(self.degree + 1)
        return self.parameters[index], np.einsum("nqm,nm->nq", self.pieces[index], powers)

    def value_rows(self) -> tuple[Array, Array]:
        """Return the map from the parameters to the reported values, as `rows` does."""
        if self.name == "cubic":
            return self.rows(self.sep)
        return np.arange(self.size)[:, None], np.ones((self.size, 1))


def _pieces_through(u: Array, samples: Array) -> Array:
    """Return the polynomials through ``samples[interval, point of u, function]``."""
    return np.einsum("mi,kiq->kqm", np.linalg.inv(np.vander(u, increasing=True)), samples)


def _chebyshev_points(count: int) -> Array:
    return (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def _cubic(intervals: Intervals) -> Basis:
    from scipy.interpolate import BSpline

    count = len(intervals)
    if count < 3:
        raise InputError(f"the cubic basis needs at least 3 intervals, not {count}")
    t = intervals.t(intervals.edges)
    knots = np.r_[[t[0]] * 4, t[2:-2], [t[-1]] * 4]  # not-a-knot: the second nodes are skipped
    u = _chebyshev_points(4)
    design = BSpline.design_matrix((t[:-1, None] + np.diff(t)[:, None] * u).ravel(), knots, 3)
    first = np.clip(np.arange(count) - 1, 0, count - 3)
    return Basis(
        "cubic",
        intervals,
        intervals.edges,
        first,
        _pieces_through(u, design.data.reshape(count, 4, 4)),
    )


def _custom(custom: CustomBasis, intervals: Intervals) -> Basis:
    sep = np.array(custom.sep, dtype=float)

    def sample(u: Array) -> Array:
        where = intervals.sep_within(u).ravel()
        matrix = np.asarray(custom.functions(where), dtype=float)
        if matrix.shape != (len(where), len(sep)) or not np.isfinite(matrix).all():
            raise InputError(
                f"a custom basis must return finite values of shape {(len(where), len(sep))} "
                f"for {len(where)} separations; it returned shape {matrix.shape}"
            )
        return matrix.reshape(len(intervals), len(u), len(sep))

    u = _chebyshev_points(custom.degree + 1)
    pieces = _pieces_through(u, sample(u))
    probes = np.linspace(1e-6, 1 - 1e-6, 33)
    truth = sample(probes)
    fitted = np.einsum("kqm,im->kiq", pieces, probes[:, None] ** np.arange(custom.degree + 1))
    peaks = np.maximum(np.abs(truth).max(axis=(0, 1)), np.finfo(float).tiny)
    error = float((np.abs(fitted - truth).max(axis=(0, 1)) / peaks).max())
    return Basis("custom", intervals, sep, np.zeros(len(intervals), int), pieces, error)


def make_basis(kind: str | CustomBasis, intervals: Intervals) -> Basis:
    if isinstance(kind, CustomBasis):
        return _custom(kind, intervals)
    if kind == "cubic":
        return _cubic(intervals)
    first = np.arange(len(intervals))
    if kind == "bin":
        return Basis(kind, intervals, intervals.centres, first, np.ones((len(first), 1, 1)))
    hats = np.tile([[1.0, -1.0], [0.0, 1.0]], (len(first), 1, 1))
    return Basis(kind, intervals, intervals.edges, first, hats)
