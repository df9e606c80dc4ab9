"""The general kernel: one own block against a list of others, with no approximation."""

from . import blocks
from .accumulate import Accumulator
from .arguments import PairArguments
from .stages import PairStages
from .tables import ZONE_COLUMNS
from .variant import Variant


def emit_general(arguments: PairArguments, variant: Variant) -> None:
    code, stages = arguments.code, PairStages(arguments, variant)
    accumulator = Accumulator(stages)
    positions, values = arguments.other_positions, arguments.other_values
    zones, entries = arguments.zone_table, arguments.entries

    with code.loop(0, arguments.entry_count) as number:
        entry = entries + number * blocks.ENTRY_COLUMNS
        first, low, high = (
            entry[n] for n in (blocks.FIRST_BLOCK, blocks.LOW_SLOT, blocks.HIGH_SLOT)
        )
        zone = zones + entry[blocks.ZONE] * ZONE_COLUMNS
        with code.loop(first, first + entry[blocks.BLOCK_COUNT]) as block:
            its_positions, its_values = blocks.block_at(positions, values, block, variant.lanes)
            stages.run(its_positions, zone)
            accumulator.add(its_values, low, high)
    accumulator.flush()
