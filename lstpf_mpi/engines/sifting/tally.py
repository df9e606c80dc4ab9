"""The second kernel: it adds each queued pair's moments to those of its interval and slab."""

from collections.abc import Callable, Iterator, Sequence

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, Variable, interleaved
from ..kernels.tables import EDGE, KEY_COUNT, KEY_SHIFT, SLOT_COLUMNS, T_OFFSET, T_SCALE
from .channels import channels_of, end_of, one_if_positive
from .variant import LANES, PLANES, Moment, SiftArguments, SiftVariant, padded

_NEAR_EDGE = 1e-5  # of an interval; closer pairs are placed by their distance, and not by t


def _channels(variant: SiftVariant, load: Callable[[str], Value]) -> dict[str, Value]:
    pairing = variant.pairing
    if variant.is_plain_count:
        product = load("other0")
        count = one_if_positive(product)
        return {"data_pairs": count, pairing.statistics[0]: product, "noise": product * product}
    a, b = (
        end_of(field, [load(f"{end}{n}") for n in range(variant.columns(field))])
        for end, field in (("own", pairing.first), ("other", pairing.second))
    )
    return channels_of(pairing, a, b)


class _Tally:
    def __init__(self, arguments: SiftArguments, variant: SiftVariant) -> None:
        self.arguments, self.variant, self.code = arguments, variant, arguments.code
        self.planes = {name: arguments.plane(name) for name in PLANES}
        self.slots, self.cells = (self.code.view(self.planes[x], I32) for x in ("slots", "cells"))
        self.slot_count = arguments.interval_count + 2
        self.slab_count = arguments.slab_count

    def _height(self, first: Value, load: Callable[[str], Value]) -> Value:
        """Return pi or mu, and leave the squared separation in its plane."""
        variant, square, along = self.variant, load("square"), load("along")
        if variant.is_projected and not variant.is_on_sky:
            return along
        # Two points on either side of the observer may have no line of sight.
        scale = load("scale").at_least(1e-100) if variant.is_on_sky else square
        scale = scale * square if variant.is_on_sky and not variant.is_projected else scale
        height = along.intrinsic("fabs") * vecmath.inverse_root(scale)
        if variant.is_projected:
            self.planes["square"][first] = (-height).fma(height, square).at_least(0.0)
        else:
            self.planes["mu_squared"][first] = (height * height).at_most(1.0)
        return height

    def _slots_by_distance(self, first: Value) -> None:
        """Look up each pair's slot. The plane of u holds t until then."""
        code, arguments, table = self.code, self.arguments, self.arguments.slot_table
        with code.loop(first, first + LANES) as pair:
            square = self.planes["square"][pair]
            key = (square.sqrt().reinterpret(I64) - 1 >> KEY_SHIFT) - arguments.first_key
            slot = Variable(arguments.slot_lookup[key.at_least(0).at_most(KEY_COUNT - 1)].to(I64))
            with code.repeat_while(lambda: square >= table[(slot.get() + 1) * SLOT_COLUMNS + EDGE]):
                slot.set(slot.get() + 1)
            row = table + slot.get() * SLOT_COLUMNS
            self.slots[pair] = slot.get().to(I32)
            self.planes["u"][pair] = self.planes["u"][pair].fma(row[T_SCALE], row[T_OFFSET])

    def _sweep(self, stop: Value, parts: int) -> Iterator[tuple[Value, Callable[[str], Value]]]:
        """Go through the queue. Several short sweeps hide latency better than one long one."""
        with self.code.loop(0, stop, LANES * parts) as first:
            yield first, lambda plane: self.planes[plane].vector(first, LANES, parts)

    def find_t(self, stop: Value) -> None:
        """Fill the plane of u with t, and that of the cells with the slabs."""
        arguments, planes, is_log = self.arguments, self.planes, self.variant.spacing == "log"
        inverse_square = arguments.inverse_length * arguments.inverse_length
        slabs_per_unit, last_slab = arguments.slabs_per_unit, self.slab_count.to(F64) - 0.5
        for first, load in self._sweep(stop, 1) if self.variant.pairing.slabs else ():
            height = self._height(first, load)
            self.cells[first] = (height * slabs_per_unit).at_most(last_slab).to(I32)
        for first, load in self._sweep(stop, 2):
            scaled = load("square") * inverse_square
            if is_log:
                planes["u"][first], planes["scale"][first] = vecmath.log_parts(scaled)
            else:
                planes["u"][first] = scaled * vecmath.inverse_root(scaled)
        for first, load in self._sweep(stop, 1) if is_log else ():
            planes["u"][first] = vecmath.half_log_of_parts(load("u"), load("scale"))

    def place(self, stop: Value) -> None:
        """Find each pair's u, and where in the histograms it goes."""
        code, arguments, variant = self.code, self.arguments, self.variant
        slots_per_t, slot_at_zero_t = arguments.slots_per_t, arguments.slot_at_zero_t
        last_slot = self.slot_count.to(F64) - 0.5
        margin = code.constant(F64, -1.0).where(slots_per_t.equals(0.0), 0.5 - _NEAR_EDGE)
        copy = (code.lane_numbers(LANES) & variant.copies - 1).to(I32) * self.slot_count.to(I32)
        for first, load in self._sweep(stop, 1):
            t = load("u")
            position = t.fma(slots_per_t, slot_at_zero_t).at_least(0.5).at_most(last_slot)
            slot = Variable(position.to(I32))
            u = position - position.intrinsic("floor")
            self.planes["u"][first] = u
            with code.when(((u - 0.5).intrinsic("fabs") > margin).bits() > 0):
                self.planes["u"][first] = t
                self._slots_by_distance(first)
                slot.set(self.slots.vector(first, LANES))
            cell = slot.get() + copy
            if variant.mu_moments:
                self.slots[first] = cell * padded(len(variant.mu_moments))
            if variant.pairing.slabs:
                cell = cell * self.slab_count.to(I32) + self.cells.vector(first, LANES)
            self.cells[first] = cell * padded(len(variant.slab_moments))

    def add(self, stop: Value, moments: Sequence[Moment], places: Memory, target: Memory) -> None:
        with self.code.loop(0, stop, LANES) as first:

            def load(plane: str) -> Value:
                return self.planes[plane].vector(first, LANES)

            known = {Moment(name, 0): x for name, x in _channels(self.variant, load).items()}
            u, mu_squared = load("u"), load("mu_squared")

            def value(moment: Moment) -> Value:
                if moment not in known:
                    name, power, mu_power = moment
                    lower = Moment(name, power - 1, mu_power) if power else None
                    factor = u if lower else mu_squared
                    known[moment] = value(lower or Moment(name, 0, mu_power - 1)) * factor
                return known[moment]

            rows = [target + (places + first)[lane].to(I64) for lane in range(LANES)]
            for start in range(0, len(moments), LANES):
                columns = [value(moment) for moment in moments[start : start + LANES]]
                width = padded(len(columns))
                by_pair = interleaved(columns + columns[-1:] * (width - len(columns)))
                for row, addend in zip(rows, by_pair, strict=True):
                    row[start] = row.vector(start, width) + addend


def emit_tally(arguments: SiftArguments, variant: SiftVariant) -> None:
    code, tally, count = arguments.code, _Tally(arguments, variant), arguments.queued
    # Padding goes to the slot above the range, which is never read.
    beyond = (arguments.highest_square * 1.7).splat(LANES)
    for part in range(2):
        tally.planes["square"][count + part * LANES] = beyond
        tally.planes["along"][count + part * LANES] = beyond.filled_with(0.0)
        tally.planes["scale"][count + part * LANES] = beyond
    tally.find_t(count)
    tally.place(count)
    tally.add(count, variant.slab_moments, tally.cells, arguments.by_slab)
    if variant.mu_moments:
        tally.add(count, variant.mu_moments, tally.slots, arguments.by_slot)
    arguments.queued = code.constant(I64, 0)
