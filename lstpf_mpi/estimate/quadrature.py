"""Sums over the survey's pairs of any smooth function of separation."""

import numpy as np

from ..model.intervals import Intervals
from ..support.arrays import Array, gauss_legendre

_ORDER = 16
_TILTS = 3


def pair_quadrature(intervals: Intervals, moments: Array) -> tuple[Array, Array]:
    """Return points of u, and weights per interval, that stand in for the pairs.

    The weights start as those of an endless uniform survey, and are tilted
    towards the smoothest density with the measured ``moments[interval, power]``.
    A last polynomial factor reproduces those, so the weights are exact
    for polynomials in u up to the highest power.
    """
    u, weights = gauss_legendre(_ORDER)
    lengths = intervals.length(intervals.sep_within(u))
    exponent = intervals.geometry.dimensions - intervals.is_projected
    exponent -= intervals.spacing == "linear"
    density = weights * (lengths / lengths[:, -1:]) ** exponent
    powers = u[:, None] ** np.arange(moments.shape[1])
    legendre = np.polynomial.legendre.legvander(2 * u - 1, moments.shape[1] - 1)
    for step in range(_TILTS + 1):
        system = np.einsum("im,ki,in->kmn", powers, density, legendre)
        correction = np.linalg.solve(system, moments[..., None])[..., 0] @ legendre.T
        if step < _TILTS:
            mean = moments[:, :1] / density.sum(axis=1, keepdims=True)
            density = density * np.exp(np.clip(correction / np.where(mean > 0, mean, 1) - 1, -1, 1))
    return u, density * correction
