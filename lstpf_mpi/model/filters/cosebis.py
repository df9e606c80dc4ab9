"""Logarithmic COSEBIs (Schneider, Eifler & Krause 2010), in square radians.

The filters are polynomials in z = log(theta / min_sep). Their usual monomials lose every digit of
double precision, so they are built here from Legendre polynomials.
"""

import numpy as np
from numpy.polynomial import legendre

from ...support.arrays import Array, gauss_legendre
from .base import Filters, e_and_b

MOST_MODES = 60
_QUADRATURE = 200


def _coefficients(width: float, count: int) -> Array:
    """Return the Legendre coefficients of T+ on a range of z, with a column for each mode."""
    u, weights = gauss_legendre(_QUADRATURE)
    polynomials = legendre.legvander(2 * u - 1, count + 1)
    # In this basis the filters' norm, with weight e**z, is the plain one.
    weights = weights * np.exp(width * (u - 1))
    weights /= weights.sum()
    upper = np.linalg.qr(np.sqrt(weights)[:, None] * polynomials, mode="r")
    orthonormal = np.linalg.inv(upper * np.sign(np.diag(upper))[:, None])
    conditions = (weights * np.exp(np.outer([1, 3], width * (u - 1)))) @ polynomials @ orthonormal
    modes = np.zeros((count + 2, count))
    for n in range(count):
        # Mode n + 1 has degree n + 2. It meets both conditions, and is orthogonal to earlier ones.
        known = np.column_stack([conditions.T, modes[:, :n]])[: n + 3]
        last = np.linalg.qr(known, mode="complete")[0][:, -1]
        modes[: n + 3, n] = last * np.sign(last[-1])
    return np.asarray(orthonormal @ modes)


def cosebis(low: float, high: float, count: int) -> Filters:
    width = np.log(high / low)
    coefficients = _coefficients(width, count)
    # T- less T+ is an integral from min_sep, and so smooth that a longer series holds it.
    degree = count + 40 + int(6 * width)
    nodes, (v, weights) = gauss_legendre(degree + 1)[0], gauss_legendre(_QUADRATURE)
    lags = width * nodes[:, None] * (v - 1)
    kernel = 4 * width * nodes[:, None] * weights * (np.exp(2 * lags) - 3 * np.exp(4 * lags))
    inner = legendre.legvander(2 * nodes[:, None] * v - 1, count + 1)
    differences = legendre.legfit(
        2 * nodes - 1, np.einsum("zy,zyp->zp", kernel, inner) @ coefficients, degree
    )

    def series(theta: Array, terms: Array) -> Array:
        return np.asarray(
            theta
            * (legendre.legvander(2 * np.log(theta / low) / width - 1, len(terms) - 1) @ terms).T
        )

    def plus(theta: Array) -> Array:
        return series(theta, coefficients)

    def minus(theta: Array) -> Array:
        return plus(theta) + series(theta, differences)

    return Filters("n", np.arange(1.0, count + 1), e_and_b("cosebis", plus, minus))
