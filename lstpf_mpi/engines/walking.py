"""What the engines have in common that walk the trees of one tile pair after another."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ..model.band import Band
from ..support.arrays import Array
from .base import AddTasks, AddTilePairs, Engine, Problem
from .cells.forest import Forest
from .cells.prune import prune
from .cells.rule import OpeningRule
from .cells.summer import Summer, WalkMethod, measure_rate
from .cells.work import TileWork
from .kernels.tables import make_tables


class WalkingEngine(Engine):
    prunes_halos = True
    rule: OpeningRule | None = None  # without one, every cell is opened
    values_only = False  # if grids sum the other channels

    def __init__(self, problem: Problem, band: Band) -> None:
        self.band, is_whole = band, len(band) == len(problem.intervals)
        work = (
            problem.sampled_work
            if is_whole
            else problem.work(band.of(problem.intervals), is_sample=True)
        )
        super().__init__(problem, work.tile_pairs, self.estimate(work), work.pairs)
        self.total_cost *= work.stride
        self._is_sample = work.stride > 1

    @abstractmethod
    def estimate(self, work: TileWork) -> Array:
        """Return the cost of each tile pair."""

    def complete(self, problem: Problem) -> None:
        if self._is_sample:
            work = problem.work(self.band.of(self.intervals), is_sample=False)
            self.tasks, self.costs, self._is_sample = work.tile_pairs, self.estimate(work), False

    @cached_property
    def method(self) -> WalkMethod:
        intervals = self.band.of(self.intervals)
        tables = make_tables(intervals, single=self.block_format.single)
        return WalkMethod(
            intervals, self.block_format, tables, self.rule, self.values_only, self.band
        )

    def tile_pairs_of(self, numbers: Array) -> Array:
        return np.asarray(self.tasks[numbers])

    def start_tile_pairs(self, own: Forest, halo: Forest) -> AddTilePairs:
        summer = Summer(self.fields, self.pairings, self.method, (own, halo), self.tile_patches)
        return summer.add

    def start(self, own: Forest, halo: Forest) -> AddTasks:
        add = self.start_tile_pairs(own, halo)
        return lambda numbers, sums: add(self.tile_pairs_of(numbers), sums)

    def measure_speed(self) -> float:
        return measure_rate(self.fields, self.pairings, self.method)

    def lend(self, forest: Forest, partners: dict[int, Array]) -> list[Forest]:
        return [prune(forest, partners, self.method)]
