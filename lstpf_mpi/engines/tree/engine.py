"""Planning the tree's work."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...model.band import Band
from ...support.arrays import Array
from ..base import PLANNED_ERROR, Problem
from ..cells.rule import OpeningRule
from ..cells.work import TileWork
from ..kernels import blocks
from ..resolution import MOST_INTERVALS
from ..walking import WalkingEngine
from . import opening
from .proxies import ProxyMaker

# Timed, in exact pairs: an evaluation with its share of the walk, and a point's proxies.
_EVALUATION_COST, _PROXY_COST = 0.8, 90.0
_IDEAL_COST = 0.48  # of an evaluation in `measure_rate`, where the kernels have nothing to wait for
_MUST_SAVE = 0.2  # of the evaluations, to be worth its approximation
_HIGHEST_SINGLE_SPIN = 4  # cos(dec)**-spin must fit single precision
_WIDEST_SINGLE_RANGE = 1e10  # of flat coordinates over max_sep

# Proxies follow coherent values, and keep the promise where a grid would err this many times more.
_TEXTURE_SLACK = 2.0
# Gaussian products have a kurtosis of up to 9. With far more, an interval's noise may be that of a
# few heavy pairs, and one that strays over an edge is too many. So its cells are opened as if it
# were all but empty.
_HEAVY_KURTOSIS, _FEWEST_HEAVY_PAIRS, _LUMPY_FULLNESS = 50.0, 1000, 1e-6


def _aim_for_texture(problem: Problem, band: Band) -> float:
    """Return the aim for white noise that makes cells fine enough for the fields' real power."""
    assert problem.texture is not None
    excess = problem.texture.of_values.max() / _TEXTURE_SLACK
    if excess <= 1 or len(problem.intervals) > MOST_INTERVALS:
        return float(problem.aim / max(excess, 1))
    aim = problem.error_law.equivalent_aim(
        band, problem.value_spectrum, _TEXTURE_SLACK * problem.aim
    )
    return min(aim, problem.aim)


def allows_single_precision(problem: Problem, tolerance: float) -> bool:
    tiling, intervals = problem.tiling, problem.intervals
    leaves = problem.sampled_work.leaf_radii(blocks.TREE_LANES)
    typical_leaf = float(np.median(leaves[tiling.counts.any(axis=0)]))
    return bool(
        opening.single_precision_suffices(intervals, tolerance, typical_leaf)
        and max(field.spin for field in problem.fields) <= _HIGHEST_SINGLE_SPIN
        and tiling.radii.max() < _WIDEST_SINGLE_RANGE * intervals.reach
    )


def _opening_rule(problem: Problem, band: Band, has_proxies: bool) -> OpeningRule:
    aim, fullness = problem.aim, problem.fullness
    if problem.texture:
        aim = _aim_for_texture(problem, band) if has_proxies else aim
        is_lumpy = problem.effective_pairs(_HEAVY_KURTOSIS) < _FEWEST_HEAVY_PAIRS
        fullness = np.where(is_lumpy, _LUMPY_FULLNESS, 1.0) * fullness
    rule = opening.tree_rule(
        band.of(problem.intervals),
        aim / PLANNED_ERROR,
        degree=problem.basis.degree,
        jump=problem.basis.jump,
        spin=max(field.spin for field in problem.fields),
        fullness=fullness[band.chosen],
        tapered_ends=(band.rises, band.falls),
    )
    return rule._replace(has_proxies=has_proxies)


class TreeEngine(WalkingEngine):
    name = "tree"
    has_proxies = True  # or else it sums every pair, but in single precision if that will do

    def __init__(self, problem: Problem, band: Band) -> None:
        assert problem.tolerance
        self.tolerance = problem.tolerance
        self.rule = rule = _opening_rule(problem, band, self.has_proxies)
        self._limits = opening.cell_limits(band.of(problem.intervals), rule)
        if not self.has_proxies:
            self._limits[:, :2] = 0.0
        super().__init__(problem, band)
        evaluations = self.total_cost / _EVALUATION_COST
        self.is_worthwhile = evaluations < (1 - _MUST_SAVE) * problem.sampled_work.exact_cost
        self.growing_cost = _PROXY_COST * self.has_proxies * float(problem.tiling.field_sizes.sum())
        self.total_cost += self.growing_cost
        single = allows_single_precision(problem, self.tolerance)
        self.block_format = replace(self.block_format, lanes=blocks.TREE_LANES, single=single)

    @classmethod
    def propose(cls, problem: Problem) -> TreeEngine | None:
        return cls(problem, Band(0, len(problem.intervals))) if problem.tolerance else None

    def estimate(self, work: TileWork) -> Array:
        return _EVALUATION_COST * work.tree_evaluations(self._limits)

    def describe(self) -> str:
        return f"by the tree, to {self.tolerance:g} sigma"

    def record(self) -> list[dict[str, Any]]:
        record = self.band_record(self.band, "tree" if self.has_proxies else "direct")
        return [record | {"content": "values" if self.values_only else "all"}]

    def measure_speed(self) -> float:
        return _IDEAL_COST * super().measure_speed()

    def proxy_maker(self) -> ProxyMaker | None:
        return ProxyMaker(self.block_format.geometry) if self.has_proxies else None
