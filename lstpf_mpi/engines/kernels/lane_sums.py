"""Sums over other points, kept lane by lane until the own block is done."""

from collections.abc import Callable, Sequence

from ...compiler.jit import register_lanes, vector_bits
from ...compiler.simd import F64, I8, Memory, Value, Variable, reduce_each
from . import blocks
from .arguments import PairArguments
from .variant import Column, Columns, Variant

_SUMS_PER_LOOP = {16: 17, 8: 10}  # by the lanes of a register; more would spill
_WEIGHT_ROWS = (blocks.COUNT_ROW, blocks.WEIGHT_ROW, blocks.NOISE_ROW)

Key = tuple[Column, int]  # a source, and the power of u that it is multiplied by
Registers = dict[Key, Variable]  # the sums that a loop holds


def in_loops(keys: list[Key]) -> list[list[Key]]:
    """Share some sums out among as few loops as the registers allow."""
    if len(keys) <= _SUMS_PER_LOOP[register_lanes()]:
        return [keys] * bool(keys)
    of_weights = [key for key in keys if key[0] in _WEIGHT_ROWS]
    return list(filter(None, [of_weights, [key for key in keys if key not in of_weights]]))


class LaneSums:
    """The moments of some sources, for every slot."""

    def __init__(
        self, arguments: PairArguments, variant: Variant, sources: dict[Column, int]
    ) -> None:
        code = arguments.code
        self.code, self.variant, self.arguments = code, variant, arguments
        self.lanes, self.real = variant.lanes, variant.real
        self.sources = sources
        keys = [(name, power) for name, count in sources.items() for power in range(count)]
        self.places = {key: n * self.lanes for n, key in enumerate(keys)}
        self.memory = arguments.lane_sums
        self.touched = arguments.is_touched
        self.zero = code.constant(self.real, 0.0).splat(self.lanes)

    def slot(self, slot: Value, column: int) -> Value:
        return self.arguments.slot_row(slot)[column].to(self.real)

    def own_share(self) -> Value:
        """Return a half for a block against itself, which meets each pair twice."""
        return self.code.constant(self.real, 0.5).where(self.arguments.is_self > 0, 1.0)

    def own_rows(self) -> list[Value]:
        values = self.arguments.own_values
        share = self.own_share()
        return [
            values.vector(row * self.lanes, self.lanes) * share for row in range(blocks.TOTALS_ROW)
        ]

    def open(self, slot: Value) -> Memory:
        """Return a slot's sums, and mark them for the flush."""
        self.touched[slot] = self.code.constant(I8, 1)
        return self.memory + slot * (len(self.places) * self.lanes)

    def add_pass(
        self,
        slot: Value,
        keys: list[Key],
        loop: Callable[[Registers], None],
        unit: Value | None = None,
        part: tuple[Value, int] | None = None,
    ) -> None:
        """Hold some of a slot's sums in registers while a loop adds to them.

        In single precision, the loop may take a multiple of u, of which ``unit`` makes u. It may
        take only a ``part`` of the lanes, given as the first and their number.
        """
        first, lanes = part or (0, self.lanes)
        target, single = self.open(slot) + first, self.variant.single
        zero = self.zero.split(lanes)[0]

        def stored(key: Key) -> Value:
            return target.vector(self.places[key], lanes)

        for group in in_loops(keys):
            # Short sums from zero keep single precision's rounding from piling up.
            sums = {key: Variable(zero if single else stored(key)) for key in group}
            loop(sums)
            factors = [zero + 1.0]
            for key, variable in sums.items():
                while len(factors) <= key[1]:
                    factors.append(factors[-1] * (1.0 if unit is None else unit))
                total = variable.get()
                target[self.places[key]] = (
                    total.fma(factors[key[1]], stored(key)) if single else total
                )

    def flush(self, channels_of: Callable[[Columns], dict[str, Value]]) -> None:
        """Multiply the own block's factors into the sums, and move them to the histogram."""
        code, variant = self.code, self.variant
        histogram = self.arguments.histogram
        powers, width = variant.histogram_shape
        touched_slots = code.loop(self.arguments.lowest_slot, self.arguments.highest_slot + 1)
        with touched_slots as slot, code.when(self.touched[slot] > 0):
            source = self.open(slot)
            self.touched[slot] = code.constant(I8, 0)
            sums = {key: source.vector(place, self.lanes) for key, place in self.places.items()}
            for place in self.places.values():
                source[place] = self.zero
            by_power = [
                channels_of({name: sums.get((name, power), self.zero) for name in self.sources})
                for power in range(powers)
            ]
            wanted = {
                power * width + n: by_power[power][name]
                for n, (name, count) in enumerate(variant.powers.items())
                for power in range(count * (name in by_power[0]))
            }
            self._add_totals(wanted, histogram + slot * (powers * width))

    def _add_totals(self, vectors: dict[int, Value], target: Memory) -> None:
        """Add the total of each vector's lanes to its place, many vectors at a time."""
        places = sorted(vectors)
        for start in range(0, len(places), self.lanes):
            group = places[start : start + self.lanes]
            rows = [vectors[place] for place in group] + [self.zero] * (self.lanes - len(group))
            totals = reduce_each(rows, lambda a, b: a + b)
            for first in sorted({place // 8 * 8 for place in group}):
                lanes = [
                    group.index(n) if n in group else self.lanes for n in range(first, first + 8)
                ]
                target[first] = target.vector(first, 8) + totals.shuffle(self.zero, lanes).to(F64)


def add_products(
    sums: Registers, sources: Columns, factors: Sequence[Value | None], inside: Value | None
) -> None:
    """Add each source times the factor for each power, where there is one."""
    for (name, power), total in sums.items():
        before, factor, source = total.get(), factors[power], sources[name]
        after = before + source if factor is None else factor.fma(source, before)
        total.set(after if inside is None else after.where(inside, before))


def add_moments(sums: Registers, sources: Columns, u: Value, inside: Value | None) -> None:
    """Add one other point's pairs, or those of them that a mask picks."""
    powers: list[Value | None] = [None, u]
    if inside is not None and vector_bits() < 512:  # only AVX-512 masks an instruction for free
        powers, inside = [x.where(inside, 0.0) for x in (u.filled_with(1.0), u)], None
    for _ in range(max(power for _, power in sums) - 1):
        powers.append(u * powers[-1])
    add_products(sums, sources, powers, inside)
