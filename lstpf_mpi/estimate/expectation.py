"""The expectation of the estimate for a given two-point function (Tessore 2018, eq. 7)."""

from typing import Any

import numpy as np

from ..support.arrays import Array
from .fit import Fit
from .normal import project
from .quadrature import pair_quadrature
from .theory import find_curve


def expectation(fit: Fit, theory: Any) -> Array:
    """Return NaN for the statistics that the theory does not cover."""
    fit = fit.along_sep
    pairing, intervals = fit.pairing, fit.basis.intervals
    u, weights = pair_quadrature(
        intervals, fit.sums.total.moments[:, pairing.channels[fit.weight_channel]]
    )
    sep, powers = intervals.sep_within(u), u[:, None] ** np.arange(fit.basis.degree + 1)
    expected = []
    for statistic in pairing.outputs:
        curve = find_curve(theory, pairing.first.name, pairing.second.name, statistic)
        b = project(fit.basis, (weights * (np.nan if curve is None else curve(sep))) @ powers)
        expected.append(fit.matrix.read(fit.rows, b[:, None])[:, 0])
    return np.concatenate(expected)
