"""The compiled kernels of one variant, and the memory that they share."""

import ctypes
import functools
from typing import Any

import numpy as np

from ...compiler.emitted import compile_emitted
from ...compiler.simd import Emitter, Memory
from ...support.arrays import aligned_zeros
from . import blocks, general, near, slices, stages
from .arguments import PairArguments
from .tables import Tables
from .variant import Variant

GENERAL, NEAR, SLICED = range(3)
_EMITTERS = {GENERAL: general.emit_general, NEAR: near.emit_near, SLICED: slices.emit_slices}
_KERNEL_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_int64)


@functools.cache
def _compile(kind: int, variant: Variant) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _EMITTERS[kind](PairArguments(code, memory, variant.real), variant)

    return compile_emitted(emit, f"{kind} {variant!r} {variant.terms}")


class Kernels:
    """A run seldom needs all three, so each is compiled only when a walk first calls it."""

    def __init__(self, variant: Variant, tables: Tables) -> None:
        self.variant = variant
        self._failure: BaseException | None = None
        self._stand_ins = [_KERNEL_TYPE(functools.partial(self._first_call, n)) for n in _EMITTERS]
        self.addresses = np.array(
            [ctypes.cast(each, ctypes.c_void_p).value for each in self._stand_ins], np.int64
        )

        real = np.float32 if variant.single else np.float64
        slots, (powers, width) = len(tables.slots) - 1, variant.histogram_shape
        self.histogram = aligned_zeros((slots, powers * width), np.float64)
        # The place in a slot's histogram of each of the pairing's moments.
        counts = enumerate(variant.pairing.powers.values())
        self.histogram_places = np.array(
            [power * width + channel for channel, count in counts for power in range(count)],
            np.uint64,
        )
        scratch = max(module.SCRATCH_NUMBERS for module in (stages, near, slices))
        may_slice = variant.lanes == blocks.TREE_LANES
        self._arrays = {
            "slot_table": tables.slots,
            "slot_lookup": tables.slot_lookup,
            "zone_table": tables.zones,
            "scratch": aligned_zeros((scratch,), real),
            "slices": aligned_zeros((slices.SLICE_NUMBERS * may_slice,), real),
            "lane_sums": aligned_zeros((slots, sum(variant.sources.values()), variant.lanes), real),
            "is_touched": np.zeros(slots, np.int8),
            "histogram": self.histogram,
        }
        self.arguments = PairArguments.filled(
            **self._arrays,
            interval_count=slots - 2,
            first_key=tables.first_key,
            inverse_length=tables.inverse_length,
            log_inverse_length=np.log(tables.inverse_length),
            slots_per_t=tables.slots_per_t,
            slot_at_zero_t=tables.slot_at_zero_t,
        )

    def load(self, kind: int) -> None:
        self.addresses[kind] = _compile(kind, self.variant).address

    def _first_call(self, kind: int, arguments: int) -> None:
        try:
            if self._failure is None:
                self.load(kind)
                _KERNEL_TYPE(int(self.addresses[kind]))(arguments)
        except BaseException as error:  # it cannot pass through the compiled walk
            self._failure = error

    def check_loading(self) -> None:
        """Raise what went wrong if a walk has gone on without one of its kernels."""
        if self._failure is not None:
            raise self._failure
