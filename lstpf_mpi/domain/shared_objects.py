"""Measuring how the noise of two fields is correlated on the objects that both have."""

import itertools

import numpy as np

from ..engines.cells.forest import OwnedPoints
from ..engines.tiling import Tiling
from ..estimate.shot import NoiseCorrelations, matrix_power
from ..model.fields import IMAG, POSITION, REAL, WEIGHT, Field
from ..model.intervals import Intervals
from ..parallel.team import Team
from ..support.arrays import Array
from .inputs.survey import Survey
from .matching import add_products, number_objects

# Two points are one object within this many radians, or in flat space this share of the lowest
# edge. That lets one catalogue hold its positions in single precision.
_SAME_ON_SPHERE, _SAME_IF_FLAT = 1e-6, 1e-4
_LEAST_SHARE = 0.01  # of a field's noise; less may be chance, and changes no error bar
_LEAST_CHI_SQUARED = 30.0  # independent values pass this once in 200,000
_SORTING_AXIS = np.array([0.58, 0.67, 0.46])  # shorter than 1, and along no grid of pixels


def _may_share(survey: Survey, a: int, b: int) -> bool:
    first, second = survey.fields[a], survey.fields[b]
    if survey.tracer_names[a] == survey.tracer_names[b]:
        return first.has_randoms  # bins have rows of their own, but may share randoms
    return first.is_counts == second.is_counts


def _matching_radius(intervals: Intervals) -> float:
    lowest = float(intervals.distance(intervals.edges[intervals.edges > 0][0]))
    return (
        min(_SAME_ON_SPHERE, lowest / 100)
        if intervals.geometry.is_on_sky and intervals.geometry.dimensions == 2
        else _SAME_IF_FLAT * lowest
    )


def _noisy_values(field: Field, points: Array) -> Array:
    values = points[:, REAL : IMAG + 1].copy()
    if field.has_randoms:
        values[:, 0] -= points[:, WEIGHT]
    return values


def _sum_tile(fields: list[Field], by_field: list[Array], radius: float, counts: Array) -> Array:
    """Return the products and squares of `add_products` for one tile, and add to the counts."""
    positions = np.concatenate([points[:, POSITION] for points in by_field])
    along = positions @ _SORTING_AXIS
    order = np.argsort(along)
    objects = number_objects(positions.take(order, axis=0), along[order], radius)
    by_object = np.argsort(objects, kind="stable")
    order = order[by_object]
    numbers = np.repeat(np.arange(len(fields)), list(map(len, by_field)))
    values = np.concatenate(list(map(_noisy_values, fields, by_field)))
    products, squares = sums = np.zeros((2, len(fields), len(fields), 2, 2))
    values = values.take(order, axis=0)
    add_products(objects[by_object], numbers[order], values, products, squares, counts)
    return sums


def measure_noise_correlations(
    team: Team, survey: Survey, owned: list[OwnedPoints], tiling: Tiling, intervals: Intervals
) -> NoiseCorrelations:
    fields, count = survey.fields, len(survey.fields)
    candidates = [
        pair for pair in itertools.combinations(range(count), 2) if _may_share(survey, *pair)
    ]
    if not candidates:
        return {}
    with team.together():
        sums, objects = np.zeros((2, count, count, 2, 2)), np.zeros((count, count))
        power = np.zeros((count, count, len(tiling.patch_labels)))
        involved, radius = set(np.ravel(candidates)), _matching_radius(intervals)
        by_tile = [each.tiles(release=False) for each in owned]
        for tile in np.flatnonzero(sum(each.counts for each in owned)):
            by_field = [
                next(by_tile[n]) if n in involved and each.counts[tile] else each.points[:0]
                for n, each in enumerate(owned)
            ]
            of_tile = _sum_tile(fields, by_field, radius, objects)
            sums += of_tile
            power[:, :, tiling.patches[tile]] += np.trace(of_tile[1], axis1=2, axis2=3)
    products, squares = team.allreduce(sums)
    team.allreduce(power)
    team.allreduce(objects)

    correlations = {}
    for a, b in candidates:
        shared, whole = power[[a, b], [b, a]], power[[a, b], [a, b]]
        whitening = matrix_power(squares[[a, b], [b, a]], -0.5)
        on_shared = whitening[0] @ products[a, b] @ whitening[1]
        is_significant = np.sum(on_shared**2) * objects[a, b] > _LEAST_CHI_SQUARED
        if is_significant and np.any(shared.sum(axis=1) > _LEAST_SHARE * whole.sum(axis=1)):
            dilution = np.sqrt((shared / np.where(whole > 0, whole, 1)).prod(axis=0))
            correlations[fields[a].name, fields[b].name] = dilution[:, None, None] * on_shared
    return correlations
