"""Adding a block pair that touches many intervals, pair by pair, to the histogram."""

from ...compiler.simd import F64, I32, I64, Memory, Value, Variable, transposed
from .stages import PairStages
from .tables import EDGE, KEY_COUNT, KEY_SHIFT, T_OFFSET, T_SCALE

# Pairs closer to an edge than this part of an interval are placed by distance, not by t.
_NEAR_EDGE = {False: 1e-8, True: 1e-3}


def _place(stages: PairStages, point: Value, slots: Memory, local: Memory) -> None:
    """Find the slot and u of each pair with one other point."""
    code, arguments, real = stages.code, stages.arguments, stages.real
    slots_per_t, first_slot = arguments.slots_per_t.to(real), arguments.slot_at_zero_t.to(real)
    position = stages.load("t", point).fma(slots_per_t, first_slot)
    position = position.at_least(0.5).at_most(arguments.interval_count.to(real) + 1.5)
    whole = position.to(I32)
    u = position - whole.to(real)
    slots[0], local[0] = whole, u
    margin = _NEAR_EDGE[stages.variant.single]
    is_doubtful = (((u < margin) | (u > 1 - margin)).bits() > 0) | slots_per_t.equals(0.0)
    lookup = arguments.slot_lookup
    with code.when(is_doubtful), code.loop(0, stages.lanes) as lane:
        r2 = stages.planes["r2"][point * stages.lanes + lane].to(F64)
        key = (r2.sqrt().reinterpret(I64) - 1 >> KEY_SHIFT) - arguments.first_key
        slot = Variable(lookup[key.at_least(0).at_most(KEY_COUNT - 1)].to(I64))
        with code.repeat_while(lambda: r2 >= stages.slot(slot.get() + 1, EDGE)):
            slot.set(slot.get() + 1)
        t = stages.planes["t"][point * stages.lanes + lane].to(F64)
        slots[lane] = slot.get().to(I32)
        line = (stages.slot(slot.get(), column) for column in (T_SCALE, T_OFFSET))
        local[lane] = t.fma(*line).to(real)


def scatter(stages: PairStages, own: list[Value], values: Memory, histogram: Memory) -> None:
    code, variant, lanes = stages.code, stages.variant, stages.lanes
    powers, width = variant.histogram_shape
    slots, local = code.view(stages.planes["slots"], I32), stages.planes["local"]
    with code.loop(0, lanes) as point:
        _place(stages, point, slots + point * lanes, local + point * lanes)
    with code.loop(0, lanes) as point:
        sources = stages.products(values, point)
        sources |= {row: values[point + row * lanes] for row in variant.rows}
        channels = variant.channels_of_products(own, sources)
        columns = [channels[name].to(F64) for name in variant.pairing.channels]
        columns += [code.constant(F64, 0.0).splat(lanes)] * (width - len(columns))
        for start in range(0, lanes, 8):
            eight = [column.shuffle(column, range(start, start + 8)) for column in columns]
            for channel in range(0, width, 8):
                for lane, row in enumerate(transposed(eight[channel : channel + 8]), start):
                    slot = slots[point * lanes + lane].to(I64)
                    target = histogram + slot * (powers * width) + channel
                    u = local[point * lanes + lane].to(F64)
                    target[0] = target.vector(0, 8) + row
                    for power in range(1, powers):
                        target[power * width] = row.fma(u, target.vector(power * width, 8))
                        row = row * u
