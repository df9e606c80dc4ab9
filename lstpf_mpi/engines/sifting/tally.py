"""The second kernel: it adds each queued pair's moments to those of its interval and layer."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, Variable, interleaved
from ...model.fields import BOX_COUNTS, CONTRAST, COUNTS, SHAPES, Field
from ..kernels.tables import EDGE, KEY_COUNT, KEY_SHIFT, SLOT_COLUMNS, T_OFFSET, T_SCALE
from .variant import LANES, PLANES, Moment, SiftArguments, SiftVariant, padded

_PARTS = 4  # vectors that are placed side by side, to hide each step's latency
_NEAR_EDGE = 1e-8  # of an interval; closer pairs are placed by their distance, and not by t


class _End(NamedTuple):
    """One end of some pairs. For a contrast, the count and the weight are those of randoms."""

    count: Value
    weight: Value
    noise: Value
    values: list[Value]  # each times its weight
    data_count: Value


def _ones(where: Value, like: Value) -> Value:
    return like.filled_with(1.0).where(where, 0.0)


def _end(field: Field, columns: list[Value]) -> _End:
    """Blocks are padded with points that have no weight, and so count for nothing."""
    weight, values = columns[0], columns[1:] or columns
    noise = vecmath.dot(values, values)
    if field.kind == CONTRAST:
        random, data = _ones(weight < 0.0, weight), _ones(weight > 0.0, weight)
        return _End(random, (-weight).at_least(0.0), noise, [weight.at_least(0.0)], data)
    is_plain = field.kind in (BOX_COUNTS, COUNTS, SHAPES)
    count = _ones((noise if is_plain else weight.fma(weight, noise)) > 0.0, weight)
    return _End(count, weight, noise, values, count)


def _channels(variant: SiftVariant, load: Callable[[str], Value]) -> dict[str, Value]:
    pairing = variant.pairing
    if variant.is_plain_count:
        product = load("other0")
        count = _ones(product > 0.0, product)
        return {"data_pairs": count, pairing.statistics[0]: product, "noise": product * product}
    a, b = (
        _end(field, [load(f"{end}{n}") for n in range(variant.columns(field))])
        for end, field in (("own", pairing.first), ("other", pairing.second))
    )

    def product(statistic: str, values: list[Value]) -> Value:
        form = pairing.form(statistic)
        used = form.any(axis=1)
        return vecmath.dot(list(compress(values, used)), vecmath.transform(form[used], b.values))

    channels = {"pairs": a.count * b.count, "weight": a.weight * b.weight}
    channels |= {"noise": a.noise * b.noise, "data_pairs": a.data_count * b.data_count}
    channels["data_weight"] = a.values[0] * b.weight
    if pairing.is_clustering and pairing.auto:
        channels["data_weight"] = a.weight.fma(b.values[0], channels["data_weight"])
    for name in pairing.statistics:
        channels[name] = product(name, a.values)
        if pairing.has_randoms:
            channels[f"random_{name}"] = product(name, [a.weight])
    return channels


class _Tally:
    def __init__(self, arguments: SiftArguments, variant: SiftVariant) -> None:
        self.arguments, self.variant, self.code = arguments, variant, arguments.code
        self.planes = {name: arguments.plane(name) for name in PLANES}
        self.slots, self.cells = (self.code.view(self.planes[x], I32) for x in ("slots", "cells"))
        self.slot_count = arguments.interval_count + 2
        self.layer_count = arguments.layer_count

    def _line_of_sight(self, square: Value, first: Value) -> tuple[Value, Value]:
        """Return the squared separation, and pi or mu."""
        variant = self.variant
        along, scale = (self.planes[x].vector(first, LANES, _PARTS) for x in ("along", "scale"))
        if variant.is_projected and not variant.is_on_sky:
            return square, along
        scale = scale.at_least(1e-100) if variant.is_on_sky else square
        scale = scale * square if variant.is_on_sky and not variant.is_projected else scale
        height = along.intrinsic("fabs") * vecmath.inverse_root(scale)
        if not variant.is_projected:
            self.planes["mu_squared"][first] = height * height
            return square, height
        square = (-height).fma(height, square).at_least(1e-100)
        self.planes["square"][first] = square
        return square, height

    def _slots_by_distance(self, first: Value) -> None:
        """Look up each pair's slot. The plane of u holds t until then."""
        code, arguments, table = self.code, self.arguments, self.arguments.slot_table
        with code.loop(first, first + LANES * _PARTS) as pair:
            square = self.planes["square"][pair]
            key = (square.sqrt().reinterpret(I64) - 1 >> KEY_SHIFT) - arguments.first_key
            slot = Variable(arguments.slot_lookup[key.at_least(0).at_most(KEY_COUNT - 1)].to(I64))
            with code.repeat_while(lambda: square >= table[(slot.get() + 1) * SLOT_COLUMNS + EDGE]):
                slot.set(slot.get() + 1)
            row = table + slot.get() * SLOT_COLUMNS
            self.slots[pair] = slot.get().to(I32)
            self.planes["u"][pair] = self.planes["u"][pair].fma(row[T_SCALE], row[T_OFFSET])

    def place(self, stop: Value) -> None:
        """Find each pair's u, and where in the histograms it goes."""
        code, arguments, variant = self.code, self.arguments, self.variant
        slots_per_t, slot_at_zero_t = arguments.slots_per_t, arguments.slot_at_zero_t
        inverse_square = arguments.inverse_length * arguments.inverse_length
        layers_per_unit, last_slot = arguments.layers_per_unit, self.slot_count.to(F64) - 0.5
        copy = (code.lane_numbers(LANES) & variant.copies - 1).to(I32) * self.slot_count.to(I32)
        with code.loop(0, stop, LANES * _PARTS) as first:
            square, layer = self.planes["square"].vector(first, LANES, _PARTS), None
            if variant.pairing.layers:
                square, height = self._line_of_sight(square, first)
                layer = (height * layers_per_unit).at_most(self.layer_count.to(F64) - 0.5).to(I32)
            scaled = square * inverse_square
            is_log = variant.spacing == "log"
            t = vecmath.half_log(scaled) if is_log else scaled * vecmath.inverse_root(scaled)
            position = t.fma(slots_per_t, slot_at_zero_t).at_least(0.5).at_most(last_slot)
            slot = position.to(I32)
            u = position - slot.to(F64)
            self.slots[first], self.planes["u"][first] = slot, u
            off_centre = (u - 0.5).intrinsic("fabs")
            worst = Value(u.builder, off_centre.parts[:1])
            for part in off_centre.parts[1:]:
                worst = worst.at_least(Value(u.builder, [part]))
            with code.when(((worst > 0.5 - _NEAR_EDGE).bits() > 0) | slots_per_t.equals(0.0)):
                self.planes["u"][first] = t
                self._slots_by_distance(first)
            slot = self.slots.vector(first, LANES, _PARTS) + copy
            cell = slot if layer is None else slot * self.layer_count.to(I32) + layer
            self.cells[first] = cell * padded(len(variant.layer_moments))
            if variant.mu_moments:
                self.slots[first] = slot * padded(len(variant.mu_moments))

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
    for part in range(_PARTS):
        tally.planes["square"][count + part * LANES] = beyond
        tally.planes["along"][count + part * LANES] = beyond.filled_with(0.0)
    tally.place(count)
    tally.add(count, variant.layer_moments, tally.cells, arguments.by_layer)
    if variant.mu_moments:
        tally.add(count, variant.mu_moments, tally.slots, arguments.by_slot)
    arguments.queued = code.constant(I64, 0)
