"""Choosing where the grids begin and end, and their levels in between, for the least time.

Bands are joined at *handovers*. For a basis with steps, each is an edge. For a continuous one, it
is an interval that both bands share.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np

from ...model.band import Band
from ..base import Problem
from ..kernels.chart import CHART_REACH, PIXEL_PER_CHART
from ..kernels.tables import spans
from ..rim.shape import Rim, plan_rim
from ..rim.tasks import rim_time
from .channels import Content, Workload
from .costs import GridCosts
from .level import Level
from .panels import Partition, partitions
from .window import MARGIN

_FIRST, _LAST = -1, 1 << 30  # in place of a handover: the ends of the range
_CLOSEST_HANDOVERS = 1.2  # as a ratio of separations
_WIDEST_LEVEL = 40.0  # likewise
_CLEARLY_MORE = 1.02  # as a ratio of costs
_FAR_TRIALS = 3
_FORCED_BIAS = 8.0  # against other methods, where grids are forced
_FEWEST_PAIRS = 1000  # effective, in an interval: so none is empty, and errors are Gaussian
_LATTICE_SPACINGS = 12

_MINOR_SHARE = 0.3  # of the aim: the most for the chart's smooth errors, the weights', or rounding
_PATTERN_SHARE = 0.35  # of the aim, since the errors of a pattern's eight mirror images add in step
_RIM_SHARE = 0.75  # of the last value's squared aim
_LOOSEST_WEIGHTS = 0.3  # of the scatter of a pair count, which is far below any error bar's own
_SINGLE_ROUNDING = 1e-6  # of the signal
_MISMATCH = 1e-4  # likewise: twice the most that was measured between A and b on unlike grids


class Step(NamedTuple):
    level: Level
    partition: Partition


class Route(NamedTuple):
    cost: float
    steps: tuple[Step, ...] = ()

    def then(self, other: Route) -> Route:
        return Route(self.cost + other.cost, self.steps + other.steps)


def _cheapest(*routes: Route) -> Route:
    return min(routes, key=lambda each: each.cost)


_NO_ROUTE = Route(np.inf)


def _from_list(near: Any, far: Any, *steps: Any) -> dict[str, Any]:
    """Read a plan that is stored as a list. Its bands ramp every power, and any rim comes last."""
    return {
        "near": near and [*near, True],
        "steps": [[[*band, True], *rest] for band, *rest in steps if isinstance(band, list)],
        "far": far and [*far, True],
        "rim": None if isinstance(steps[-1][0], list) else steps[-1],
    }


@dataclass(frozen=True)
class Ladder:
    near: Band | None  # summed directly
    steps: tuple[Step, ...]
    far: Band | None  # by the tree
    rim: Rim | None = None

    @property
    def grids_all_weights(self) -> bool:
        """Whether the direct sums need only the values."""
        levels = [step.level for step in self.steps if step.level.content == "weights"]
        return any(each.band.start == 0 and not each.band.rises for each in levels)

    def stored(self) -> str:
        steps = [[*astuple(step.level), len(step.partition)] for step in self.steps]
        near, far = (band and astuple(band) for band in (self.near, self.far))
        return json.dumps({"near": near, "steps": steps, "far": far, "rim": self.rim})

    @classmethod
    def restored(cls, stored: str, problem: Problem) -> Ladder | None:
        """Return nothing if it does not fit, since then it was planned for other input."""
        parts = json.loads(stored)
        parts = _from_list(*parts) if isinstance(parts, list) else parts
        near, steps, far, rim = (parts[name] for name in ("near", "steps", "far", "rim"))
        by_size = {
            len(each): each for each in partitions(problem.tiling, problem.intervals.geometry)
        }
        last = far or steps[-1][0]
        if last[1] != len(problem.intervals) or any(step[-1] not in by_size for step in steps):
            return None
        levels = (Step(Level(Band(*band), *rest), by_size[size]) for band, *rest, size in steps)
        return cls(near and Band(*near), tuple(levels), far and Band(*far), rim and Rim(*rim))


class _Planner:
    def __init__(self, problem: Problem, costs: GridCosts) -> None:
        self.problem, self.costs, intervals = problem, costs, problem.intervals
        self.edges, self.count = spans(intervals), len(intervals)
        self.overlap = int(problem.basis.jump > 0)
        self.spin, self.aim = max(field.spin for field in problem.fields), problem.aim
        self.bias = _FORCED_BIAS if problem.is_forced("grid") else 1.0
        self.law = problem.error_law
        self.partitions = partitions(problem.tiling, intervals.geometry)
        self.workloads: dict[Content, Workload] = {
            content: Workload(problem.pairings, problem.field_pairs, problem.twins, content)
            for content in get_args(Content)
        }

        texture, scale = problem.texture, problem.block_format.length_scale
        assert texture is not None
        self.of_values = problem.value_spectrum
        self.of_weights = self.law.spectrum(lambda k: texture.weight_excess(k * scale))
        # Below this, the pairs of a lattice have too few separations to count as spread evenly.
        spacings = _LATTICE_SPACINGS / (1 if self.overlap else min(problem.aim * 12, 1))
        self.lowest_gridded = texture.lattice_spacing * scale * spacings
        # An error in A moves a value by that share of the signal.
        self.signal = texture.signal(self.edges[1:] / scale, problem.field_pairs)
        pairs = problem.sampled_work.pairs * min(2 / len(problem.pairings), 1)  # of a full pairing
        self.signal_to_noise = (
            self.signal * np.sqrt(pairs * np.diff(self.edges**2)) / self.edges[-1]
        )
        steps = self.law.last_steps
        misplaced = _RIM_SHARE * (problem.aims**2 / np.maximum(steps, 1e-300)).min()
        self.rim, self.rim_errors = plan_rim(problem, misplaced), misplaced * steps

    def band(self, low: int, high: int) -> Band:
        tapers = bool(self.overlap)
        stop = self.count if high == _LAST else high + self.overlap
        return Band(max(low, 0), stop, tapers and low != _FIRST, tapers and high != _LAST)

    def _largest_chart(self, band: Band) -> float:
        """Return the radius of a panel whose curvature stays within its share of the error."""
        reach, allowed = self.edges[band.stop], _MINOR_SHARE * self.aim
        if not self.problem.intervals.geometry.is_curved:
            return np.inf
        # Distances err by 0.042 r**2 rms, and D changes by twice itself across an interval.
        slope = 2 * np.max(self.edges[1:][band.chosen] / np.diff(self.edges)[band.chosen])
        if band.rim:
            slope = max(slope, np.sqrt(self.law.last_steps.max() * reach / band.rim))
        at_slopes = np.sqrt(allowed / (0.042 * slope))
        # Phases err by spin r (reach + r / 3) / 2 rms, which takes half its square off the signal.
        strongest = max(self.signal_to_noise[band.chosen].max(), 1.0)
        phase = min(allowed, np.sqrt(2 * allowed / strongest)) * 2 / max(self.spin, 1)
        at_phases = 1.5 * (np.sqrt(reach**2 + 4 * phase / 3) - reach)
        return float(min(at_slopes, at_phases))

    @functools.cache  # noqa: B019
    def _pixel(self, band: Band, is_of_weights: bool, is_lowest: bool) -> float:
        if _SINGLE_ROUNDING * self.signal_to_noise[band.chosen].max() > _MINOR_SHARE * self.aim:
            return 0.0
        signal = max(self.signal[band.chosen].max(), 1e-9)
        aim = min(_MINOR_SHARE * self.aim / signal, _LOOSEST_WEIGHTS)
        if not is_of_weights:
            aims = self.problem.aims**2 - (aim * signal) ** 2 - bool(band.rim) * self.rim_errors
            aims *= _PATTERN_SHARE**2 if self.problem.has_fine_pattern else 1.0
            return self.law.pixel(band, self.of_values, np.sqrt(aims), is_lowest)
        return self.law.pixel(band, self.of_weights, aim, is_lowest)

    @functools.cache  # noqa: B019
    def _cheapest_level(self, band: Band, content: Content, pixel: float) -> Route:
        best, largest, reach = _NO_ROUTE, self._largest_chart(band), self.edges[band.stop]
        is_curved, room = (
            self.problem.intervals.geometry.is_curved,
            CHART_REACH - reach - MARGIN * pixel,
        )
        for partition in self.partitions if pixel else ():
            if partition.typical_radius > largest or (is_curved and partition.sides.max() > room):
                continue
            # The chart's errors, which are worst at the highest step, come out of the pixel.
            step = 0.0 if band.rises else self.edges[band.start]
            step = step if band.falls or band.rim else reach
            by_chart = is_curved * step * PIXEL_PER_CHART * partition.typical_radius**2
            finer = (
                pixel * (1 - (_MINOR_SHARE * partition.typical_radius / largest) ** 2) - by_chart
            )
            if finer < pixel / 2:
                continue
            cost = self.costs.whole_level(self.workloads[content], band, finer, partition)
            if cost < best.cost:
                best = Route(cost, (Step(Level(band, float(finer), content), partition),))
            elif cost > best.cost:
                break
        return best

    @functools.cache  # noqa: B019
    def _level(self, low: int, high: int, content: Content, is_lowest: bool) -> Route:
        """Return the cheapest way between two handovers, with no other in between."""
        band = self.band(low, high)
        may_part = _MISMATCH * self.signal_to_noise[band.chosen].max() < self.aim
        is_too_wide = self.edges[band.stop] > _WIDEST_LEVEL * self.edges[band.start]
        if is_too_wide or not (may_part or content == "all"):
            return _NO_ROUTE
        routes = [
            self._cheapest_level(band, content, self._pixel(band, content == "weights", is_lowest))
        ]
        if content == "all":
            values, weights = (self._level(low, high, x, is_lowest) for x in ("values", "weights"))
            routes.append(values.then(weights))
        if high == _LAST and content != "weights" and self.rim:
            rimmed = replace(band, rim=float(self.rim.width / self.edges[-1]))
            pixels = {content: self._pixel(rimmed, False, is_lowest)}
            if content == "all" and may_part:
                pixels["both"] = min(pixels["all"], self._pixel(band, True, is_lowest))
            for each, pixel in pixels.items():
                rim = Route(self._rim_cost(each != "all"))
                routes.append(self._cheapest_level(rimmed, each, pixel).then(rim))
        return _cheapest(*routes)

    @functools.cache  # noqa: B019
    def _rim_cost(self, values_only: bool) -> float:
        assert self.rim
        return rim_time(self.problem, self.rim, values_only) / self.bias

    @functools.cache  # noqa: B019
    def _climb(self, handovers: tuple[int, ...], content: Content, is_lowest: bool) -> Route:
        """Return the cheapest levels from the first handover to the last."""
        top = len(handovers) - 1
        best = self._level(handovers[0], handovers[top], content, is_lowest)
        if top == 1:
            return best
        # The first level ends no higher than if it began one later, and its cost has one minimum.
        later = self._climb(handovers[1:], content, False).steps
        stop = later[0].level.band.stop if later else self.count
        least = np.inf
        for place in range(top - 1, 0, -1):
            if handovers[place] + self.overlap <= stop:
                route = self._level(handovers[0], handovers[place], content, is_lowest)
                route = route.then(self._climb(handovers[place:], content, False))
                if route.cost > least * _CLEARLY_MORE:
                    break
                best, least = _cheapest(best, route), min(least, route.cost)
        return best

    def routes(self, handovers: tuple[int, ...], bottom: int) -> Iterator[Route]:
        """Yield the ways to sum up to the last handover, with grids for the values from one on."""
        above, is_lowest = handovers[bottom:], handovers[bottom] != _FIRST
        near = [
            Route(self.near_cost(handovers[bottom], values_only)) for values_only in (False, True)
        ]
        values = self._climb(above, "values", is_lowest)
        yield near[0].then(self._climb(above, "all", is_lowest))
        yield near[0].then(values).then(self._climb(above, "weights", is_lowest))
        if is_lowest and handovers[0] == _FIRST:
            yield near[1].then(values).then(self._climb(handovers, "weights", False))

    @functools.cache  # noqa: B019
    def near_cost(self, handover: int, values_only: bool) -> float:
        if handover == _FIRST:
            return 0.0
        return self.bias * self.costs.direct.of(self.band(_FIRST, handover), values_only)

    def handovers(self) -> list[int]:
        """List those between which every interval has plenty of pairs, evenly spread."""
        is_thin = self.problem.fullness < 1
        is_thin |= (
            self.problem.intervals.distance(self.problem.intervals.edges[1:])
            > self.problem.tiling.extent
        )
        stop = int(np.argmax(np.r_[is_thin, True]))
        is_sparse = self.problem.effective_pairs() < _FEWEST_PAIRS
        is_sparse |= self.edges[:-1] <= self.lowest_gridded
        start = int(np.max(np.flatnonzero(is_sparse[:stop]) + 1, initial=0))
        found: list[int] = []
        for place in range(
            min(stop - self.overlap, self.count - 1), max(start, 1 - self.overlap) - 1, -1
        ):
            if not found or self.edges[found[-1]] >= _CLOSEST_HANDOVERS * self.edges[place]:
                found.append(place)
        return [_FIRST] * (start == 0 < stop) + found[::-1] + [_LAST] * (stop == self.count > start)


def choose_ladder(
    problem: Problem, costs: GridCosts, tree_cost: Callable[[Band], float]
) -> Ladder | None:
    planner = _Planner(problem, costs)
    handovers = planner.handovers()
    best, least, far_trials, far_cost = None, np.inf, 0, 0.0
    for top in range(len(handovers) - 1, 0, -1):
        far = None if handovers[top] == _LAST else planner.band(handovers[top], _LAST)
        choices: list[tuple[float, Ladder]] = []
        for bottom in range(top):
            near = None if handovers[bottom] == _FIRST else planner.band(_FIRST, handovers[bottom])
            if planner.near_cost(handovers[bottom], True) > min([least, *(x for x, _ in choices)]):
                break
            for route in planner.routes(tuple(handovers[: top + 1]), bottom):
                rim = planner.rim if any(step.level.band.rim for step in route.steps) else None
                choices.append((route.cost, Ladder(near, route.steps, far, rim)))
        cost, ladder = min(choices, key=lambda choice: choice[0], default=(np.inf, None))
        if cost + far_cost < least:  # a wider band costs the tree no less
            far_cost = planner.bias * tree_cost(far) if far else 0.0
            if cost + far_cost < least:
                best, least = ladder, cost + far_cost
        far_trials += bool(np.isfinite(cost))
        if far_trials > _FAR_TRIALS or far_cost >= least:
            break
    return best
