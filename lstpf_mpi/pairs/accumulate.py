"""The kernel's last stage: adding a block pair's moments to its intervals.

A block pair that touches few intervals takes one vector pass for each, into
sums that stay in lanes until the own block is done. One that touches many is
scattered pair by pair into the histogram.
"""

from collections.abc import Callable

from . import blocks
from .geometry import PairStages
from .simd import F64, I8, I32, I64, Memory, Value, Variable, transposed
from .tables import EDGE, IS_STEP, KEY_COUNT, KEY_SHIFT, SLOT_COLUMNS, T_OFFSET, T_SCALE

_SUMS_PER_LOOP = 17  # more would spill out of 32 registers
_NEAR_EDGE = 1e-8  # of an interval; closer pairs are placed by distance, not by t

# Given r2 and u, returns each pair's share in the interval, and that share times u.
Membership = Callable[[Value, Value], tuple[Value, Value]]


class Accumulator:
    def __init__(self, stages: PairStages, arguments: Memory) -> None:
        self.stages, self.arguments = stages, arguments
        self.code = code = stages.code
        self.variant, self.lanes, self.real = stages.variant, stages.lanes, stages.real
        self.slots = code.memory(arguments[blocks.SLOT_TABLE], F64)
        self.intervals = arguments[blocks.INTERVAL_COUNT]
        self.lane_sums = code.memory(arguments[blocks.LANE_SUMS], self.real)
        self.touched = code.memory(arguments[blocks.TOUCHED], I8)
        self.histogram = code.memory(arguments[blocks.HISTOGRAM], F64)
        self.own_values = code.memory(arguments[blocks.OWN_VALUES], self.real)
        self.places = {key: n * self.lanes for n, key in enumerate(self.variant.lane_sums)}
        self.zero = code.constant(self.real, 0.0).splat(self.lanes)

    def _own_rows(self) -> list[Value]:
        # A block against itself meets each pair twice.
        share = self.code.constant(self.real, 0.5).where(self.arguments[blocks.IS_SELF] > 0, 1.0)
        rows = range(blocks.TOTALS)
        return [self.own_values.vector(row * self.lanes, self.lanes) * share for row in rows]

    def slot(self, slot: Value, column: int) -> Value:
        return self.slots[slot * SLOT_COLUMNS + column]

    def open(self, slot: Value) -> Memory:
        """Return a slot's lane sums, and mark them for the flush."""
        self.touched[slot] = self.code.constant(I8, 1)
        return self.lane_sums + slot * (len(self.places) * self.lanes)

    def add(self, values: Memory, slots: tuple[Value, Value], ramp: Value | None) -> None:
        """Add the staged block pair, whose distances lie in a range of slots."""
        code, (low, high) = self.code, slots
        first, last = low.at_least(1), high.at_most(self.intervals)
        is_few = last - first < (10 if self.variant.single else 4)
        with code.either(low.equals(high)) as (one_slot, several):
            with one_slot:
                self._pass(values, low, None, True)
            with (
                several,
                code.either(is_few if ramp is None else is_few | (ramp > 0)) as (few, many),
            ):
                with few:
                    self._partial_pass(values, first, low, high, ramp, True)
                    with code.loop(first + 1, last + 1) as slot:
                        self._partial_pass(values, slot, low, high, ramp, False)
                with many:
                    self._scatter(values)

    def _partial_pass(
        self,
        values: Memory,
        slot: Value,
        low: Value,
        high: Value,
        ramp: Value | None,
        first_pass: bool,
    ) -> None:
        edges = [self.slot(slot + side, EDGE) for side in (0, 1)]

        def sharp(r2: Value, u: Value) -> tuple[Value, Value]:
            inside = (r2 >= edges[0].to(self.real)) & (r2 < edges[1].to(self.real))
            return (self.zero + 1.0).where(inside, 0.0), u.where(inside, 0.0)

        if ramp is None:
            self._pass(values, slot, sharp, first_pass)
            return

        # Proxies cannot resolve a step in the basis. A ramp of their spacing halves the error.
        ramped = [
            (self.slot(slot + side, IS_STEP) > 0) & crossed & (ramp > 0)
            for side, crossed in enumerate((slot > low, slot < high))
        ]
        with self.code.either(ramped[0] | ramped[1]) as (smoothed, unsmoothed):
            with smoothed:
                lines = []
                for edge, is_ramped in zip(edges, ramped, strict=True):
                    slope = (0.5 / (edge.sqrt() * ramp)).where(is_ramped, 1e5 / edge)
                    lines.append((slope.to(self.real), (0.5 - slope * edge).to(self.real)))

                def smooth(r2: Value, u: Value) -> tuple[Value, Value]:
                    past = [r2.fma(*line).at_least(0.0).at_most(1.0) for line in lines]
                    share = past[0] - past[1]
                    return share, share * u

                self._pass(values, slot, smooth, first_pass)
            with unsmoothed:
                self._pass(values, slot, sharp, first_pass)

    def _pass(
        self, values: Memory, slot: Value, membership: Membership | None, first_pass: bool
    ) -> None:
        """Add the moments for one interval; without a membership, of all the pairs."""
        line = [self.slot(slot, column).to(self.real) for column in (T_SCALE, T_OFFSET)]
        places, target = self.places, self.open(slot)

        def stored(key: tuple[int | str, int]) -> Value:
            return target.vector(places[key], self.lanes)

        looped = []
        for name, power in places:
            if membership is None and power == 0 and isinstance(name, int):
                block_total = values[blocks.TOTALS * self.lanes + name]
                target[places[name, 0]] = stored((name, 0)) + block_total
            else:
                looped.append((name, power))

        groups = [looped]
        if len(looped) > _SUMS_PER_LOOP:
            groups = [[key for key in looped if isinstance(key[0], kind)] for kind in (int, str)]
        for group in filter(None, groups):
            # Short sums from zero keep single precision's rounding from piling up.
            single = self.variant.single
            sums = {key: Variable(self.zero if single else stored(key)) for key in group}
            with self.code.loop(0, self.lanes, 2) as start:
                for point in (start, start + 1):
                    self._add_point(values, point, sums, line, membership, first_pass)
            for key, total in sums.items():
                target[places[key]] = stored(key) + total.get() if single else total.get()

    def _add_point(
        self,
        values: Memory,
        point: Value,
        sums: dict[tuple[int | str, int], Variable],
        line: list[Value],
        membership: Membership | None,
        first_pass: bool,
    ) -> None:
        stages = self.stages
        names = dict.fromkeys(name for name, _ in sums)
        sources = {}
        if first_pass and "product0" in names:
            sources = stages.products(values, point)
            for name in sources if membership else ():  # for the passes that follow
                stages.store(str(name), point, sources[name])
        for name in names:
            if isinstance(name, int):
                sources[name] = values[point + name * self.lanes]
            elif not first_pass:
                sources[name] = stages.load(name, point)

        u = stages.load("t", point).fma(*line)
        powers = list(membership(stages.load("r2", point), u)) if membership else [None, u]
        while len(powers) <= max(power for _, power in sums):
            powers.append(u * powers[-1])
        for (name, power), total in sums.items():
            source, factor = sources[name], powers[power]
            total.set(total.get() + source if factor is None else factor.fma(source, total.get()))

    def _place(self, point: Value) -> None:
        """Find the slot and u of each pair with one other point."""
        code, stages = self.code, self.stages
        slots = code.view(stages.planes["slots"], I32) + point * self.lanes
        local = stages.planes["local"] + point * self.lanes
        slots_per_t, first_slot = (stages.constants[n].to(self.real) for n in (1, 2))
        position = stages.load("t", point).fma(slots_per_t, first_slot)
        position = position.at_least(0.5).at_most(self.intervals.to(self.real) + 1.5)
        whole = position.to(I32)
        u = position - whole.to(self.real)
        slots[0], local[0] = whole, u
        margin = 1e-3 if self.variant.single else _NEAR_EDGE
        doubtful = (u < margin) | (u > 1 - margin)
        lookup = code.memory(self.arguments[blocks.SLOT_LOOKUP], I32)
        with code.when(doubtful.any() | slots_per_t.equals(0.0)), code.loop(0, self.lanes) as lane:
            r2 = stages.planes["r2"][point * self.lanes + lane].to(F64)
            key = (r2.sqrt().reinterpret(I64) - 1 >> KEY_SHIFT) - self.arguments[blocks.FIRST_KEY]
            key = key.at_least(0).at_most(KEY_COUNT - 1)
            slot = Variable(lookup[key].to(I64))
            with code.repeat_while(lambda: r2 >= self.slot(slot.get() + 1, EDGE)):
                slot.set(slot.get() + 1)
            t = stages.planes["t"][point * self.lanes + lane].to(F64)
            slots[lane] = slot.get().to(I32)
            line = (self.slot(slot.get(), column) for column in (T_SCALE, T_OFFSET))
            local[lane] = t.fma(*line).to(self.real)

    def _scatter(self, values: Memory) -> None:
        code, stages = self.code, self.stages
        own = self._own_rows()
        powers, width = self.variant.histogram_shape
        with code.loop(0, self.lanes) as point:
            self._place(point)
        with code.loop(0, self.lanes) as point:
            rows = (name for name in self.variant.sources if isinstance(name, int))
            sources = stages.products(values, point)
            sources |= {row: values[point + row * self.lanes] for row in rows}
            channels = self.variant.channels(own, sources)
            columns = [channels[name].to(F64) for name in self.variant.pairing.channels]
            columns += [self.zero.to(F64)] * (width - len(columns))
            slots = code.view(stages.planes["slots"], I32) + point * self.lanes
            local = stages.planes["local"] + point * self.lanes
            for start in range(0, self.lanes, 8):
                eight = [column.shuffle(column, range(start, start + 8)) for column in columns]
                for channel in range(0, width, 8):
                    for lane, row in enumerate(transposed(eight[channel : channel + 8]), start):
                        target = self.histogram + slots[lane].to(I64) * (powers * width) + channel
                        u = local[lane].to(F64)
                        target[0] = target.vector(0, 8) + row
                        for power in range(1, powers):
                            target[power * width] = row.fma(u, target.vector(power * width, 8))
                            row = row * u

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
