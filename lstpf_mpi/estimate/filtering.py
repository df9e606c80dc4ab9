"""Integrating a fitted function against filters, and the error of doing so with few intervals."""

from dataclasses import replace

import numpy as np

from ..model.basis import Basis, make_basis
from ..model.filters import Filters
from ..model.filters.base import Term
from ..model.intervals import RADIANS_PER, Intervals
from ..support.arrays import Array, gauss_legendre
from .normal import NormalMatrix, project
from .quadrature import pair_quadrature

_FEWEST_PIECES = 600  # into which the range is cut for integrals, with four points in each
_FIRST_INTERVALS, _MOST_INTERVALS, _MOST_ROUNDS = 8, 400, 60
NODE_ERROR = 0.05  # in shot-noise sigma: what a run's own choice of nodes aims at


def angle_quadrature(intervals: Intervals, u: Array, weights: Array) -> tuple[Array, Array]:
    """Turn a rule in u into angles and weights in radians, with a row for each interval."""
    unit, step = RADIANS_PER[intervals.units], 1e-5
    slopes = (intervals.sep_within(u + step) - intervals.sep_within(u - step)) / (2 * step)
    return intervals.sep_within(u) * unit, slopes * unit * weights


def filter_rows(basis: Basis, filters: Filters, term: Term) -> Array:
    """Return the map from a statistic's parameters to its part in each mode."""
    intervals, (nodes, weights) = basis.intervals, gauss_legendre(4)
    pieces = 2 * -(-_FEWEST_PIECES // (2 * len(intervals)))  # even, as a kernel may jump halfway
    u = ((np.arange(pieces)[:, None] + nodes) / pieces).ravel()
    theta, steps = angle_quadrature(intervals, u, np.tile(weights, pieces) / pieces)
    weighted = term.kernel(theta.ravel()).reshape(-1, *theta.shape) * steps
    moments = weighted @ u[:, None] ** np.arange(basis.degree + 1)
    rows = term.factor * np.array([project(basis, each) for each in moments])
    if term.at_mode:
        columns, entries = basis.rows(filters.modes)
        rows[np.arange(len(rows))[:, None], columns] += term.at_mode * entries
    return rows


def unresolved_shares(basis: Basis, weight_moments: Array, terms: list[Term]) -> Array:
    """Return what each interval adds to (error / sigma)**2 of each mode, as [mode, interval].

    With endless intervals a mode would weight each pair by D, its filter over the density of
    pairs. The fit takes the part of D that the basis can follow. For noise, the rest is its error.
    """
    u, pairs = pair_quadrature(basis.intervals, weight_moments)
    theta, steps = angle_quadrature(basis.intervals, *gauss_legendre(len(u)))
    matrix, powers = (
        NormalMatrix(basis, weight_moments, weight_moments[:, 0], 1e-13),
        u[:, None] ** np.arange(basis.degree + 1),
    )
    pairs, lost, kept = np.where(pairs > 0, pairs, np.nan), 0.0, 0.0
    for term in terms:
        weighted = term.factor * term.kernel(theta.ravel()).reshape(-1, *theta.shape) * steps
        parameters = matrix.solve(np.column_stack([project(basis, x) for x in weighted @ powers]))
        fitted = np.einsum("kqn,kqi->nki", parameters[basis.parameters], basis.pieces @ powers.T)
        lost += np.nansum((weighted / pairs - fitted) ** 2 * pairs, axis=2)
        kept += np.nansum(fitted**2 * pairs, axis=(1, 2))
    return np.asarray(lost / np.maximum(kept, 1e-300)[:, None])


def _even_pairs(intervals: Intervals) -> Array:
    """Return the moments of the weights of an endless survey."""
    u, weights = gauss_legendre(16)
    theta, steps = angle_quadrature(intervals, u, weights)
    return np.asarray(theta * steps @ u[:, None] ** np.arange(7))


def intervals_for(whole: Intervals, filters: Filters) -> Intervals:
    """Cut a range into about the fewest cubic intervals that resolve some filters."""
    intervals = whole.divided(_FIRST_INTERVALS)
    for _ in range(_MOST_ROUNDS):
        basis, moments = make_basis("cubic", intervals), _even_pairs(intervals)
        shares = np.concatenate(
            [unresolved_shares(basis, moments, terms) for terms in filters.outputs.values()]
        )
        if shares.sum(axis=1).max() <= NODE_ERROR**2 or len(intervals) == _MOST_INTERVALS:
            break
        # An interval's share goes as this power of its width; new edges give each an equal one.
        wanted = np.maximum(shares.max(axis=0), 1e-6 * shares.max()) ** (1 / (2 * basis.degree + 3))
        places = np.r_[0, np.cumsum(np.sqrt(wanted))]
        growth = np.clip(
            (shares.sum(axis=1).max() / NODE_ERROR**2) ** (0.25 / (basis.degree + 1)), 1.03, 2
        )
        count = min(int(len(intervals) * growth) + 1, _MOST_INTERVALS)
        t = np.interp(np.linspace(0, places[-1], count + 1), places, whole.t(intervals.edges))
        # Few digits, so that machines agree on the edges, and users can type them.
        edges = np.array([float(f"{edge:.5g}") for edge in whole.sep(t[1:-1])])
        intervals = replace(whole, edges=np.unique(np.r_[whole.edges[[0, -1]], edges]))
    return intervals
