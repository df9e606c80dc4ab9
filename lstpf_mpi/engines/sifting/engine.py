"""The engine for separations that the others do not know: every pair, in double precision."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ...model.fields import DEPTH, POSITION, WEIGHT
from ...model.geometry.flat import SPACE
from ...model.intervals import Intervals
from ...model.lensing import radius_per_angle
from ...support.arrays import Array
from ..base import AddTasks, Engine, Problem
from ..cells.forest import Forest, OwnedPoints, grow_forest
from ..cells.work import TileWork
from .summer import Summer

_TIMED_POINTS, _TIMED_TASKS = 400, 12
# In tallied pairs: the cost of looking at the blocks of a tile pair, for each point or lens.
_SEARCH_COST = 1.0
_RING_COST = 0.35  # likewise, a pair around a lens, since most of those skip the queue


def _work(problem: Problem, reach: float) -> TileWork:
    """Describe the tile pairs for a range that is a ball."""
    geometry = problem.intervals.geometry
    ball = replace(SPACE, dimensions=geometry.dimensions, period=geometry.period)
    return problem.work(
        Intervals(np.array([0, reach]), ball, "linear", "chord", ""), is_sample=False
    )


class SiftingEngine(Engine):
    name = "exact"
    is_exact = True
    is_only_for_plain = False

    def __init__(self, problem: Problem) -> None:
        lensing, pi_max = problem.lensing, problem.pairings[0].slabs.pi_max
        # Costs are those of a ball that holds about as many pairs.
        typical = lensing.typical_reach if lensing else problem.intervals.reach
        work = _work(problem, (1.5 * pi_max * typical**2) ** (1 / 3) if pi_max else typical)
        work.tile_pairs = _work(problem, problem.reach).tile_pairs
        searching = [each.is_counts or not lensing for each in problem.fields]
        sizes = problem.tiling.counts[searching].sum(axis=0)[work.tile_pairs].sum(axis=1)
        costs = (work.pairs_in_range + work.exact_evaluations / 3) * 0.75 + _SEARCH_COST * sizes
        costs *= _RING_COST if lensing else 1.0
        super().__init__(problem, work.tile_pairs, costs, work.pairs)
        self.lensing, self.tile_boxes = lensing, problem.tiling.boxes
        if lensing:
            self.block_format = replace(self.block_format, length_scale=1.0, position_rows=4)

    @classmethod
    def propose(cls, problem: Problem) -> SiftingEngine | None:
        # In three dimensions few blocks lie within one interval, and sifting is the faster way.
        is_suited = not problem.is_plain or problem.intervals.geometry.dimensions == 3
        return cls(problem) if is_suited else None

    def describe(self) -> str:
        return "exactly"

    def start(self, own: Forest, halo: Forest) -> AddTasks:
        run = self.fields, self.pairings, self.intervals, self.lensing, self.block_format
        summer = Summer(*run, (own, halo), self.tile_patches, self.tile_boxes)
        return lambda numbers, sums: summer.add(self.tasks[numbers], sums)

    def _made_up_points(self, *, is_lens: bool) -> Array:
        """Return a cloud in which most pairs are in range."""
        reach, lensing = self.intervals.reach, self.lensing
        points = np.ones((_TIMED_POINTS, DEPTH + bool(lensing)))
        points[:, WEIGHT] = 0.5  # unlike the value, or a contrast would cancel
        cloud = np.random.default_rng(int(is_lens)).uniform(0, 0.8, (_TIMED_POINTS, 3))
        points[:, POSITION] = cloud * [reach, reach, self.pairings[0].slabs.pi_max or reach / 2]
        points[:, 2] += 1e3 * reach * self.intervals.geometry.is_on_sky
        if lensing:
            redshift = np.array([lensing.highest_redshift])
            scale = radius_per_angle(lensing.cosmology, redshift, is_physical=lensing.is_physical)
            points[:, 2] = max(scale[0], reach)
            points[:, POSITION] /= np.linalg.norm(points[:, POSITION], axis=1, keepdims=True)
            points[:, DEPTH] = redshift if is_lens else 0
        return points

    def measure_speed(self) -> float:
        owned = [
            OwnedPoints(self._made_up_points(is_lens=each.is_counts), np.array([_TIMED_POINTS]))
            for each in self.fields
        ]
        forest = grow_forest(self.fields, owned, self.block_format)
        timed = self.pairings[:: len(self.pairings) // 4 + 1]
        run = self.fields, timed, self.intervals, self.lensing, self.block_format
        box = np.zeros((1, 2, 3))  # a point, so that it has no periodic images
        summer = Summer(*run, [forest], np.zeros(1, int), box)
        sums = [np.zeros((1, 2, len(self.intervals), each.moment_count)) for each in timed]
        rates = []
        for _ in range(2):
            start = time.perf_counter()
            tested = summer.add(np.zeros((_TIMED_TASKS, 2), int), sums)
            rates.append(max(tested, 1) / (time.perf_counter() - start))
        return max(rates)
