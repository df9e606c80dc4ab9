"""The general kernel's last stage: adding a block pair's moments to its intervals.

Each interval takes one vector pass over the other points that reach it.
"""

from ...compiler.simd import Memory, Value, reduce_each
from . import blocks
from .lane_sums import LaneSums, Registers, add_moments
from .scatter import scatter
from .stages import PairStages
from .tables import EDGE, T_OFFSET, T_SCALE
from .variant import Columns

_MOST_PASSES = {False: 7, True: 16}  # in double and single; beyond that, scattering is faster


class Accumulator:
    def __init__(self, stages: PairStages) -> None:
        self.stages, self.code, self.variant = stages, stages.code, stages.variant
        self.lanes = stages.lanes
        self.intervals = stages.arguments.interval_count
        self.histogram = stages.arguments.histogram
        self.sums = LaneSums(stages.arguments, self.variant, self.variant.sources)

    def add(self, values: Memory, low: Value, high: Value) -> None:
        """Add the staged block pair, whose distances lie in a range of slots."""
        code, is_few = self.code, high - low < _MOST_PASSES[self.variant.single]
        with code.either(low.equals(high)) as (one_slot, several):
            with one_slot:
                self._add_whole(values, low)
            with several, code.either(is_few) as (few, many):
                with few, code.either(high - low < 2) as (one_edge, more):
                    with one_edge:
                        self._add_side(values, low.at_least(1), is_first=True)
                        with code.when((low > 0) & (high <= self.intervals)):
                            self._add_side(values, high, is_first=False)
                    with more:
                        self._add_by_passes(values, low, high)
                with many:
                    scatter(self.stages, self.sums.own_rows(), values, self.histogram)

    def _add_point(
        self,
        sums: Registers,
        values: Memory,
        point: Value,
        products: Columns,
        line: list[Value],
        edges: list[Value] | None,
    ) -> None:
        rows: Columns = {row: values[point + row * self.lanes] for row in self.variant.rows}
        r2, u = self.stages.load("r2", point), self.stages.load("t", point).fma(*line)
        inside = (r2 >= edges[0]) & (r2 < edges[1]) if edges else None
        add_moments(sums, rows | products, u, inside)

    def _line(self, slot: Value) -> list[Value]:
        """Return the line from t to u."""
        return [self.sums.slot(slot, n) for n in (T_SCALE, T_OFFSET)]

    def _edges(self, slot: Value) -> list[Value]:
        return [self.sums.slot(slot + side, EDGE) for side in (0, 1)]

    def _add_whole(self, values: Memory, slot: Value) -> None:
        def loop(sums: Registers) -> None:
            line = self._line(slot)
            with self.code.loop(0, self.lanes, 2) as start:
                for point in (start, start + 1):
                    products = self.stages.products(values, point)
                    self._add_point(sums, values, point, products, line, None)

        target, looped = self.sums.open(slot), []
        for (name, power), place in self.sums.places.items():
            if power == 0 and isinstance(name, int):
                total = values[blocks.TOTALS_ROW * self.lanes + name]
                target[place] = target.vector(place, self.lanes) + total
            else:
                looped.append((name, power))
        self.sums.add_pass(slot, looped, loop)

    def _add_side(self, values: Memory, slot: Value, *, is_first: bool) -> None:
        """Across a single edge, nearly every point is on both sides, so none is skipped."""

        def loop(sums: Registers) -> None:
            line, edges = self._line(slot), self._edges(slot)
            is_fresh = is_first and any(isinstance(name, str) for name, _ in sums)
            with self.code.loop(0, self.lanes, 2) as start:
                for point in (start, start + 1):
                    products = self._stage(values, point) if is_fresh else self._staged(point)
                    self._add_point(sums, values, point, products, line, edges)

        self.sums.add_pass(slot, list(self.sums.places), loop)

    def _stage(self, values: Memory, point: Value) -> Columns:
        products = self.stages.products(values, point)
        for name, product in products.items():
            self.stages.store(str(name), point, product)
        return products

    def _staged(self, point: Value) -> Columns:
        names = (name for name in self.variant.sources if isinstance(name, str))
        return {name: self.stages.load(name, point) for name in names}

    def _add_by_passes(self, values: Memory, low: Value, high: Value) -> None:
        code = self.code
        if self.variant.products:
            with code.loop(0, self.lanes, 2) as start:
                for point in (start, start + 1):
                    self._stage(values, point)
        squares = [self.stages.load("r2", point) for point in range(self.lanes)]
        nearest, farthest = (reduce_each(squares, pick) for pick in (Value.at_most, Value.at_least))

        with code.loop(low.at_least(1), high.at_most(self.intervals) + 1) as slot:
            line, edges = self._line(slot), self._edges(slot)
            points = ((farthest >= edges[0]) & (nearest < edges[1])).bits()

            def loop(sums: Registers) -> None:
                with code.each_bit(points) as point:
                    self._add_point(sums, values, point, self._staged(point), line, edges)

            with code.when(points > 0):
                self.sums.add_pass(slot, list(self.sums.places), loop)

    def flush(self) -> None:
        own = self.sums.own_rows()
        self.sums.flush(lambda moments: self.variant.channels_of_products(own, moments))
