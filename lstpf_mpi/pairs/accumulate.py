"""The kernel's last stage: adding a block pair's moments to its intervals.

Each interval takes one vector pass over the other points that reach it. The
sums stay in lanes until the own block is done.
"""

from collections.abc import Callable

from . import blocks
from .geometry import PairStages, Products
from .scatter import scatter
from .simd import F64, I8, Memory, Value, Variable, reduce_each
from .tables import EDGE, IS_STEP, T_OFFSET, T_SCALE

_SUMS_PER_LOOP = 17  # more would spill out of 32 registers
_MOST_PASSES = {False: 7, True: 16}  # in double and single; beyond that, scattering is faster

# Given r2 and u, returns each pair's share in the interval, and that share times u.
Membership = Callable[[Value, Value], tuple[Value, Value]]
Sums = dict[tuple[int | str, int], Variable]


class Accumulator:
    def __init__(self, stages: PairStages) -> None:
        self.stages, self.arguments = stages, stages.arguments
        self.code = code = stages.code
        self.variant, self.lanes, self.real = stages.variant, stages.lanes, stages.real
        self.intervals = self.arguments[blocks.INTERVAL_COUNT]
        self.lane_sums = code.memory(self.arguments[blocks.LANE_SUMS], self.real)
        self.touched = code.memory(self.arguments[blocks.TOUCHED], I8)
        self.histogram = code.memory(self.arguments[blocks.HISTOGRAM], F64)
        self.places = {key: n * self.lanes for n, key in enumerate(self.variant.lane_sums)}
        self.zero = code.constant(self.real, 0.0).splat(self.lanes)

    def _own_rows(self) -> list[Value]:
        values = self.code.memory(self.arguments[blocks.OWN_VALUES], self.real)
        # A block against itself meets each pair twice.
        share = self.code.constant(self.real, 0.5).where(self.arguments[blocks.IS_SELF] > 0, 1.0)
        return [values.vector(row * self.lanes, self.lanes) * share for row in range(blocks.TOTALS)]

    def open(self, slot: Value) -> Memory:
        """Return a slot's lane sums, and mark them for the flush."""
        self.touched[slot] = self.code.constant(I8, 1)
        return self.lane_sums + slot * (len(self.places) * self.lanes)

    def add(self, values: Memory, slots: tuple[Value, Value], ramp: Value | None) -> None:
        """Add the staged block pair, whose distances lie in a range of slots."""
        code, (low, high) = self.code, slots
        is_few = high - low < _MOST_PASSES[self.variant.single]
        with code.either(low.equals(high)) as (one_slot, several):
            with one_slot:
                self._add_whole(values, low)
            with (
                several,
                code.either(is_few if ramp is None else is_few | (ramp > 0)) as (few, many),
            ):
                with few:
                    if ramp is None:
                        self._add_few(values, low, high)
                    else:
                        self._add_by_passes(values, low, high, ramp)
                with many:
                    scatter(self.stages, self._own_rows(), values, self.histogram)

    def _add_whole(self, values: Memory, slot: Value) -> None:
        def loop(sums: Sums, line: list[Value]) -> None:
            with self.code.loop(0, self.lanes, 2) as start:
                for point in (start, start + 1):
                    u = self.stages.load("t", point).fma(*line)
                    self._add_point(
                        sums, values, point, self.stages.products(values, point), u, None
                    )

        target, looped = self.open(slot), []
        for (name, power), place in self.places.items():
            if power == 0 and isinstance(name, int):
                target[place] = (
                    target.vector(place, self.lanes) + values[blocks.TOTALS * self.lanes + name]
                )
            else:
                looped.append((name, power))
        self._pass(slot, looped, loop)

    def _sharp(self, slot: Value) -> Membership:
        lower, upper = (self.stages.slot(slot + side, EDGE).to(self.real) for side in (0, 1))

        def membership(r2: Value, u: Value) -> tuple[Value, Value]:
            inside = (r2 >= lower) & (r2 < upper)
            return (self.zero + 1.0).where(inside, 0.0), u.where(inside, 0.0)

        return membership

    def _add_few(self, values: Memory, low: Value, high: Value) -> None:
        """Across a single edge, nearly every point is on both sides, so none is skipped."""
        code, stages = self.code, self.stages

        def one_side(slot: Value, is_first: bool) -> None:
            def loop(sums: Sums, line: list[Value]) -> None:
                membership = self._sharp(slot)
                is_fresh = is_first and any(isinstance(name, str) for name, _ in sums)
                with code.loop(0, self.lanes, 2) as start:
                    for point in (start, start + 1):
                        products = (
                            self._stage_products(values, point) if is_fresh else self._staged(point)
                        )
                        self._add_point(
                            sums,
                            values,
                            point,
                            products,
                            stages.load("t", point).fma(*line),
                            membership,
                        )

            self._pass(slot, list(self.places), loop)

        with code.either(high - low < 2) as (one_edge, more):
            with one_edge:
                one_side(low.at_least(1), True)
                with code.when((low > 0) & (high <= self.intervals)):
                    one_side(high, False)
            with more:
                self._add_by_passes(values, low, high, None)

    def _stage_products(self, values: Memory, point: Value) -> Products:
        products = self.stages.products(values, point)
        for name, product in products.items():
            self.stages.store(str(name), point, product)
        return products

    def _staged(self, point: Value) -> Products:
        names = (name for name in self.variant.sources if isinstance(name, str))
        return {name: self.stages.load(name, point) for name in names}

    def _add_by_passes(self, values: Memory, low: Value, high: Value, ramp: Value | None) -> None:
        code, stages = self.code, self.stages
        if self.variant.products:
            with code.loop(0, self.lanes, 2) as start:
                for point in (start, start + 1):
                    self._stage_products(values, point)
        squares = [stages.load("r2", point) for point in range(self.lanes)]
        nearest, farthest = (reduce_each(squares, pick) for pick in (Value.at_most, Value.at_least))

        with code.loop(low.at_least(1), high.at_most(self.intervals) + 1) as slot:
            edges = [stages.slot(slot + side, EDGE).to(self.real) for side in (0, 1)]
            sharp = self._sharp(slot)
            points = ((farthest >= edges[0]) & (nearest < edges[1])).bits()
            if ramp is None:
                self._masked_pass(values, slot, points, sharp)
                return
            # Proxies cannot resolve a step in the basis. A ramp of their spacing lessens the error.
            ramped = [
                (stages.slot(slot + side, IS_STEP) > 0) & crossed & (ramp > 0)
                for side, crossed in enumerate((slot > low, slot < high))
            ]
            with code.either(ramped[0] | ramped[1]) as (smoothed, unsmoothed):
                with smoothed:
                    widths = [
                        (edge.sqrt() * ramp.to(self.real) * 2.0).where(is_ramped, edge * 1e-7)
                        for edge, is_ramped in zip(edges, ramped, strict=True)
                    ]
                    slopes = [1.0 / width for width in widths]

                    def smooth(r2: Value, u: Value) -> tuple[Value, Value]:
                        lower, upper = (
                            (r2 - edge).fma(slope, 0.5).at_least(0.0).at_most(1.0)
                            for edge, slope in zip(edges, slopes, strict=True)
                        )
                        return lower - upper, (lower - upper) * u

                    near = (farthest >= edges[0] - widths[0]) & (nearest < edges[1] + widths[1])
                    self._masked_pass(values, slot, near.bits(), smooth)
                with unsmoothed:
                    self._masked_pass(values, slot, points, sharp)

    def _masked_pass(
        self, values: Memory, slot: Value, points: Value, membership: Membership
    ) -> None:
        """Add the other points whose bits are set."""

        def loop(sums: Sums, line: list[Value]) -> None:
            with self.code.each_bit(points) as point:
                u = self.stages.load("t", point).fma(*line)
                self._add_point(sums, values, point, self._staged(point), u, membership)

        with self.code.when(points > 0):
            self._pass(slot, list(self.places), loop)

    def _pass(
        self,
        slot: Value,
        keys: list[tuple[int | str, int]],
        loop: Callable[[Sums, list[Value]], None],
    ) -> None:
        """Hold some of a slot's sums in registers while a loop adds to them."""
        target, single = self.open(slot), self.variant.single
        line = [self.stages.slot(slot, column).to(self.real) for column in (T_SCALE, T_OFFSET)]
        groups = [keys]
        if len(keys) > _SUMS_PER_LOOP:
            groups = [[key for key in keys if isinstance(key[0], kind)] for kind in (int, str)]

        def stored(key: tuple[int | str, int]) -> Value:
            return target.vector(self.places[key], self.lanes)

        for group in filter(None, groups):
            # Short sums from zero keep single precision's rounding from piling up.
            sums = {key: Variable(self.zero if single else stored(key)) for key in group}
            loop(sums, line)
            for key, total in sums.items():
                target[self.places[key]] = stored(key) + total.get() if single else total.get()

    def _add_point(
        self,
        sums: Sums,
        values: Memory,
        point: Value,
        products: Products,
        u: Value,
        membership: Membership | None,
    ) -> None:
        powers = [*membership(self.stages.load("r2", point), u)] if membership else [None, u]
        for _ in range(max(power for _, power in sums) - 1):
            powers.append(u * powers[-1])
        for (name, power), total in sums.items():
            source = values[point + name * self.lanes] if isinstance(name, int) else products[name]
            factor = powers[power]
            total.set(total.get() + source if factor is None else factor.fma(source, total.get()))

    def flush(self) -> None:
        """Multiply the own block's factors into the lane sums, and move them to the histogram."""
        code, variant = self.code, self.variant
        own = self._own_rows()
        wanted = variant.lane_sums
        powers, width = variant.histogram_shape
        touched_slots = code.loop(self.arguments[blocks.LOWEST], self.arguments[blocks.HIGHEST] + 1)
        with touched_slots as slot, code.when(self.touched[slot] > 0):
            self.touched[slot] = code.constant(I8, 0)
            source = self.lane_sums + slot * (len(wanted) * self.lanes)
            sums = {key: source.vector(n * self.lanes, self.lanes) for n, key in enumerate(wanted)}
            for n in range(len(wanted)):
                source[n * self.lanes] = self.zero
            for power in range(powers):
                moments = {name: sums.get((name, power), self.zero) for name in variant.sources}
                channels = variant.channels(own, moments)
                target = self.histogram + (slot * powers + power) * width
                for n, (name, slots) in enumerate(variant.pairing.channels.items()):
                    if power < slots.stop - slots.start:
                        target[n] = target[n] + channels[name].to(F64).total()
