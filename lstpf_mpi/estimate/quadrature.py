"""Sums over the survey's pairs of any smooth function of separation."""

import numpy as np

from ..arrays import Array, gauss_legendre
from ..intervals import Intervals

_ORDER = 16


def pair_quadrature(intervals: Intervals, moments: Array) -> tuple[Array, Array]:
    """Return points of u, and weights per interval, that stand in for the pairs.

    The weights follow an endless uniform survey, times the polynomial that
    makes them reproduce the measured ``moments[interval, power]``. So they are
    exact for polynomials in u up to the highest power.
    """
    u, weights = gauss_legendre(_ORDER)
    lengths = intervals.length(intervals.sep_within(u))
    exponent = intervals.dimensions - (intervals.spacing == "linear")
    uniform = weights * (lengths / lengths[:, -1:]) ** exponent
    powers = u[:, None] ** np.arange(moments.shape[1])
    legendre = np.polynomial.legendre.legvander(2 * u - 1, moments.shape[1] - 1)
    system = np.einsum("im,ki,in->kmn", powers, uniform, legendre)
    coefficients = np.linalg.solve(system, moments[..., None])[..., 0]
    return u, uniform * (coefficients @ legendre.T)
