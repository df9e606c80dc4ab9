"""The vector kernel: one own block against a list of entries."""

import functools
from typing import Any

import numpy as np

from . import blocks
from .accumulate import Accumulator
from .aligned import add_aligned
from .emitted import compile_emitted
from .geometry import PairStages
from .simd import F64, I64, Emitter, Memory
from .tables import ZONE_COLUMNS, Tables
from .variant import Variant


def _emit(code: Emitter, arguments: Memory, *, variant: Variant) -> None:
    stages = PairStages(code, variant, arguments)
    accumulator = Accumulator(stages)
    positions = code.memory(arguments[blocks.OTHER_POSITIONS], F64)
    values = code.memory(arguments[blocks.OTHER_VALUES], stages.real)
    zones = code.memory(arguments[blocks.ZONE_TABLE], stages.real)
    entries = code.memory(arguments[blocks.ENTRIES], I64)

    with code.loop(0, arguments[blocks.ENTRY_COUNT]) as number:
        entry = entries + number * blocks.ENTRY_COLUMNS
        first = entry[blocks.FIRST_BLOCK]
        slots = entry[blocks.LOW_SLOT], entry[blocks.HIGH_SLOT]
        zone = zones + entry[blocks.ZONE] * ZONE_COLUMNS
        with code.loop(first, first + entry[blocks.BLOCK_COUNT]) as block:
            where = positions + block * (3 * variant.lanes)
            what = values + block * (blocks.VALUE_ROWS * variant.lanes)
            if variant.lanes == blocks.EXACT_LANES:
                stages.run(where, zone)
                accumulator.add(what, slots, None)
            else:
                ramp, centre = entry[blocks.RAMP].reinterpret(F64), entry[blocks.CENTRE]
                with code.either((centre > 0) & (zone[1] > 0)) as (aligned, in_full):
                    with aligned:
                        add_aligned(
                            accumulator, where, what, code.memory(centre, F64), zone, slots, ramp
                        )
                    with in_full:
                        stages.run(where, zone)
                        accumulator.add(what, slots, ramp)
    accumulator.flush()


@functools.cache
def _compile(variant: Variant) -> Any:
    return compile_emitted(functools.partial(_emit, variant=variant), repr(variant))


class Kernel:
    """A compiled variant with its working memory."""

    def __init__(self, variant: Variant, tables: Tables) -> None:
        self.address = int(_compile(variant).address)
        real = np.float32 if variant.single else np.float64
        slots = len(tables.slots) - 1
        self.histogram = blocks.aligned_zeros((slots, *variant.histogram_shape), np.float64)
        self._arrays = {
            blocks.SLOT_TABLE: tables.slots,
            blocks.SLOT_LOOKUP: tables.slot_lookup,
            blocks.ZONE_TABLE: tables.zones,
            blocks.CONSTANTS: tables.constants,
            blocks.SCRATCH: blocks.aligned_zeros((blocks.SCRATCH_NUMBERS,), real),
            blocks.LANE_SUMS: blocks.aligned_zeros(
                (slots, len(variant.lane_sums), variant.lanes), real
            ),
            blocks.TOUCHED: np.zeros(slots, np.int8),
            blocks.HISTOGRAM: self.histogram,
        }
        self.arguments = np.zeros(blocks.ARGUMENT_COUNT, np.int64)
        for place, array in self._arrays.items():
            self.arguments[place] = array.ctypes.data
        self.arguments[blocks.FIRST_KEY] = tables.first_key
        self.arguments[blocks.INTERVAL_COUNT] = slots - 2
        # The power and channel in the histogram of each slot of the pairing's sums.
        self.layout = np.array(
            [
                (power, channel)
                for channel, slots_of in enumerate(variant.pairing.channels.values())
                for power in range(slots_of.stop - slots_of.start)
            ]
        )
