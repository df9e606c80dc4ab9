"""The shot-noise covariance of all of a run's values.

A value sums products of two objects' fields. Two such sums are correlated
through the pairs that both hold, in either order:

    Cov(ab, cd) = (r_ac r_bd + r_ad r_bc) sqrt(N_ab N_cd).

Here r is the correlation of two fields' noise on one object, and N the noise
channel. For fields on different objects r is 0, which leaves each pairing's own N.
"""

from collections.abc import Sequence

import numpy as np

from ..model.fields import Field
from ..model.pairing import Pairing
from ..support.arrays import Array
from .fit import Fit
from .normal import dense_rows

# By the names of two fields that share objects: r as [patch, one's component, the other's].
NoiseCorrelations = dict[tuple[str, str], Array]

_DIRECTIONS = 2 * np.pi * np.arange(49) / 49  # enough to average four factors of spin 12


def matrix_power(matrices: Array, exponent: float) -> Array:
    """Raise symmetric matrices to a power, leaving out the directions in which they vanish."""
    sizes, axes = np.linalg.eigh(matrices)
    is_positive = sizes > 1e-12 * np.abs(sizes).max(axis=-1, keepdims=True)
    powers = np.where(is_positive, sizes, 1.0) ** exponent * is_positive
    return np.asarray((axes * powers[..., None, :]) @ axes.swapaxes(-1, -2))


def _turns(field: Field) -> Array:
    """Return the maps from a field's components to those along each direction of a pair."""
    cos, sin = np.cos(field.spin * _DIRECTIONS), np.sin(field.spin * _DIRECTIONS)
    turns = np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2)
    return turns[:, : field.components]


def _correlation(correlations: NoiseCorrelations, a: Field, b: Field) -> Array | None:
    """Return r as [patch, direction, a's component, b's], or None if it is zero."""
    if a == b:
        matrices = np.eye(2)[None]
    elif (a.name, b.name) in correlations:
        matrices = correlations[a.name, b.name]
    elif (b.name, a.name) in correlations:
        matrices = correlations[b.name, a.name].swapaxes(1, 2)
    else:
        return None
    return np.asarray(_turns(a) @ matrices[:, None] @ _turns(b).swapaxes(1, 2))


def _unit_forms(pairing: Pairing) -> Array:
    forms = np.array([pairing.form(statistic) for statistic in pairing.statistics])
    # An auto-correlation holds each pair in one order only.
    return np.asarray(forms / np.sqrt(pairing.first.components * (1 + pairing.auto)))


def _patch_shares(fit: Fit) -> Array:
    weights = fit.sums.by_patch[..., fit.pairing.channels[fit.weight_channel].start]
    by_patch = np.maximum(weights.sum(axis=2) @ [1.0, 0.5], 0)
    return by_patch / by_patch.sum() if by_patch.any() else by_patch


def _coupling(correlations: NoiseCorrelations, one: Fit, other: Fit) -> Array:
    """Return r_ac r_bd + r_ad r_bc for each statistic of one pairing and each of another."""
    a, b, c, d = (end for fit in (one, other) for end in (fit.pairing.first, fit.pairing.second))
    forms, other_forms = _unit_forms(one.pairing), _unit_forms(other.pairing)
    # Seen from its other end, a pair points the opposite way.
    reversed_forms = other_forms.swapaxes(1, 2) * (-1) ** (c.spin + d.spin)
    coupling = np.zeros((len(forms), len(other_forms)))
    for with_a, with_b, their_forms in ((c, d, other_forms), (d, c, reversed_forms)):
        at_a, at_b = _correlation(correlations, a, with_a), _correlation(correlations, b, with_b)
        if at_a is not None and at_b is not None:
            shares = np.sqrt(_patch_shares(one) * _patch_shares(other)) / len(_DIRECTIONS)
            at_a, at_b = (np.broadcast_to(x, (len(shares), *x.shape[1:])) for x in (at_a, at_b))
            both = np.einsum("p,pnac,pnbd->abcd", shares, at_a, at_b)
            coupling += np.einsum("sab,abcd,tcd->st", forms, both, their_forms)
    return coupling


def _own_coupling(correlations: NoiseCorrelations, fit: Fit) -> Array:
    names = fit.pairing.first.name, fit.pairing.second.name
    if names in correlations or names[::-1] in correlations:
        return _coupling(correlations, fit, fit)
    forms = np.array([fit.pairing.form(statistic) for statistic in fit.pairing.statistics])
    return np.asarray(np.einsum("sab,tab->st", forms, forms) / fit.pairing.first.components)


def _root(fit: Fit) -> Array:
    """Return G, whose columns are each interval's, such that G G' is `Fit.shot_block`."""
    basis, powers = fit.basis, np.arange(fit.basis.degree + 1)
    noise = fit.pairing.noise_share * fit.channel(fit.sums.total, "noise")
    # Like pairings get like roots if those are taken for polynomials that are orthonormal in u.
    from_orthonormal = np.linalg.cholesky(1 / (1 + powers[:, None] + powers))
    to_orthonormal = np.linalg.inv(from_orthonormal)
    moments = to_orthonormal @ noise[:, powers[:, None] + powers] @ to_orthonormal.T
    roots = basis.pieces @ from_orthonormal @ matrix_power(moments, 0.5)
    solved = fit.matrix.solve(dense_rows(fit.rows, basis.size).T)
    return np.einsum("kqn,kqm->nkm", solved[basis.parameters], roots).reshape(solved.shape[1], -1)


def shot_variance(correlations: NoiseCorrelations, fit: Fit) -> Array:
    factors = np.maximum(np.diag(_own_coupling(correlations, fit)), 0)
    return np.asarray(fit.shot_variance() * np.repeat(factors, len(fit.rows[0])))


def shot_covariance(correlations: NoiseCorrelations, fits: Sequence[Fit], chosen: Array) -> Array:
    """Return the covariance of some of the fits' values, which are numbered end to end."""
    size, start, parts = len(fits[0].rows[0]), 0, []
    for fit in fits:
        stop = start + size * len(fit.pairing.statistics)
        if len(members := np.flatnonzero((chosen >= start) & (chosen < stop))):
            parts.append((fit, members, *np.divmod(chosen[members] - start, size)))
        start = stop

    covariance = np.zeros((len(chosen), len(chosen)))
    for number, (fit, members, statistics, rows) in enumerate(parts):
        coupling = _own_coupling(correlations, fit)[np.ix_(statistics, statistics)]
        covariance[np.ix_(members, members)] = coupling * fit.shot_block()[np.ix_(rows, rows)]
        for other, its_members, its_statistics, its_rows in parts[:number] if correlations else ():
            coupling = _coupling(correlations, fit, other)[np.ix_(statistics, its_statistics)]
            if coupling.any():
                block = coupling * (_root(fit)[rows] @ _root(other)[its_rows].T)
                covariance[np.ix_(members, its_members)] = block
                covariance[np.ix_(its_members, members)] = block.T
    return covariance
