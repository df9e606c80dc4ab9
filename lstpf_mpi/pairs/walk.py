"""Walking two trees to find the block pairs that the kernel must sum."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from . import blocks, sorter
from .emitted import call_emitted
from .forest import Forest
from .jit import address, compiled
from .tables import TIER_COUNT

_DEPTH = 64


class Workspace(NamedTuple):
    """The sorter, and lists long enough for the largest tree."""

    sort: int
    sorting: Array
    entries: Array
    queue: Array
    waiting: Array
    stack: Array


def make_workspace(node_sorter: sorter.Sorter, *forests: Forest) -> Workspace:
    nodes = 2 * sorter.BATCH + max(int(forest.trees[:, 2].max(initial=1)) for forest in forests)
    entries = blocks.aligned_zeros((nodes, blocks.ENTRY_COLUMNS), np.int64)
    queue, waiting = np.zeros(nodes, np.int64), np.zeros(nodes * _DEPTH, np.int64)
    sorting = node_sorter.arguments.copy()
    sorting[[sorter.ENTRIES, sorter.QUEUE]] = entries.ctypes.data, queue.ctypes.data
    return Workspace(
        node_sorter.address, sorting, entries, queue, waiting, np.zeros((_DEPTH, 3), np.int64)
    )


@compiled
def _walk(
    own_tree: Forest,
    job: Array,
    same: bool,
    is_exact: bool,
    kernel: int,
    arguments: Array,
    workspace: Workspace,
) -> tuple[int, int, int]:
    """Sum two trees. Return the block pairs summed, and the lowest and highest slot met.

    Each node of the own tree inherits a list of nodes of the other. It sums
    those for which both are fine enough, opens others, and hands the rest down.
    """
    sort, sorting, entries, queue, waiting, stack = workspace
    _, nodes, positions, values = own_tree
    root, first_block, above = job[1], job[2], sorting[sorter.ABOVE]
    work, lowest, highest = 0, above, 0
    waiting[0], stack[0, 0], stack[0, 1], stack[0, 2] = 0, 0, 0, 1
    depth = 1
    while depth:
        depth -= 1
        index, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        own = nodes[root + index]
        has_children = own["end"] > index + 1
        if not (is_exact and has_children):  # exact summation goes leaf by leaf
            for place in range(start, stop):
                queue[place - start] = waiting[place]
            sorting[sorter.OWN_NODE] = address(nodes, root + index)
            sorting[sorter.QUEUED], sorting[sorter.WAITING] = stop - start, address(waiting, stop)
            # Within one tree, earlier nodes meet this one the other way round.
            sorting[sorter.MET_UP_TO] = index + (not own["right"]) if same else -1
            call_emitted(sort, sorting)
            count, start, stop = (
                sorting[sorter.ENTRY_COUNT],
                stop,
                stop + sorting[sorter.WAITING_COUNT],
            )
            is_lacking = (count and not own["block_count"]) or (stop > start and not has_children)
            if is_lacking or sorting[sorter.IS_INCOMPLETE]:
                raise RuntimeError("the halo lacks a cell that the walk needs")

            low, high, block_total = (
                sorting[sorter.LOWEST],
                sorting[sorter.HIGHEST],
                sorting[sorter.BLOCK_TOTAL],
            )
            for is_self in range(2 if same and not own["right"] else 1):
                if is_self:
                    count, block_total, low, high = 1, 1, 0, above
                    entries[0, blocks.FIRST_BLOCK], entries[0, blocks.BLOCK_COUNT] = (
                        own["first_block"],
                        1,
                    )
                    entries[0, blocks.LOW_SLOT], entries[0, blocks.HIGH_SLOT] = low, high
                    entries[0, blocks.ZONE], entries[0, blocks.RAMP], entries[0, blocks.CENTRE] = (
                        TIER_COUNT - 1,
                        0,
                        0,
                    )
                arguments[blocks.ENTRY_COUNT], arguments[blocks.IS_SELF] = count, is_self
                arguments[blocks.LOWEST], arguments[blocks.HIGHEST] = low, high
                for block in range(own["block_count"] if count else 0):
                    arguments[blocks.OWN_POSITIONS] = address(
                        positions, first_block + own["first_block"] + block
                    )
                    arguments[blocks.OWN_VALUES] = address(
                        values, first_block + own["first_block"] + block
                    )
                    call_emitted(kernel, arguments)
                    work, lowest, highest = work + block_total, min(lowest, low), max(highest, high)
        if has_children and stop > start:
            for child in (own["right"] + 0, index + 1):
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = child, start, stop
                depth += 1
    return work, lowest, highest


@compiled
def sum_tile_pairs(
    jobs: Array,
    forests: tuple[Forest, Forest],
    is_exact: bool,
    workspace: Workspace,
    kernel: int,
    arguments: Array,
    histogram: Array,
    layout: Array,
    scales: Array,
    sums: Array,
) -> int:
    """Add pairs of trees to ``sums[patch, within or cross, interval, slot]``.

    A job is, for each of its two trees: the forest, first node, first block
    and patch. Returns the number of block pairs summed.
    """
    arguments[blocks.ENTRIES] = address(workspace.entries, 0)
    total_work = 0
    for job in range(len(jobs)):
        own, other = jobs[job, 0], jobs[job, 1]
        other_tree = forests[other[0]]
        workspace.sorting[sorter.NODES] = address(other_tree.nodes, other[1])
        arguments[blocks.OTHER_POSITIONS] = address(other_tree.positions, other[2])
        arguments[blocks.OTHER_VALUES] = address(other_tree.values, other[2])
        same = own[0] == other[0] and own[1] == other[1]
        work, lowest, highest = _walk(
            forests[own[0]], own, same, is_exact, kernel, arguments, workspace
        )
        total_work += work
        for slot in range(max(lowest - 1, 1), min(highest + 1, sums.shape[2]) + 1):
            for place in range(len(layout)):
                amount = histogram[slot, layout[place, 0], layout[place, 1]] * scales[place]
                histogram[slot, layout[place, 0], layout[place, 1]] = 0.0
                if own[3] == other[3]:
                    sums[own[3], 0, slot - 1, place] += amount
                else:
                    sums[own[3], 1, slot - 1, place] += amount
                    sums[other[3], 1, slot - 1, place] += amount
    return total_work
