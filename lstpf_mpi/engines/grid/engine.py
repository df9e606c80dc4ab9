"""The grid engine's tasks: panels for each level, and tiles for the other bands and the rim."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...compiler.jit import register_lanes
from ...model.band import Band
from ...support.arrays import Array
from ..base import AddTasks, AddTilePairs, Engine, Problem
from ..cells.forest import AddProxies, Forest
from ..direct.engine import DirectEngine
from ..kernels import blocks
from ..kernels.tables import spans
from ..resolution import MOST_INTERVALS
from ..rim.tasks import RimTasks
from ..tree.engine import TreeEngine, allows_single_precision
from .channels import Workload
from .costs import GridCosts
from .ladder import Ladder, choose_ladder
from .summer import PanelSummer, measure_slowness
from .window import MARGIN

_PLANNING_NANOSECONDS = 5e8  # so grids are not planned where they could not save as much
_SAVING_PER_PAIRING = 0.15  # of the tree's time, as measured for one field and a spline
_START_NANOSECONDS = 1e8  # to load the transforms and kernels
# An interval with less than this share of its neighbour's pairs per unit area holds mostly what
# the grid has smeared over from there.
_EMPTY_SHARE = 0.02
# Of the levels and of the sheets, beside FFTW, which makes no use of registers with 16 lanes.
# They are from benchmarks/grid_costs.py, on a Zen 5 and a Zen 3.
_SLOWNESS_BY_LANES = {16: (1.9, 1.45), 8: (2.2, 2.2)}


class GridEngine(Engine):
    name = "grid"
    works_in_crews = True
    loading_seconds = 0.4

    def __init__(self, problem: Problem, costs: GridCosts, ladder: Ladder) -> None:
        assert problem.tolerance
        self.tolerance, tiling = problem.tolerance, problem.tiling
        self.stored_plan = ladder.stored()
        self.levels = [step.level for step in ladder.steps]
        self.partitions = [step.partition for step in ladder.steps]
        self.tile_balls = np.column_stack([tiling.centres, tiling.radii])
        self.is_used = tiling.counts.sum(axis=0) > 0  # by tile; a trial leaves most out

        self.trees: list[TreeEngine] = []
        if ladder.near:
            self.trees.append(
                DirectEngine(problem, ladder.near, ladder.grids_all_weights, costs.direct)
            )
        if ladder.far:
            self.trees.append(TreeEngine(problem, ladder.far))
            self.trees[-1].complete(problem)
        self.has_proxies = any(tree.has_proxies for tree in self.trees)
        self.by_tiles: list[TreeEngine | RimTasks] = [*self.trees]
        for level in self.levels:
            if ladder.rim and level.band.rim:
                self.by_tiles.append(RimTasks(problem, ladder.rim, level.content != "all"))
        rims = self.by_tiles[len(self.trees) :]
        self.working_bytes_per_point = sum(rim.bytes_per_point for rim in rims)
        tasks, times = [x.tasks for x in self.by_tiles], [x.costs for x in self.by_tiles]
        self.setup, self.working_bytes = _START_NANOSECONDS, 0.0
        for level, partition in ladder.steps:
            work = Workload(problem.pairings, problem.field_pairs, problem.twins, level.content)
            cost = costs.level(work, level.band, level.pixel, partition, slice(None))
            tasks.append(
                partition.tiles[np.column_stack([partition.starts[:-1], partition.starts[1:] - 1])]
            )
            times.append((cost.per_panel + cost.setup / len(partition)) / problem.pair_nanoseconds)
            self.working_bytes = max(self.working_bytes, cost.memory)
        self.first_tasks = np.cumsum([0, *map(len, tasks)])  # of `by_tiles`, then of the levels
        super().__init__(
            problem,
            np.concatenate(tasks).astype(np.int32),
            np.concatenate(times),
            problem.sampled_work.pairs,
        )
        self.total_cost += _START_NANOSECONDS / problem.pair_nanoseconds
        self.total_cost += sum(tree.growing_cost for tree in self.trees)
        single = allows_single_precision(problem, self.tolerance)
        self.block_format = replace(self.block_format, lanes=blocks.TREE_LANES, single=single)
        self.pair_nanoseconds = problem.pair_nanoseconds

    @classmethod
    def propose(cls, problem: Problem) -> GridEngine | None:
        is_suited = problem.texture is not None and len(problem.intervals) <= MOST_INTERVALS
        if not (problem.tolerance and is_suited) or problem.earlier_plan == "":
            return None
        if problem.earlier_plan and (ladder := Ladder.restored(problem.earlier_plan, problem)):
            engine = cls(problem, GridCosts(problem), ladder)
            engine.stored_plan = problem.earlier_plan  # however that spells it
            return engine

        @functools.cache
        def tree_time(band: Band) -> float:
            return TreeEngine(problem, band).total_cost * problem.pair_nanoseconds

        without_grids = min(
            problem.sampled_work.exact_cost * problem.pair_nanoseconds,
            tree_time(Band(0, len(problem.intervals))),
        )
        saving = min(_SAVING_PER_PAIRING * len(problem.pairings), 1.0)
        saving = 1.0 if problem.basis.jump == 0 else saving
        if saving * without_grids < _PLANNING_NANOSECONDS and not problem.is_forced(cls.name):
            return None
        costs = GridCosts(problem)
        ladder = choose_ladder(problem, costs, tree_time)
        return cls(problem, costs, ladder) if ladder else None

    def describe(self) -> str:
        return f"with grids, to {self.tolerance:g} sigma"

    def bands(self) -> list[dict[str, Any]]:
        """Describe each part, in the order of their tasks."""
        unit = self.intervals.edges[-1] / spans(self.intervals)[-1]
        bands = [each for part in self.by_tiles for each in part.record()]
        for level, partition in zip(self.levels, self.partitions, strict=True):
            pixel = float(f"{level.pixel * unit:.3g}")
            content = "all" if level.content == "both" else level.content
            details = {"content": content, "pixel": pixel, "panels": len(partition)}
            bands.append(self.band_record(level.band, "grid") | details)
        return bands

    def record(self) -> list[dict[str, Any]]:
        return sorted(
            self.bands(), key=lambda each: (each["content"] == "weights", each["from"], each["to"])
        )

    def proxy_maker(self) -> AddProxies | None:
        return self.trees[-1].proxy_maker() if self.has_proxies else None

    def sequence(self) -> Array:
        """Put the rim first, so that the fewest ranks of a crew have to cut its cells."""
        ends = self.first_tasks[[len(self.trees), len(self.by_tiles)]]
        trees, rim, levels = np.split(super().sequence(), ends)
        return np.concatenate([rim, trees, levels])

    def _split(self, numbers: Array) -> list[Array]:
        """Return some rising tasks' numbers within each part."""
        parts = np.split(numbers, np.searchsorted(numbers, self.first_tasks[1:-1]))
        return [part - first for part, first in zip(parts, self.first_tasks, strict=False)]

    def _tiles_of(self, level: int, panel: int) -> tuple[Array, Array]:
        """Return a panel's tiles, and the others that can come within the level's reach."""
        own = self.partitions[level].members(panel)
        own = own[self.is_used[own]]
        if not len(own):
            return own, own
        band, pixel = self.levels[level].band, self.levels[level].pixel
        reach = (spans(self.intervals)[band.stop] + MARGIN * pixel) / self.block_format.length_scale

        def gaps(tiles: Array | slice, balls: Array) -> Array:
            others = self.tile_balls[tiles]
            squares = sum((others[:, n, None] - balls[:, n]) ** 2 for n in range(3))
            return np.asarray(np.sqrt(squares) - others[:, 3:] - balls[:, 3])

        middle = np.r_[self.tile_balls[own, :3].mean(axis=0), 0.0][None]
        middle[0, 3] = (gaps(own, middle)[:, 0] + 2 * self.tile_balls[own, 3]).max()
        to_middle = np.where(self.is_used, gaps(slice(None), middle)[:, 0], np.inf)
        to_middle[own] = np.inf
        is_near = to_middle <= reach - 2 * middle[0, 3]
        unsure = np.flatnonzero((to_middle <= reach) & ~is_near)
        is_near[unsure] = gaps(unsure, self.tile_balls[own]).min(axis=1) <= reach
        return own, np.flatnonzero(is_near)

    def needs(self, numbers: Array) -> Array:
        parts, is_needed = self._split(numbers), np.zeros(len(self.is_used), bool)
        for each, part in zip(self.by_tiles, parts, strict=False):
            is_needed[each.tile_pairs_of(part)] = True
        for level, part in enumerate(parts[len(self.by_tiles) :]):
            for panel in part:
                is_needed[np.concatenate(self._tiles_of(level, panel))] = True
        return np.repeat(np.flatnonzero(is_needed & self.is_used), 2).reshape(-1, 2)

    def start(self, own: Forest, halo: Forest) -> AddTasks:
        panels = PanelSummer(self, (own, halo))

        @functools.cache
        def started(part: TreeEngine | RimTasks) -> AddTilePairs:
            if isinstance(part, RimTasks):
                return part.start_tile_pairs(self, own, halo)
            return part.start_tile_pairs(own, halo)

        def add(numbers: Array, sums: Sequence[Array]) -> int:
            parts, work = self._split(numbers), 0
            for each, part in zip(self.by_tiles, parts, strict=False):
                tile_pairs = each.tile_pairs_of(part)
                if len(tile_pairs := tile_pairs[self.is_used[tile_pairs].all(axis=1)]):
                    work += started(each)(tile_pairs, sums)
            for level, part in enumerate(parts[len(self.by_tiles) :]):
                for panel in part:
                    started.cache_clear()  # to free the rim's cells
                    work += panels.add(self.levels[level], *self._tiles_of(level, panel), sums)
            return work

        return add

    def measure_speed(self) -> float:
        walked = [tree for tree in self.trees if tree.has_proxies]
        of_levels = self.costs[self.first_tasks[len(self.by_tiles)] :].sum()
        on_sheets = self.costs.sum() - of_levels - sum(tree.costs.sum() for tree in walked)
        others = np.dot([of_levels, on_sheets], _SLOWNESS_BY_LANES[register_lanes()])
        seconds = others * self.pair_nanoseconds * 1e-9 * measure_slowness()
        seconds += sum(tree.costs.sum() / tree.measure_speed() for tree in walked)
        return float(self.costs.sum() / seconds)

    def trial(self, problem: Problem, share: float) -> tuple[Engine, Array]:
        """Keep the panels and their grids, but only the points of some tiles."""
        tiles, trial = np.flatnonzero(self.is_used), copy.copy(self)
        kept = np.random.default_rng(0).permutation(tiles)[: max(round(share**0.5 * len(tiles)), 8)]
        trial.is_used = np.isin(np.arange(len(self.is_used)), kept)
        tile_pairs = problem.tile_work.tile_pairs
        return trial, tile_pairs[trial.is_used[tile_pairs].all(axis=1)]

    def review(self, sums: Sequence[Array]) -> list[str]:
        """Empty the intervals that hold next to no pairs, so that their values are undetermined."""
        is_gridded, doubtful = np.zeros(len(self.intervals), bool), []
        for level in self.levels:
            is_gridded[level.band.chosen] = True
        for pairing, by_patch in zip(self.pairings, sums, strict=True):
            counted = pairing.channels[
                "pairs" if pairing.is_clustering or not pairing.has_randoms else "data_pairs"
            ]
            pairs = by_patch[..., counted.start].sum(axis=0).T @ [1.0, 0.5]
            density = np.pad(pairs / np.diff(spans(self.intervals) ** 2), 1)
            is_empty = density[1:-1] < _EMPTY_SHARE * np.maximum(density[:-2], density[2:])
            is_empty = is_gridded & (is_empty | (pairs < 0.5))
            by_patch[:, :, is_empty] = 0.0
            if np.any(is_empty & (pairs >= 0.5)):
                doubtful.append(pairing.label)
        return [
            f"some intervals of {', '.join(doubtful[:8])} hold too few pairs for the grids, and "
            "are left empty; without --tolerance they are summed"
        ] * bool(doubtful)
