"""What every engine is given, and what it must provide."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..model.basis import Basis
from ..model.fields import Field
from ..model.intervals import Intervals
from ..model.pairing import Pairing
from ..support.arrays import Array
from .cells.forest import BlockFormat, Forest, OwnedPoints, grow_forest
from .cells.work import TileWork
from .tiling import Tiling

# Adds some tasks to each pairing's sums[patch, within or cross, interval, moment], and returns
# the number of pairs that it evaluated.
AddTasks = Callable[[Array, Sequence[Array]], int]


@dataclass(frozen=True)
class Problem:
    """All that an engine may plan from. Only rank 0 plans."""

    fields: list[Field]
    pairings: list[Pairing]
    basis: Basis
    tolerance: float | None
    tiling: Tiling
    block_format: BlockFormat  # as for exact summation

    @property
    def intervals(self) -> Intervals:
        return self.basis.intervals

    @cached_property
    def field_pairs(self) -> list[tuple[int, int]]:
        """The numbers of the fields in each pairing."""
        return [(self.fields.index(p.first), self.fields.index(p.second)) for p in self.pairings]

    @cached_property
    def tile_work(self) -> TileWork:
        return TileWork(self.tiling, self.field_pairs, self.intervals)


class Engine(ABC):
    """A way to sum the moments, as a list of *tasks* that depends on the data alone.

    A task is the unit of progress and of a checkpoint. It names two tiles, and the owner of either
    may do it. An engine is made on rank 0, and then sent to all ranks.
    """

    name: ClassVar[str]
    is_exact: ClassVar[bool] = False

    def __init__(self, problem: Problem, tasks: Array, costs: Array, pairs: float) -> None:
        self.fields, self.pairings = problem.fields, problem.pairings
        self.intervals, self.tile_patches = problem.intervals, problem.tiling.patches
        self.block_format = problem.block_format
        self.tasks = tasks
        self.costs = costs  # of each task, in the time that one exact pair takes
        self.pairs = pairs  # in range, estimated

    @classmethod
    @abstractmethod
    def propose(cls, problem: Problem) -> Engine | None:
        """Plan the work, or decline a problem that this engine cannot keep the tolerance for."""

    @abstractmethod
    def describe(self) -> str:
        """Say how the pairs are summed, in words that follow "summed"."""

    @abstractmethod
    def start(self, own: Forest, halo: Forest) -> AddTasks:
        """Get ready to do tasks on one rank's own tiles and those that it has borrowed."""

    @abstractmethod
    def measure_speed(self) -> float:
        """Return the cost that this CPU works off in a second."""

    @property
    def rounding(self) -> float:
        """The relative precision of the sums."""
        return 1e-13 if self.is_exact else 1e-6

    @property
    def bytes_per_point(self) -> float:
        """The size of a forest."""
        return self.block_format.bytes_per_point

    def grow(self, points: Sequence[OwnedPoints], *, release: bool) -> Forest:
        """Put a rank's points in blocks. To ``release`` the points frees them along the way."""
        return grow_forest(self.fields, points, self.block_format, release=release)

    def needs(self, numbers: Array) -> Array:
        """Return rows of (a tile that some tasks read, a tile that they pair it with)."""
        return np.concatenate([self.tasks[numbers], self.tasks[numbers, ::-1]])

    def lend(self, forest: Forest, partners: dict[int, Array]) -> Forest:
        """Return what another rank needs of some tiles, given the balls of each one's partners."""
        return forest.of_tiles(list(partners), self.block_format)

    def trial(self, problem: Problem, share: float) -> tuple[Engine, Array]:
        """Return an engine for about this share of the pairs, and the tile pairs that hold them.

        This serves engines whose tasks are tile pairs.
        """
        chosen = problem.tile_work.draw_evenly(share)
        trial = copy.copy(self)
        trial.tasks, trial.costs = self.tasks[chosen], self.costs[chosen]
        return trial, trial.tasks
