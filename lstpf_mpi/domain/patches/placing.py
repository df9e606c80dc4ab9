"""Jackknife patches: the regions nearest to each of some centres."""

import numpy as np

from ...model.geometry import Geometry
from ...support.arrays import Array
from ..loops import nearest_centres, widest_axis

_ITERATIONS = 24
_PULL = 0.7  # of a light patch's centre towards a heavy neighbour


def nearest(points: Array, centres: Array, count: int = 1) -> Array:
    return nearest_centres(points, np.ascontiguousarray(centres), count)


def _sum_by(labels: Array, vectors: Array, count: int) -> Array:
    return np.column_stack([np.bincount(labels, column, count) for column in vectors.T])


def centroids(
    positions: Array, weights: Array, labels: Array, count: int, geometry: Geometry
) -> Array:
    """Return the weighted middle of each label's points; NaN where there are none."""
    totals = np.bincount(labels, weights, count)[:, None]
    middles = _sum_by(labels, positions * weights[:, None], count) / np.where(totals > 0, totals, 1)
    return np.where(totals > 0, geometry.nearest_positions(middles), np.nan)


def bisect(positions: Array, weights: Array, parts: int) -> Array:
    """Label the points by compact groups of near-equal weight, none empty if that can be."""
    labels = np.zeros(len(positions), int)
    pending = [(np.arange(len(positions)), 0, parts)]
    while pending:
        members, first, count = pending.pop()
        if count == 1 or len(members) <= 1:
            labels[members] = first
            continue
        coordinates = positions.take(members, axis=0)
        members = members[np.argsort(coordinates[:, widest_axis(coordinates)], kind="stable")]
        left = count // 2
        running = np.cumsum(weights[members])
        cut = int(np.searchsorted(running - weights[members] / 2, running[-1] * left / count))
        spare = len(members) >= count
        cut = min(max(cut, left if spare else 1), len(members) - (count - left if spare else 1))
        pending += [(members[:cut], first, left), (members[cut:], first + left, count - left)]
    return labels


def find_centres(positions: Array, weights: Array, count: int, geometry: Geometry) -> Array:
    """Place centres so that their patches are compact and of near-equal weight.

    Bisection gives equal weights, but not regions nearest to a centre. From
    there, each step moves the centres towards their patch's middle, as k-means
    does, and towards heavier neighbours. The most even arrangement is kept.
    """
    count = min(count, len(positions))
    labels = bisect(positions, weights, count)
    centres = centroids(positions, weights, labels, count, geometry)
    if count == 1:
        return centres
    # A middle can fall in a gap of the footprint, so start from the point nearest to it.
    by_distance = np.lexsort((((positions - centres[labels]) ** 2).sum(axis=1), labels))
    centres = positions[by_distance[np.searchsorted(labels[by_distance], np.arange(count))]]
    best, least_spread = centres, np.inf
    for step in range(_ITERATIONS):
        own, rival = nearest(positions, centres, 2).T.astype(int)
        loads = np.bincount(own, weights, count)
        if loads.std() < least_spread:
            best, least_spread = centres, loads.std()
        middles = centroids(positions, weights, own, count, geometry)
        borders, border = (
            np.unique(own * count + rival, return_inverse=True)
            if count > 256
            else (np.arange(count**2), own * count + rival)
        )
        a, b = np.divmod(borders, count)
        shared = np.bincount(border, weights, len(borders))
        # Moving both centres towards the heavier one moves their border into it.
        pull = (centres[b] - centres[a]) * (
            shared * (loads[b] - loads[a]) / np.maximum(loads[a] + loads[b], 1e-100) ** 2
        )[:, None]
        tidying = np.nan_to_num(middles - centres) * 0.7 * (1 - step / _ITERATIONS) ** 2
        centres = geometry.nearest_positions(
            centres + tidying + 2 * _PULL * (_sum_by(a, pull, count) + _sum_by(b, pull, count))
        )
    return best
