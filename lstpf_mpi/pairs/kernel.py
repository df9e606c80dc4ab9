"""The vector kernel: one own block against a list of entries."""

import functools
import hashlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from . import blocks
from .accumulate import Accumulator
from .aligned import add_aligned
from .geometry import PairStages
from .jit import compile_variant, intrinsic
from .simd import F64, I64, Emitter, Value
from .tables import ZONE_COLUMNS, Tables
from .variant import Variant


def _emit(code: Emitter, variant: Variant, address: Value) -> None:
    arguments = code.memory(address, I64)
    stages = PairStages(code, variant, arguments)
    accumulator = Accumulator(stages, arguments)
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
    @intrinsic
    def body(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _emit(Emitter(builder), variant, Value(builder, arguments))
            return context.get_dummy_value()

        return types.void(types.int64), generate

    def kernel(address: int) -> None:
        body(address)

    # Numba names the symbol after the function, and variants from other processes meet here.
    kernel.__qualname__ = "kernel_" + hashlib.sha256(repr(variant).encode()).hexdigest()[:12]
    return compile_variant(kernel, types.void(types.int64), repr(variant))


@intrinsic
def call_kernel(typing_context: Any, function: Any, arguments: Any) -> Any:
    """Call a kernel by its address, so that one compiled walk serves every variant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [I64]).as_pointer()
        builder.call(builder.inttoptr(values[0], kind), [builder.ptrtoint(values[1], I64)])
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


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
