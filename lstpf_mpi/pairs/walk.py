"""Walking two trees to find the block pairs that the kernel must sum."""

import numpy as np

from ..arrays import Array
from . import blocks
from .classify import (
    Pointer,
    ball_of,
    gap,
    is_fine,
    lookups_of,
    node_at,
    pointer,
    size_limits,
    slot_range,
    zone_of,
)
from .forest import Forest
from .jit import compiled, inlined
from .kernel import call_kernel
from .opening import Rule
from .tables import TIER_COUNT, Tables

_DEPTH = 64
_FEW_LEAVES = 16
_NO_SLOT = 1 << 30
_WIDEST_RUN = 4  # the highest tier at which a run of leaves is summed as one entry

# The kernel, its arguments, and the address and stride of the own positions and values.
KernelCall = tuple[int, Pointer, int, int, int, int]
Workspace = tuple[Array, Array, Array, Array]
Tally = tuple[int, int, int]  # block pairs summed, and the lowest and highest slot met


def make_workspace(*forests: Forest) -> Workspace:
    """Allocate the entries, and the walk's queue, waiting lists and stack."""
    nodes = 2 + max(int(forest.trees[:, 2].max(initial=1)) for forest in forests)
    sizes = (nodes * blocks.ENTRY_COLUMNS, nodes, nodes * _DEPTH, 3 * _DEPTH)
    entries, queue, waiting, stack = (np.zeros(size, np.int64) for size in sizes)
    return entries, queue, waiting, stack


@inlined
def _write_entry(
    entries: Pointer, count: int, node: Array, slots: tuple[int, int], zone: int
) -> None:
    row = count * blocks.ENTRY_COLUMNS
    entries[row + blocks.FIRST_BLOCK] = node["first_block"]
    entries[row + blocks.BLOCK_COUNT] = node["block_count"]
    entries[row + blocks.LOW_SLOT], entries[row + blocks.HIGH_SLOT] = slots
    entries[row + blocks.ZONE] = zone


@compiled
def _sum_entries(
    call: KernelCall, own: Array, entries: Pointer, count: int, is_self: np.bool_, done: Tally
) -> Tally:
    if not count:
        return done
    kernel, arguments, positions, position_bytes, values, value_bytes = call
    work, lowest, highest, fewest = 0, _NO_SLOT, 0, own["block_count"] + 0
    for row in range(0, count * blocks.ENTRY_COLUMNS, blocks.ENTRY_COLUMNS):
        work += entries[row + blocks.BLOCK_COUNT]
        fewest = min(fewest, entries[row + blocks.BLOCK_COUNT])
        lowest = min(lowest, entries[row + blocks.LOW_SLOT])
        highest = max(highest, entries[row + blocks.HIGH_SLOT])
    if not fewest:
        raise RuntimeError("the halo lacks a block that the walk must sum")
    arguments[blocks.ENTRY_COUNT], arguments[blocks.IS_SELF] = count, is_self
    arguments[blocks.LOWEST], arguments[blocks.HIGHEST] = lowest, highest
    for block in range(own["first_block"], own["first_block"] + own["block_count"]):
        arguments[blocks.OWN_POSITIONS] = positions + block * position_bytes
        arguments[blocks.OWN_VALUES] = values + block * value_bytes
        call_kernel(kernel, arguments)
    return done[0] + work * own["block_count"], min(done[1], lowest), max(done[2], highest)


@inlined
def _sum_self(call: KernelCall, leaf: Array, entries: Pointer, high: int, done: Tally) -> Tally:
    _write_entry(entries, 0, leaf, (0, high), TIER_COUNT - 1)
    entries[blocks.RAMP] = entries[blocks.CENTRE] = 0
    return _sum_entries(call, leaf, entries, min(high, 1), np.bool_(True), done)


@compiled
def _walk_exact(
    first: Array, second: Array, same: bool, call: KernelCall, tables: Tables, workspace: Workspace
) -> Tally:
    """Sum every pair of points of two trees, one own leaf at a time."""
    entries, leaves = pointer(workspace[0]), pointer(workspace[1])
    lookups, above = lookups_of(tables), len(tables.slots) - 2
    done = (0, _NO_SLOT, 0)
    next_own = 0
    while next_own < first[0]["end"]:
        own = node_at(first, next_own)
        ball = ball_of(own)
        next_own += 1
        if not own["is_leaf"] and own["end"] > next_own:
            between, margin = gap(second[0], ball)
            if slot_range(between, margin, lookups)[0] == above:
                next_own = own["end"] + 0
            continue

        count = leaf_count = 0
        index = next_own if same else 0
        while index < second[0]["end"]:
            node = node_at(second, index)
            here, index = index, node["end"] + 0
            between, margin = gap(node, ball)
            low, high = slot_range(between, margin, lookups)
            if low == above or high == 0:
                continue
            zone = zone_of(between, margin, lookups)
            if node["is_leaf"] or (
                node["block_count"] and low == high and zone % TIER_COUNT <= _WIDEST_RUN
            ):
                _write_entry(entries, count, node, (low, high), zone)
                count += 1
            elif 0 < node["block_count"] <= _FEW_LEAVES:
                for inner in range(here, index):
                    leaves[leaf_count] = inner
                    leaf_count += node_at(second, inner)["is_leaf"]
            elif index == here + 1:
                raise RuntimeError("the halo lacks a cell that the walk must open")
            else:
                index = here + 1
        for place in range(leaf_count):  # apart from the loop above, to be free of branches
            node = node_at(second, leaves[place])
            between, margin = gap(node, ball)
            low, high = slot_range(between, margin, lookups)
            _write_entry(entries, count, node, (low, high), zone_of(between, margin, lookups))
            count += (low < above) & (high > 0)

        done = _sum_entries(call, own, entries, count, np.bool_(False), done)
        if same:
            done = _sum_self(call, own, entries, slot_range(0.0, 2 * ball[3], lookups)[1], done)
    return done


@compiled
def _walk_tree(
    first: Array,
    second: Array,
    same: bool,
    call: KernelCall,
    tables: Tables,
    rule: Rule,
    workspace: Workspace,
) -> Tally:
    """Sum two trees, with proxies where the rule allows.

    Each node of the first tree inherits a list of nodes of the second. It sums
    those for which both are fine enough, opens others, and hands the rest down.
    """
    entries, queue = pointer(workspace[0]), pointer(workspace[1])
    waiting, stack = pointer(workspace[2]), pointer(workspace[3])
    address = np.int64(second.ctypes.data)
    lookups, limits, above = lookups_of(tables), pointer(rule.limits), len(tables.slots) - 2
    done = (0, _NO_SLOT, 0)
    waiting[0], stack[0], stack[1], stack[2] = 0, 0, 0, 1
    depth = 3
    while depth:
        depth -= 3
        own_index, start, stop = stack[depth], stack[depth + 1], stack[depth + 2]
        own = node_at(first, own_index)
        ball, own_coarseness = ball_of(own), own["radius"] * (1 - own["is_leaf"])
        # Within one tree, earlier nodes meet this one the other way round.
        met_up_to = own_index + own["is_leaf"] if same else -1
        queued, place, handed_down, count, missing = stop - start, 0, stop, 0, False
        for inherited in range(queued):
            queue[inherited] = waiting[start + inherited]
        while place < queued:
            here = queue[place]
            place += 1
            other = node_at(second, here)
            between, margin = gap(other, ball)
            low, high = slot_range(between, margin, lookups)
            step, bend = size_limits(limits, rule.smooth, between - margin, low, high)
            wanted = (low < above) & (high > 0) & (other["end"] > met_up_to)
            own_fine, other_fine = is_fine(own, step, bend), is_fine(other, step, bend)
            opened = wanted & (not other_fine) & (own_fine | (other["radius"] > ball[3]))

            has_children = other["end"] > here + 1
            missing |= opened & (not has_children)
            queue[queued], queue[queued + 1] = here + 1, node_at(second, here + has_children)["end"]
            queued += 2 * (opened & has_children)
            waiting[handed_down] = here
            handed_down += wanted & (not opened) & (not own_fine)

            _write_entry(entries, count, other, (low, high), zone_of(between, margin, lookups))
            ramp = rule.ramp * max(own_coarseness, other["radius"] * (1 - other["is_leaf"]))
            turning = other["phase_size"] * (1 + between * other["frame_turn"])
            aligned = (
                (turning < rule.aligned * between) & (margin < 0.1 * between) & (high - low < 2)
            )
            entries[count * blocks.ENTRY_COLUMNS + blocks.RAMP] = np.float64(ramp).view(np.int64)
            entries[count * blocks.ENTRY_COLUMNS + blocks.CENTRE] = aligned * (
                address + here * second.itemsize
            )
            count += wanted & own_fine & other_fine

        if missing or (handed_down > stop and own["end"] == own_index + 1):
            raise RuntimeError("the halo lacks a cell that the walk must open")
        done = _sum_entries(call, own, entries, count, np.bool_(False), done)
        if same and own["is_leaf"]:
            done = _sum_self(call, own, entries, slot_range(0.0, 2 * ball[3], lookups)[1], done)
        if handed_down > stop:
            for child in (node_at(first, own_index + 1)["end"] + 0, own_index + 1):
                stack[depth], stack[depth + 1], stack[depth + 2] = child, stop, handed_down
                depth += 3
    return done


@compiled
def sum_tile_pairs(
    jobs: Array,
    forests: tuple[Forest, Forest],
    tables: Tables,
    rule: Rule | None,
    kernel: int,
    arguments: Array,
    workspace: Workspace,
    histogram: Array,
    layout: Array,
    scales: Array,
    sums: Array,
) -> int:
    """Add pairs of trees to ``sums[patch, within or cross, interval, slot]``.

    A job is, for each of its two trees: the forest, first node, first block
    and patch. Returns the number of block pairs summed.
    """
    arguments[blocks.ENTRIES] = workspace[0].ctypes.data
    total_work = 0
    for job in range(len(jobs)):
        own, other = forests[jobs[job, 0, 0]], forests[jobs[job, 1, 0]]
        own_block, other_block = jobs[job, 0, 2], jobs[job, 1, 2]
        own_patch, other_patch = jobs[job, 0, 3], jobs[job, 1, 3]
        position_bytes, value_bytes = own.positions.strides[0], own.values.strides[0]
        arguments[blocks.OTHER_POSITIONS] = (
            np.int64(other.positions.ctypes.data) + other_block * position_bytes
        )
        arguments[blocks.OTHER_VALUES] = (
            np.int64(other.values.ctypes.data) + other_block * value_bytes
        )
        call = (
            kernel,
            pointer(arguments),
            np.int64(own.positions.ctypes.data) + own_block * position_bytes,
            position_bytes,
            np.int64(own.values.ctypes.data) + own_block * value_bytes,
            value_bytes,
        )
        first, second = own.nodes[jobs[job, 0, 1] :], other.nodes[jobs[job, 1, 1] :]
        same = jobs[job, 0, 0] == jobs[job, 1, 0] and jobs[job, 0, 1] == jobs[job, 1, 1]
        if rule is None:
            work, lowest, highest = _walk_exact(first, second, same, call, tables, workspace)
        else:
            work, lowest, highest = _walk_tree(first, second, same, call, tables, rule, workspace)
        total_work += work
        for slot in range(max(lowest - 1, 1), min(highest + 1, sums.shape[2]) + 1):
            for place in range(len(layout)):
                amount = histogram[slot, layout[place, 0], layout[place, 1]] * scales[place]
                histogram[slot, layout[place, 0], layout[place, 1]] = 0.0
                if own_patch == other_patch:
                    sums[own_patch, 0, slot - 1, place] += amount
                else:
                    sums[own_patch, 1, slot - 1, place] += amount
                    sums[other_patch, 1, slot - 1, place] += amount
    return total_work
