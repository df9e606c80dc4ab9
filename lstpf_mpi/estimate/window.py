"""The linear map from a two-point function to the expected values."""

import numpy as np

from ..support.arrays import Array
from .fit import Fit
from .normal import apply_rows, dense_rows
from .quadrature import pair_quadrature


def pair_window(fit: Fit) -> tuple[Array, Array]:
    """Return separations that stand in for the pairs, and each row's weight at each."""
    basis = fit.basis
    moments = fit.sums.total.moments[:, fit.pairing.channels[fit.weight_channel]]
    u, weights = pair_quadrature(basis.intervals, moments)
    sep = basis.intervals.sep_within(u).ravel()
    # The inverse of A is symmetric, so it can act on the rows, which are few.
    duals = fit.matrix.solve(dense_rows(fit.rows, basis.size).T)
    window = apply_rows(basis.rows(sep), duals).T * weights.ravel()
    return sep, np.where(fit.matrix.determines(fit.rows)[:, None], window, np.nan)


def table_window(fit: Fit, table_sep: Array) -> Array:
    """Return the window on a table, read by a cubic through its nearest four rows."""
    sep, window = pair_window(fit)
    x, table_x = (np.log(each) if table_sep[0] > 0 else each for each in (sep, table_sep))
    first = np.clip(np.searchsorted(table_x, x) - 2, 0, len(table_x) - 4)
    nearest = table_x[first[:, None] + np.arange(4)]
    found = np.zeros((len(table_sep), len(window)))
    for n in range(4):
        others = np.delete(nearest, n, axis=1)
        shares = ((x[:, None] - others) / (nearest[:, n, None] - others)).prod(axis=1)
        np.add.at(found, first + n, (window * shares).T)
    return found.T
