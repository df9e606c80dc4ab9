"""Planning the direct sums of a band."""

from __future__ import annotations

from collections.abc import Sequence

from ...model.band import Band
from ...support.arrays import Array
from ..base import AddTasks, Problem
from ..cells.forest import Forest
from ..cells.summer import find_trees, leaf_runs
from ..sheets.charts import chart_centres
from ..tree.engine import TreeEngine
from .costs import DirectCosts
from .summer import DirectSummer, TileCharts


class DirectEngine(TreeEngine):
    """Tiles that fit a flat chart are summed on sheets. Others' trees are walked to the leaves."""

    has_proxies = False

    def __init__(self, problem: Problem, band: Band, values_only: bool, costs: DirectCosts) -> None:
        super().__init__(problem, band)
        self.complete(problem)
        self.values_only, self.is_flat = values_only, costs.flat_tiles(band)
        # That estimate is the finer one, but knows no clumps.
        self.costs *= costs.of(band, values_only) / problem.pair_nanoseconds / self.costs.sum()
        self.groups = costs.groups
        areas = (problem.tiling.sides * self.block_format.length_scale) ** 2
        self.charts = TileCharts(chart_centres(problem), areas, costs.distant)

    def start(self, own: Forest, halo: Forest) -> AddTasks:
        walk = None if self.is_flat[self.tasks].all() else super().start(own, halo)
        runs = leaf_runs((own, halo), find_trees((own, halo), len(self.fields), self.tile_patches))
        summers = [DirectSummer(self, x, runs, self.charts) for x in self.groups]

        def add(numbers: Array, sums: Sequence[Array]) -> int:
            is_flat = self.is_flat[self.tasks[numbers]].all(axis=1)
            work = sum(summer.add(self.tasks[numbers[is_flat]], sums) for summer in summers)
            return work + (walk(numbers[~is_flat], sums) if walk else 0)

        return add
