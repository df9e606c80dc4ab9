"""The one argument that all three pair kernels take."""

from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import F64, I8, I32, I64, Memory, Value
from .tables import SLOT_COLUMNS


class PairArguments(Record):
    # What to sum: one own block, against the blocks that some entries list.
    own_positions = Pointer(F64)
    own_values = Pointer()
    other_positions = Pointer(F64)
    other_values = Pointer()
    entries = Pointer(I64)
    entry_count = Integer()
    is_self = Integer()  # whether the one entry is the own block
    lowest_slot = Integer()
    highest_slot = Integer()
    frames = Pointer(F64)  # the chart of the own block, or the description of two sliced cells
    # The slicing kernel takes two cells instead, as lists of blocks.
    own_list = Pointer(I64)
    other_list = Pointer(I64)

    # The intervals; see `Tables`.
    interval_count = Integer()
    slot_table = Pointer(F64)
    slot_lookup = Pointer(I32)
    first_key = Integer()
    zone_table = Pointer()
    inverse_length = Number()
    log_inverse_length = Number()
    slots_per_t = Number()
    slot_at_zero_t = Number()

    # Working memory, and the outcome.
    scratch = Pointer()
    slices = Pointer()
    lane_sums = Pointer()
    is_touched = Pointer(I8)  # for each slot, whether its lane sums hold anything
    histogram = Pointer(F64)

    def slot_row(self, slot: Value) -> Memory:
        return self.slot_table + slot * SLOT_COLUMNS
