"""What the engines have in common that walk the trees of one tile pair after another."""

from collections.abc import Sequence
from functools import cached_property

from ..support.arrays import Array
from .base import AddTasks, Engine
from .cells.forest import Forest
from .cells.prune import prune
from .cells.rule import OpeningRule
from .cells.summer import Summer, WalkMethod, measure_rate
from .kernels.tables import make_tables


class WalkingEngine(Engine):
    rule: OpeningRule | None = None  # without one, every cell is opened

    @cached_property
    def method(self) -> WalkMethod:
        tables = make_tables(self.intervals, single=self.block_format.single)
        return WalkMethod(self.intervals, self.block_format, tables, self.rule)

    def start(self, own: Forest, halo: Forest) -> AddTasks:
        summer = Summer(self.fields, self.pairings, self.method, (own, halo), self.tile_patches)

        def add(numbers: Array, sums: Sequence[Array]) -> int:
            return summer.add(self.tasks[numbers], sums)

        return add

    def measure_speed(self) -> float:
        return measure_rate(self.fields, self.pairings, self.method)

    def lend(self, forest: Forest, partners: dict[int, Array]) -> Forest:
        return prune(forest, partners, self.method)
