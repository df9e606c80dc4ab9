"""Planning the tree's work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support.arrays import Array
from ..base import Problem
from ..cells.forest import Forest, OwnedPoints, grow_forest
from ..cells.rule import OpeningRule
from ..kernels import blocks
from ..walking import WalkingEngine
from . import opening
from .proxies import ProxyMaker

# A tree's evaluation is charged this many exact ones, so it must save a fifth of them to be worth
# its approximation.
_EVALUATION_COST = 1.25
_HIGHEST_SINGLE_SPIN = 4  # cos(dec)**-spin must fit single precision
_WIDEST_SINGLE_RANGE = 1e10  # of flat coordinates over max_sep
_MOST_CHECKED_PAIRINGS = 32  # for thin intervals


def interval_fullness(problem: Problem) -> Array:
    """Return `opening.fullness`, at its lowest among the pairings."""
    pilots, pairs = problem.tiling.pilots, problem.field_pairs
    checked = pairs[:: len(pairs) // _MOST_CHECKED_PAIRINGS + 1]
    return np.asarray(
        np.min([opening.fullness(problem.intervals, pilots[a], pilots[b]) for a, b in checked], 0)
    )


def allows_single_precision(problem: Problem, tolerance: float) -> bool:
    tiling, intervals = problem.tiling, problem.intervals
    leaves = problem.tile_work.leaf_radii(blocks.TREE_LANES)
    typical_leaf = float(np.median(leaves[tiling.counts.any(axis=0)]))
    return bool(
        opening.single_precision_suffices(intervals, tolerance, typical_leaf)
        and max(field.spin for field in problem.fields) <= _HIGHEST_SINGLE_SPIN
        and tiling.radii.max() < _WIDEST_SINGLE_RANGE * intervals.reach
    )


class TreeEngine(WalkingEngine):
    name = "tree"

    def __init__(self, problem: Problem, tolerance: float, rule: OpeningRule) -> None:
        work, limits = problem.tile_work, opening.cell_limits(problem.intervals, rule)
        costs = _EVALUATION_COST * work.tree_evaluations(limits)
        super().__init__(problem, work.tile_pairs, costs, work.pairs)
        self.tolerance, self.rule = tolerance, rule
        single = allows_single_precision(problem, tolerance)
        self.block_format = replace(self.block_format, lanes=blocks.TREE_LANES, single=single)

    @classmethod
    def propose(cls, problem: Problem) -> TreeEngine | None:
        if not problem.tolerance:
            return None
        rule = opening.tree_rule(
            problem.intervals,
            problem.tolerance,
            degree=problem.basis.degree,
            jump=problem.basis.jump,
            spin=max(field.spin for field in problem.fields),
            values=problem.basis.size * sum(len(each.statistics) for each in problem.pairings),
            fullness=interval_fullness(problem),
        )
        return cls(problem, problem.tolerance, rule)

    def describe(self) -> str:
        return f"by the tree, to {self.tolerance:g} sigma"

    def measure_speed(self) -> float:
        return _EVALUATION_COST * super().measure_speed()

    @property
    def bytes_per_point(self) -> float:
        return 2 * super().bytes_per_point  # there are as many proxies as points

    def grow(self, points: Sequence[OwnedPoints], *, release: bool) -> Forest:
        add_proxies = ProxyMaker(self.block_format.geometry)
        return grow_forest(self.fields, points, self.block_format, add_proxies, release=release)
