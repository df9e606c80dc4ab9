"""Choosing between exact summation and the tree, and the frame that both work in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..domain.decomposition import Tiling
from ..domain.loops import largest_sizes
from ..domain.plan import estimate_work, leaf_radii, neighbouring_tiles
from ..domain.survey import Survey
from ..model.basis import Basis
from ..model.fields import Field, Pairing
from ..model.intervals import Intervals
from ..parallel.team import Team
from ..support.arrays import Array
from .cells.forest import Method, Style
from .kernels import blocks, frames
from .kernels.tables import length_scale, make_tables
from .tree import opening

SUGGESTED_TOLERANCE = 0.1
_TREE_MUST_SAVE = 0.2  # of the evaluations, to be worth its approximation
_HIGHEST_SINGLE_SPIN = 4  # cos(dec)**-spin must fit single precision
_WIDEST_SINGLE_RANGE = 1e10  # of flat coordinates over max_sep


@dataclass(frozen=True)
class Strategy:
    rule: opening.Rule | None
    single: bool
    tile_pairs: Array
    pairs: float  # in range, estimated
    costs: Array  # of each tile pair, in evaluations by the kernel


def exact_style(team: Team, survey: Survey, intervals: Intervals) -> Style:
    rotation = None
    if intervals.on_sphere and any(field.spin for field in survey.fields):
        with team.together():
            poles = frames.candidate_poles()
            approach = np.max(
                [frames.closest_approach(points, poles) for points in survey.points], axis=0
            )
        team.allreduce(approach, "MAX")
        rotation = team.on_root(lambda: frames.rotation_to_clear_poles(approach))

    with team.together():
        peaks = np.array([largest_sizes(points) for points in survey.points])
    team.allreduce(peaks, "MAX")
    for row, field in zip(peaks, survey.fields, strict=True):
        if field.kind == "contrast":  # both columns are weights, and meet in the noise
            row[:] = row.max()
    weights, values = 2.0 ** -np.frexp(peaks)[1].T.astype(float)
    return Style(
        intervals.geometry,
        blocks.EXACT_LANES,
        False,
        rotation,
        length_scale(intervals),
        weights,
        values,
    )


def make_method(
    style: Style, intervals: Intervals, rule: opening.Rule | None, single: bool
) -> Method:
    if rule is not None:
        style = replace(style, lanes=blocks.TREE_LANES, single=single)
    return Method(style, make_tables(intervals, single=style.single), rule)


def choose_strategy(
    tiling: Tiling,
    fields: Sequence[Field],
    pairings: Sequence[Pairing],
    basis: Basis,
    tolerance: float | None,
) -> Strategy:
    """Use the tree if a tolerance allows it and it saves work. Runs on rank 0."""
    intervals = basis.intervals
    field_pairs = [
        (fields.index(pairing.first), fields.index(pairing.second)) for pairing in pairings
    ]
    tile_pairs = neighbouring_tiles(tiling, intervals.reach)
    pairs, costs = estimate_work(tiling, tile_pairs, field_pairs, intervals, None)
    exact = Strategy(None, False, tile_pairs, float(pairs.sum()), costs)
    if not tolerance:
        return exact

    checked = field_pairs[:: len(field_pairs) // 32 + 1]
    fullness = np.min(
        [opening.fullness(intervals, tiling.pilots[a], tiling.pilots[b]) for a, b in checked],
        axis=0,
    )
    spin = max(field.spin for field in fields)
    values = basis.size * sum(len(pairing.statistics) for pairing in pairings)
    rule = opening.tree_rule(
        intervals,
        tolerance,
        degree=basis.degree,
        jump=basis.jump,
        spin=spin,
        values=values,
        fullness=fullness,
    )
    limits = opening.cell_limits(intervals, rule)
    tree_costs = estimate_work(tiling, tile_pairs, field_pairs, intervals, limits)[1]
    if tree_costs.sum() >= (1 - _TREE_MUST_SAVE) * costs.sum():
        return exact
    leaves = leaf_radii(tiling, blocks.TREE_LANES, intervals.dimensions)
    typical_leaf = float(np.median(leaves[tiling.counts.any(axis=0)]))
    single = opening.single_precision_suffices(intervals, tolerance, typical_leaf)
    single &= (
        spin <= _HIGHEST_SINGLE_SPIN and tiling.radii.max() < _WIDEST_SINGLE_RANGE * intervals.reach
    )
    return Strategy(rule, bool(single), tile_pairs, exact.pairs, tree_costs)
