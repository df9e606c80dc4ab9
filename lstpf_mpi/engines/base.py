"""What every engine is given, and what it must provide."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..model.band import Band
from ..model.basis import Basis
from ..model.fields import Field
from ..model.intervals import Intervals
from ..model.lensing import Lensing
from ..model.pairing import Pairing
from ..model.slabs import Slabs
from ..support.arrays import Array
from .cells.forest import AddProxies, BlockFormat, Forest, OwnedPoints, grow_forest
from .cells.fullness import fullness
from .cells.work import TileWork
from .resolution import ErrorLaw
from .texture import Texture
from .tiling import Tiling

PLANNED_ERROR = 0.75  # the largest standard error of any value, over the tolerance
_RISK = 0.004  # that any of a run's values is off by more than three times the tolerance
_VALUES_PER_LEVEL = 3
_MOST_CHECKED_PAIRINGS = 32  # for thin intervals
_SAMPLED_TILES = 192  # whose pairs are enough to choose an engine by

# Adds some tasks to each pairing's sums[patch, within or cross, interval, moment], and returns
# the number of pairs that it evaluated.
AddTasks = Callable[[Array, Sequence[Array]], int]
AddTilePairs = AddTasks  # the same, for rows of two tiles


def pair_reach(intervals: Intervals, slabs: Slabs, lensing: Lensing | None) -> float:
    """Return the largest distance between the positions of a pair in range."""
    return lensing.reach if lensing else float(np.hypot(intervals.reach, slabs.pi_max or 0))


@dataclass(frozen=True)
class Problem:
    """All that an engine may plan from. Only rank 0 plans."""

    fields: list[Field]
    pairings: list[Pairing]
    basis: Basis
    tolerance: float | None
    tiling: Tiling
    block_format: BlockFormat  # as for exact summation
    twins: tuple[int, ...]  # for each field, the first with the same points and weights
    texture: Texture | None = None  # on a surface, if there is a tolerance
    earlier_plan: str | None = None  # the `Engine.stored_plan` of a run that this one resumes
    lensing: Lensing | None = None

    @property
    def intervals(self) -> Intervals:
        return self.basis.intervals

    @property
    def is_plain(self) -> bool:
        """Whether a pair's distance is all that places it."""
        return not (self.intervals.geometry.period or self.pairings[0].slabs or self.lensing)

    @property
    def reach(self) -> float:
        return pair_reach(self.intervals, self.pairings[0].slabs, self.lensing)

    @cached_property
    def field_pairs(self) -> list[tuple[int, int]]:
        """The numbers of the fields in each pairing."""
        return [(self.fields.index(p.first), self.fields.index(p.second)) for p in self.pairings]

    def _aim(self, values_per_statistic: int, risk: float) -> float:
        from statistics import NormalDist

        values = values_per_statistic * sum(len(each.statistics) for each in self.pairings)
        deviations = -NormalDist().inv_cdf(risk / (2 * values))
        return (self.tolerance or 0.0) * min(3 / deviations, PLANNED_ERROR)

    @cached_property
    def aim(self) -> float:
        """The standard error, in units of the shot noise, that no value should be planned to pass.

        It is less in a run with so many values that one would stray past three times the tolerance.
        """
        return self._aim(self.basis.size, _RISK)

    @cached_property
    def aims(self) -> Array:
        """The same for each value of the grids, where few values come near their aim.

        A level's pixel suits its narrowest interval. A spline's last value is by far the dearest,
        and so takes half the risk.
        """
        near_aim = -(-self.basis.size // _VALUES_PER_LEVEL)
        if self.basis.jump == 0:
            return np.full(self.basis.size, self._aim(near_aim, _RISK))
        others = np.full(self.basis.size - 1, self._aim(near_aim, _RISK / 2))
        return np.r_[others, self._aim(1, _RISK / 2)]

    @cached_property
    def fullness(self) -> Array:
        """Each interval's `fullness`, at its lowest among the pairings."""
        pilots, pairs = self.tiling.pilots, self.field_pairs
        checked = pairs[:: len(pairs) // _MOST_CHECKED_PAIRINGS + 1]
        return np.asarray(
            np.min([fullness(self.intervals, pilots[a], pilots[b]) for a, b in checked], 0)
        )

    @cached_property
    def error_law(self) -> ErrorLaw:
        return ErrorLaw(self.basis, max(field.spin for field in self.fields))

    @cached_property
    def value_spectrum(self) -> tuple[Array, Array]:
        texture, scale = self.texture, self.block_format.length_scale
        assert texture is not None
        return self.error_law.spectrum(lambda k: texture.value_excess(k * scale))

    @cached_property
    def has_fine_pattern(self) -> bool:
        """Whether values repeat within an interval. Their errors are then no longer Gaussian."""
        widest = np.diff(self.intervals.distance(self.intervals.edges)).max()
        return self.texture is not None and bool(self.texture.pattern_wavenumber * widest > np.pi)

    def effective_pairs(self, least_kurtosis: float = 0.0) -> Array:
        """Return how many equal pairs the noise of each interval rests on, in an endless survey.

        That is the fewest among the pairings whose products have at least some kurtosis.
        """
        assert self.texture is not None
        tiling, (first, second) = self.tiling, np.array(self.field_pairs).T
        kurtosis = self.texture.kurtosis[first] * self.texture.kurtosis[second]
        per_area = (tiling.counts @ tiling.densities.T)[first, second] / (1 + (first == second))
        fewest = np.min((per_area / kurtosis)[kurtosis >= least_kurtosis], initial=np.inf)
        distances = self.intervals.distance(self.intervals.edges)
        return np.asarray(fewest * np.pi * np.diff(distances**2))

    @cached_property
    def pair_nanoseconds(self) -> float:
        """The unit of costs: the time of one exact pair, as timed on a 2 GHz core with AVX-512."""
        times = [
            0.9 + 0.17 * each.moment_count + 1.3 * bool(each.second.spin) for each in self.pairings
        ]
        return float(np.mean(times))

    def work(self, intervals: Intervals, *, is_sample: bool) -> TileWork:
        stride = len(self.tiling.patches) // _SAMPLED_TILES + 1 if is_sample else 1
        return TileWork(self.tiling, self.field_pairs, intervals, stride)

    @cached_property
    def sampled_work(self) -> TileWork:
        return self.work(self.intervals, is_sample=True)

    @cached_property
    def tile_work(self) -> TileWork:
        is_whole = self.sampled_work.stride == 1
        return self.sampled_work if is_whole else self.work(self.intervals, is_sample=False)

    @staticmethod
    def is_forced(engine: str) -> bool:
        """For tests and benchmarks, LSTPF_ENGINE names an engine to use wherever it can be."""
        return os.environ.get("LSTPF_ENGINE") == engine


class Engine(ABC):
    """A way to sum the moments, as a list of *tasks* that depends on the data alone.

    A task is the unit of progress and of a checkpoint. It names two tiles, and the owner of either
    may do it. An engine is made on rank 0, and then sent to all ranks.
    """

    name: ClassVar[str]
    is_exact: ClassVar[bool] = False
    is_only_for_plain: ClassVar[bool] = True  # see `Problem.is_plain`
    is_worthwhile = True  # whether it saves enough to make up for its approximation
    stored_plan = ""  # what a resumed run needs, besides the data, to list the same tasks again
    prunes_halos: ClassVar[bool] = False  # if not, it lends whole tiles, without a copy
    # Whether the ranks of a host keep one copy of their trees, and help with each other's tasks.
    works_in_crews: ClassVar[bool] = False
    has_proxies = False  # in its trees
    loading_seconds: ClassVar[float] = 0.0  # on every rank, however few its tasks
    working_bytes = 0.0  # that a rank needs besides its forests
    working_bytes_per_point = 0.0  # and besides those, for each point that its tasks read

    def __init__(self, problem: Problem, tasks: Array, costs: Array, pairs: float) -> None:
        self.fields, self.pairings = problem.fields, problem.pairings
        self.intervals, self.tile_patches = problem.intervals, problem.tiling.patches
        self.field_pairs, self.twins = problem.field_pairs, problem.twins
        self.block_format = problem.block_format
        self.tasks = tasks
        self.costs = costs  # of each task, in the time that one exact pair takes
        self.pairs = pairs  # in range, estimated
        self.total_cost = float(costs.sum())  # with any work besides the tasks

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

    def complete(self, problem: Problem) -> None:  # noqa: B027
        """Once chosen, list all the tasks, if the proposal had only a sample of them."""

    def band_record(self, band: Band, method: str) -> dict[str, Any]:
        low, high = self.intervals.edges[[band.start, band.stop]].tolist()
        return {"method": method, "from": low, "to": high}

    def record(self) -> list[dict[str, Any]]:
        """Say, as plain data, which method sums each range of separation."""
        return [self.band_record(Band(0, len(self.intervals)), self.name)]

    def review(self, sums: Sequence[Array]) -> list[str]:
        """Look the finished sums over, mend them in place if need be, and return any warnings."""
        return []

    @property
    def rounding(self) -> float:
        """The relative precision of the sums."""
        return 1e-13 if self.is_exact else 1e-6

    @property
    def bytes_per_point(self) -> float:
        """The size of a forest, in which there are as many proxies as points, if any."""
        return (1 + self.has_proxies) * self.block_format.bytes_per_point

    def proxy_maker(self) -> AddProxies | None:
        return None

    def grow(
        self, points: Sequence[OwnedPoints], *, release: bool, room: Forest | None = None
    ) -> Forest:
        """Put a rank's points in blocks, as `grow_forest` does."""
        return grow_forest(
            self.fields, points, self.block_format, self.proxy_maker(), release=release, room=room
        )

    def sequence(self) -> Array:
        """Return the tasks' numbers in the order in which they are best done."""
        return np.arange(len(self.tasks))

    def needs(self, numbers: Array) -> Array:
        """Return rows of (a tile that some tasks read, a tile that they pair it with)."""
        return np.concatenate([self.tasks[numbers], self.tasks[numbers, ::-1]])

    def lend(self, forest: Forest, partners: dict[int, Array]) -> list[Forest]:
        """Return what another rank needs of some tiles, given the balls of each one's partners."""
        return forest.views(list(partners))

    def trial(self, problem: Problem, share: float) -> tuple[Engine, Array]:
        """Return an engine for about this share of the pairs, and the tile pairs that hold them.

        This serves engines whose tasks are tile pairs.
        """
        chosen = problem.tile_work.draw_evenly(share)
        trial = copy.copy(self)
        trial.tasks, trial.costs = self.tasks[chosen], self.costs[chosen]
        return trial, trial.tasks
