"""Finding a panel's points among a rank's trees, and handing them to its level."""

import math
import time
from collections.abc import Sequence

import numpy as np

from ...support.arrays import Array
from ..base import Engine
from ..cells.forest import Forest
from ..cells.summer import find_trees, leaf_runs
from ..kernels.tables import spans
from .level import Arena, Level, LevelSummer, Source
from .transforms import Transform
from .window import PanelChart, chart_panel, lay_window

_TRANSFORM_NS = 3.85  # for a complex number, on the CPU of `Problem.pair_nanoseconds`
_TIMED_SHAPE = 32, 640
_TIMED_TRANSFORMS = 400  # some 20 ms, since a CPU takes a while to get up to speed


def _balls(nodes: Array) -> Array:
    return np.column_stack([nodes[name] for name in ("x", "y", "z", "radius")])


class PanelSummer:
    def __init__(self, engine: Engine, forests: tuple[Forest, Forest]) -> None:
        self.engine, self.forests, self.arena = engine, forests, Arena()
        self.places = find_trees(forests, len(engine.fields), engine.tile_patches)
        self._current: LevelSummer | None = None
        self._charts: dict[bytes, PanelChart] = {}  # by their tiles, since levels share panels

        self.runs = leaf_runs(forests, self.places)
        self.roots = np.zeros((*self.places.shape, 4))  # as balls, by field and tile
        for number, forest in enumerate(forests):
            is_here = (self.places["forest"] == number) & (self.places["node"] >= 0)
            self.roots[is_here] = _balls(forest.nodes[self.places["node"][is_here]])

    def _leaf_balls(self, tiles: Array) -> Array:
        places, balls = self.places[:, tiles], []
        for forest, first, _, _ in places[places["node"] >= 0].tolist():
            nodes = self.forests[forest].nodes
            balls.append(nodes[first : first + nodes["end"][first]].view(np.float64))
        words = np.concatenate(balls)
        nodes = words.view(self.forests[0].nodes.dtype)
        return words.reshape(len(nodes), -1)[nodes["right"] == 0, :4]

    def _source(self, tiles: Array, box: Array, is_cross: bool | None) -> Source:
        return Source(np.ascontiguousarray(self.runs[:, tiles]), box, is_cross)

    def add(self, level: Level, own: Array, around: Array, sums: Sequence[Array]) -> int:
        """Add a level's pairs that have one end in the own tiles."""
        if not len(own):
            return 0
        engine = self.engine
        if self._current is None or self._current.level != level:
            self._current = None  # to free its tables first
            self._current = LevelSummer(level, engine, self.arena)
        roots = self.roots[:, around][self.places["node"][:, around] >= 0]
        reach, geometry = spans(engine.intervals)[level.band.stop], engine.intervals.geometry
        if (key := own.tobytes()) not in self._charts:
            self._charts[key] = chart_panel(self._leaf_balls(own), geometry)
        window = lay_window(self._charts[key], roots, level.pixel, reach, geometry)

        patch = engine.tile_patches[own[0]]
        is_foreign = engine.tile_patches[around] != patch
        sources = [self._source(own, window.own_box, False if is_foreign.all() else None)]
        if not is_foreign.all():
            sources.append(self._source(np.r_[own, around[~is_foreign]], window.whole_box, False))
        if is_foreign.any():
            sources.append(self._source(around[is_foreign], window.whole_box, True))
        return self._current.add(window, sources, patch, sums)


def measure_slowness() -> float:
    """Return how many times as long as that CPU this one takes for a transform."""
    transform, seconds = Transform(*_TIMED_SHAPE), []
    for _ in range(_TIMED_TRANSFORMS):
        start = time.perf_counter()
        transform.execute()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)) * 1e9 / math.prod(_TIMED_SHAPE) / _TRANSFORM_NS
