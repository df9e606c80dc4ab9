"""The compiled kernels of one variant, and the memory that they share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...compiler.emitted import compile_emitted
from ...compiler.simd import F64, I64, Emitter, Memory
from . import blocks, slices
from . import near as flat
from . import stages as geometry
from .accumulate import Accumulator
from .chart import block_at
from .tables import ZONE_COLUMNS, Tables
from .variant import Variant

GENERAL, FLAT, SLICED = range(3)


def _emit_general(code: Emitter, arguments: Memory, *, variant: Variant) -> None:
    """Sum one own block against a list of entries, with no approximation."""
    stages = geometry.PairStages(code, variant, arguments)
    accumulator = Accumulator(stages)
    positions = code.memory(arguments[blocks.OTHER_POSITIONS], F64)
    values = code.memory(arguments[blocks.OTHER_VALUES], stages.real)
    zones = code.memory(arguments[blocks.ZONE_TABLE], stages.real)
    entries = code.memory(arguments[blocks.ENTRIES], I64)

    with code.loop(0, arguments[blocks.ENTRY_COUNT]) as number:
        entry = entries + number * blocks.ENTRY_COLUMNS
        first, low, high = (
            entry[n] for n in (blocks.FIRST_BLOCK, blocks.LOW_SLOT, blocks.HIGH_SLOT)
        )
        zone = zones + entry[blocks.ZONE] * ZONE_COLUMNS
        with code.loop(first, first + entry[blocks.BLOCK_COUNT]) as block:
            its_positions, its_values = block_at(positions, values, block, variant.lanes)
            stages.run(its_positions, zone)
            accumulator.add(its_values, low, high)
    accumulator.flush()


_EMITTERS: dict[int, Callable[..., None]] = {
    GENERAL: _emit_general,
    FLAT: flat.emit_flat,
    SLICED: slices.emit_slices,
}


@functools.cache
def _compile(kind: int, variant: Variant) -> Any:
    emit = functools.partial(_EMITTERS[kind], variant=variant)
    return compile_emitted(emit, f"{kind} {variant!r}")


class Kernels:
    """Each kind is compiled when a walk first asks for it; until then its address is 0."""

    def __init__(self, variant: Variant, tables: Tables) -> None:
        self.variant = variant
        self.addresses = np.zeros(len(_EMITTERS), np.int64)
        real = np.float32 if variant.single else np.float64
        slots = len(tables.slots) - 1
        powers, width = variant.histogram_shape
        self.histogram = blocks.aligned_zeros((slots, powers * width), np.float64)
        scratch = max(module.SCRATCH_NUMBERS for module in (geometry, flat, slices))
        is_tree = variant.lanes == blocks.TREE_LANES
        self._arrays = {
            blocks.SLOT_TABLE: tables.slots,
            blocks.SLOT_LOOKUP: tables.slot_lookup,
            blocks.ZONE_TABLE: tables.zones,
            blocks.CONSTANTS: tables.constants,
            blocks.SCRATCH: blocks.aligned_zeros((scratch,), real),
            blocks.SLICES: blocks.aligned_zeros((slices.SLICE_NUMBERS * is_tree,), real),
            blocks.LANE_SUMS: blocks.aligned_zeros(
                (slots, sum(variant.sources.values()), variant.lanes), real
            ),
            blocks.TOUCHED: np.zeros(slots, np.int8),
            blocks.HISTOGRAM: self.histogram,
        }
        self.arguments = np.zeros(blocks.ARGUMENT_COUNT, np.int64)
        for place, array in self._arrays.items():
            self.arguments[place] = array.ctypes.data
        self.arguments[blocks.FIRST_KEY] = tables.first_key
        self.arguments[blocks.INTERVAL_COUNT] = slots - 2
        # The place in the histogram of each slot of the pairing's sums.
        self.layout = np.array(
            [
                power * width + channel
                for channel, slots_of in enumerate(variant.pairing.channels.values())
                for power in range(slots_of.stop - slots_of.start)
            ],
            np.uint64,
        )

    def load(self, kind: int) -> None:
        self.addresses[kind] = _compile(kind, self.variant).address
