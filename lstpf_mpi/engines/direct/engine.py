"""Planning the direct sums of a band."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.band import Band
from ...support.arrays import Array
from ..base import AddTilePairs, Problem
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
        # A task is a tile with all its later partners. Those share sheets, and so the rounding
        # would change with the number of ranks if they were dealt out singly.
        order = np.argsort(self.tasks[:, 0], kind="stable")
        self.tile_pairs = self.tasks[order]
        tiles, starts = np.unique(self.tile_pairs[:, 0], return_index=True)
        self.tasks, self.starts = np.column_stack([tiles, tiles]), np.r_[starts, len(order)]
        self.costs = np.add.reduceat(self.costs[order], starts)

        self.groups = costs.groups
        areas = (problem.tiling.sides * self.block_format.length_scale) ** 2
        self.charts = TileCharts(chart_centres(problem), areas, costs.limits)

    def tile_pairs_of(self, numbers: Array) -> Array:
        pairs = [self.tile_pairs[self.starts[n] : self.starts[n + 1]] for n in numbers]
        return np.concatenate([self.tile_pairs[:0], *pairs])

    def start_tile_pairs(self, own: Forest, halo: Forest) -> AddTilePairs:
        is_all_flat = self.is_flat[self.tile_pairs].all()
        walk = None if is_all_flat else super().start_tile_pairs(own, halo)
        runs = leaf_runs((own, halo), find_trees((own, halo), len(self.fields), self.tile_patches))
        summers = [DirectSummer(self, group, runs, self.charts) for group in self.groups]

        def add(tile_pairs: Array, sums: Sequence[Array]) -> int:
            is_flat = self.is_flat[tile_pairs].all(axis=1)
            work = sum(summer.add(tile_pairs[is_flat], sums) for summer in summers)
            return work + (walk(tile_pairs[~is_flat], sums) if walk else 0)

        return add
