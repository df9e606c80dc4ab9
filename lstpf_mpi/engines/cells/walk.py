"""Walking two trees to find the blocks and cells that the kernels must sum."""

from typing import Any, NamedTuple

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, borrowing, inlined
from ...support.arrays import Array, aligned_zeros
from ..kernels import blocks, slices
from ..kernels.frames import centre_of, chart_axes, set_frame
from ..kernels.library import GENERAL, NEAR, SLICED
from ..kernels.tables import TIER_COUNT, Tables
from . import sorter
from .forest import BLOCK_COUNT, NODE_COUNT, Forest
from .leaves import has_small_leaves, sum_leaves
from .listing import describe_pair, list_blocks
from .probing import SLICING_COSTS
from .rule import AT_STEPS, LIMIT_COLUMNS, OpeningRule

_DEPTH = 64  # of any tree
_LACKING = "the halo lacks a cell that the walk needs"

# Where a tree begins, in the own forest (0) or the halo (1), and the patch of its tile.
TREE_PLACE = np.dtype([(name, np.int64) for name in ("forest", "node", "block", "patch")])


class Workspace(NamedTuple):
    """The sorter with its argument, and lists long enough for the largest tree."""

    sort: int
    sorting: Array
    entries: Array
    queue: Array
    waiting: Array
    sliced: Array
    listed: Array  # the blocks of two sliced cells
    stack: Array  # rows of an own node, and the start and stop of its part of `waiting`
    frames: Array


class WalkRules(NamedTuple):
    """What a walk must know of the geometry and of the `OpeningRule`."""

    is_exact: bool
    on_sphere: bool
    limits: Array
    lone_steps: Array
    near_radii: Array
    slice_thickness: float
    direct_edges: Array  # as distances, if the rule opens every cell; otherwise none


def make_workspace(tables: Tables, rule: OpeningRule | None, *forests: Forest) -> Workspace:
    most_nodes, most_blocks = (
        max(int(forest.trees[:, column].max(initial=1)) for forest in forests)
        for column in (NODE_COUNT, BLOCK_COUNT)
    )
    length = most_nodes + 2 * sorter.BATCH
    entries = aligned_zeros((length, blocks.ENTRY_COLUMNS), np.int64)
    queue, sliced = np.zeros((2, length), np.int64)
    sort, sorting = sorter.make_sorter(tables, rule)
    waiting = np.zeros(length * _DEPTH, np.int64)
    lists = {"entries": entries, "queue": queue, "waiting": waiting, "sliced": sliced}
    for name, array in lists.items():
        sorting[name] = array.ctypes.data
    return Workspace(
        sort,
        sorting,
        entries,
        queue,
        waiting,
        sliced,
        np.zeros((2, slices.FIRST_LISTED + most_blocks), np.int64),
        np.zeros((_DEPTH, 3), np.int64),
        np.zeros(slices.PAIR_NUMBERS),
    )


@inlined
def _list_self(own: Any, above: int, entries: Array) -> None:
    entries[0, blocks.FIRST_BLOCK], entries[0, blocks.BLOCK_COUNT] = own["first_block"], 1
    entries[0, blocks.LOW_SLOT], entries[0, blocks.HIGH_SLOT] = 0, above
    entries[0, blocks.ZONE] = TIER_COUNT - 1


@borrowing
def _sum_sliced(
    trees: tuple[Array, int, Array, int],
    index: int,
    rules: WalkRules,
    kernels: Array,
    arguments: Array,
    workspace: Workspace,
) -> tuple[float, int, int]:
    """Sum one own cell with those that the sorter chose to slice; return the cost and the slots."""
    own_nodes, own_root, other_nodes, other_root = trees
    listed, own, cost = workspace.listed, own_nodes[own_root + index], 0.0
    request, outcome = arguments[0], workspace.sorting[0]
    lowest, highest = outcome["slot_above"], 0
    for number in range(outcome["sliced_count"]):
        run, place = workspace.sliced[number] >> 32, workspace.sliced[number] & 0xFFFFFFFF
        low, crossed = divmod(run, LIMIT_COLUMNS)
        other = other_nodes[other_root + place]
        limits, step = rules.limits[low, crossed], rules.lone_steps[low, crossed]
        if not (
            list_blocks(own_nodes, own_root, index, other, limits, step, listed[0])
            and list_blocks(other_nodes, other_root, place, own, limits, step, listed[1])
        ):
            raise RuntimeError(_LACKING)
        if min(listed[0, slices.STOP], listed[1, slices.STOP]) == slices.FIRST_LISTED:
            continue
        thickness = limits[AT_STEPS] * rules.slice_thickness
        slice_count = describe_pair(own, other, thickness, rules.on_sphere, workspace.frames)
        request["lowest_slot"], request["highest_slot"] = low, low + crossed
        call_emitted(kernels[SLICED], arguments)
        lowest, highest = min(lowest, low), max(highest, low + crossed)
        block_count = listed[0, slices.STOP] + listed[1, slices.STOP] - 2 * slices.FIRST_LISTED
        per_pair, per_block, per_slice = SLICING_COSTS
        cost += per_pair + per_block * block_count + per_slice * slice_count
    return cost, lowest, highest


@borrowing
def _walk(
    trees: tuple[Array, int, Array, int],
    own_blocks: tuple[Array, Array, int],
    is_one_tree: bool,
    rules: WalkRules,
    kernels: Array,
    arguments: Array,
    workspace: Workspace,
) -> tuple[float, int, int]:
    """Sum two trees. Return the cost in block pairs, and the lowest and highest slot met.

    Each node of the own tree inherits a list of nodes of the other. It sums
    those for which both are fine enough, opens others, and hands the rest down.
    """
    sort, sorting, entries, queue, waiting, _, _, stack, frame = workspace
    (nodes, root), (positions, values, first_block) = trees[:2], own_blocks
    request, sorted_nodes = arguments[0], sorting[0]
    above = sorted_nodes["slot_above"]
    work, lowest, highest = 0.0, above, 0
    waiting[0], stack[0, 0], stack[0, 1], stack[0, 2] = 0, 0, 0, 1
    depth = 1
    while depth:
        depth -= 1
        index, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        own = nodes[root + index]
        has_children, is_leaf = own["end"] > index + 1, not own["right"]
        if not (rules.is_exact and has_children):  # exact summation goes leaf by leaf
            for place in range(start, stop):
                queue[place - start] = waiting[place]
            sorted_nodes["own_node"] = address(nodes, root + index)
            sorted_nodes["queued"], sorted_nodes["waiting"] = stop - start, address(waiting, stop)
            # Within one tree, earlier nodes meet this one the other way round.
            sorted_nodes["met_up_to"] = index + is_leaf if is_one_tree else -1
            call_emitted(sort, sorting)
            count, block_total = sorted_nodes["entry_count"], sorted_nodes["block_total"]
            start, stop = stop, stop + sorted_nodes["waiting_count"]
            is_lacking = (count and not own["block_count"]) or (stop > start and not has_children)
            if is_lacking or sorted_nodes["is_incomplete"]:
                raise RuntimeError(_LACKING)

            low, high = sorted_nodes["lowest_slot"], sorted_nodes["highest_slot"]
            for is_self in range(2 if is_one_tree and is_leaf else 1):
                if is_self:
                    count, block_total, low, high = 1, 1, 0, above
                    _list_self(own, above, entries)
                lowest, highest = min(lowest, low), max(highest, high)
                if not count:
                    continue
                kind = NEAR if own["radius"] < rules.near_radii[high] else GENERAL
                if kind == NEAR:
                    centre = centre_of(own, rules.on_sphere)
                    axis = chart_axes(centre)[0] if rules.on_sphere else (1.0, 0.0, 0.0)
                    set_frame(frame, 0, centre, axis, rules.on_sphere)
                request["entry_count"], request["is_self"] = count, is_self
                request["lowest_slot"], request["highest_slot"] = low, high
                first = first_block + own["first_block"]
                for block in range(first, first + own["block_count"]):
                    request["own_positions"] = address(positions, block)
                    request["own_values"] = address(values, block)
                    call_emitted(kernels[kind], arguments)
                    work += block_total
            if sorted_nodes["sliced_count"]:
                cost, low, high = _sum_sliced(trees, index, rules, kernels, arguments, workspace)
                work, lowest, highest = work + cost, min(lowest, low), max(highest, high)
        if has_children and stop > start:
            for child in (own["right"] + 0, index + 1):
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = child, start, stop
                depth += 1
    return work, lowest, highest


@inlined
def _take_share(histogram: Array, slot: int, share: Array) -> None:
    """Keep a band's part of a slot's moments. The slot below the range serves as scratch."""
    whole, moments, width = histogram[0], histogram[slot], histogram.shape[1] // len(share)
    for place in range(len(moments)):
        whole[place], moments[place] = moments[place], 0.0
    for power in range(len(share)):
        for term in range(len(share)):
            for channel in range(width if share[power, term] else 0):
                moments[power * width + channel] += (
                    share[power, term] * whole[term * width + channel]
                )


@borrowing
def sum_tile_pairs(
    tree_pairs: Array,
    forests: tuple[Forest, Forest],
    rules: WalkRules,
    workspace: Workspace,
    kernels: Array,
    arguments: Array,
    histogram: Array,
    histogram_places: Array,
    scales: Array,
    shares: Array,
    sums: Array,
    first_interval: int,
) -> float:
    """Add rows of two `TREE_PLACE` to ``sums[patch, within or cross, interval, moment]``.

    The kernels' intervals begin at the first one given. A tapered band passes its ``shares``.
    Returns the cost in block pairs.
    """
    listed, request = workspace.listed, arguments[0]
    request["entries"] = address(workspace.entries, 0)
    request["frames"] = address(workspace.frames, 0)
    request["own_list"], request["other_list"] = address(listed, 0), address(listed, 1)
    total_work = 0.0
    for number in range(len(tree_pairs)):
        own, other = tree_pairs[number, 0], tree_pairs[number, 1]
        own_forest, other_forest = forests[own["forest"]], forests[other["forest"]]
        for side, (forest, block) in enumerate(
            ((own_forest, own["block"]), (other_forest, other["block"]))
        ):
            listed[side, slices.POSITIONS] = address(forest.positions, block)
            listed[side, slices.VALUES] = address(forest.values, block)
        workspace.sorting[0]["nodes"] = address(other_forest.nodes, other["node"])
        request["other_positions"] = listed[1, slices.POSITIONS]
        request["other_values"] = listed[1, slices.VALUES]
        trees = own_forest.nodes, own["node"], other_forest.nodes, other["node"]
        own_blocks = own_forest.positions, own_forest.values, own["block"]
        is_one_tree = own["forest"] == other["forest"] and own["node"] == other["node"]
        if len(rules.direct_edges) and has_small_leaves(*trees[:2], rules.near_radii[-1]):
            lowest, highest = 0, request["interval_count"]
            work = sum_leaves(
                trees,
                own_blocks,
                is_one_tree,
                rules.direct_edges,
                rules.on_sphere,
                kernels[NEAR],
                arguments,
                workspace.entries,
                workspace.queue,
                workspace.frames,
            )
        else:
            work, lowest, highest = _walk(
                trees, own_blocks, is_one_tree, rules, kernels, arguments, workspace
            )
        total_work += work
        is_cross = np.int64(own["patch"] != other["patch"])
        for slot in range(max(lowest - 1, 1), min(highest + 1, request["interval_count"]) + 1):
            if len(shares):
                _take_share(histogram, slot, shares[slot - 1])
            moments = histogram[slot]
            for side in range(1 + is_cross):
                target = sums[
                    tree_pairs[number, side]["patch"], is_cross, first_interval + slot - 1
                ]
                for moment in range(len(histogram_places)):
                    target[moment] += moments[histogram_places[moment]] * scales[moment]
            moments.fill(0.0)
    return total_work
