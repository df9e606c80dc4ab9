"""Walking two trees to find the blocks and cells that the kernels must sum."""

from typing import NamedTuple

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, borrowing, inlined
from ...support.arrays import Array
from ..kernels import blocks, slices
from ..kernels.frames import centre_of, chart_axes, set_frame
from ..kernels.library import FLAT, GENERAL, SLICED
from ..kernels.tables import TIER_COUNT, Tables
from ..tree import opening
from . import sorter
from .forest import Forest
from .listing import describe_pair, list_blocks
from .probing import SLICING_COSTS

_DEPTH = 64
_LACKING = "the halo lacks a cell that the walk needs"
NOTHING = -1  # in place of the kind of kernel that must be compiled before a walk can go on


class Workspace(NamedTuple):
    """The sorter, and lists long enough for the largest tree."""

    sort: int
    sorting: Array
    entries: Array
    queue: Array
    waiting: Array
    sliced: Array
    listed: Array  # the blocks of two sliced cells
    stack: Array
    frames: Array


class Course(NamedTuple):
    """What a walk must know of the method."""

    is_exact: bool
    on_sphere: bool
    crossings: Array  # as in the opening rule
    flat_radii: Array
    slice_thickness: float


def make_workspace(tables: Tables, rule: opening.Rule | None, *forests: Forest) -> Workspace:
    nodes = 2 * sorter.BATCH + max(int(forest.trees[:, 2].max(initial=1)) for forest in forests)
    most_blocks = max(int(forest.trees[:, 3].max(initial=1)) for forest in forests)
    entries = blocks.aligned_zeros((nodes, blocks.ENTRY_COLUMNS), np.int64)
    queue, sliced = np.zeros((2, nodes), np.int64)
    sort, sorting = sorter.make_sorter(tables, rule)
    for place, array in ((sorter.ENTRIES, entries), (sorter.QUEUE, queue), (sorter.SLICED, sliced)):
        sorting[place] = array.ctypes.data
    return Workspace(
        sort,
        sorting,
        entries,
        queue,
        np.zeros(nodes * _DEPTH, np.int64),
        sliced,
        np.zeros((2, slices.FIRST_LISTED + most_blocks), np.int64),
        np.zeros((_DEPTH, 3), np.int64),
        np.zeros(slices.PAIR_NUMBERS),
    )


@inlined
def _list_self(own: Array, above: int, entries: Array) -> None:
    entries[0, blocks.FIRST_BLOCK], entries[0, blocks.BLOCK_COUNT] = own["first_block"], 1
    entries[0, blocks.LOW_SLOT], entries[0, blocks.HIGH_SLOT] = 0, above
    entries[0, blocks.ZONE] = TIER_COUNT - 1


@borrowing
def _sum_sliced(
    trees: tuple[Array, int, Array, int],
    index: int,
    course: Course,
    kernel: int,
    arguments: Array,
    workspace: Workspace,
) -> tuple[float, int, int]:
    """Sum one own cell with those that the sorter chose to slice; return the cost and the slots."""
    own_nodes, own_root, other_nodes, other_root = trees
    listed, own, cost = workspace.listed, own_nodes[own_root + index], 0.0
    lowest, highest = workspace.sorting[sorter.ABOVE], 0
    for number in range(workspace.sorting[sorter.SLICED_COUNT]):
        run, place = workspace.sliced[number] >> 32, workspace.sliced[number] & 0xFFFFFFFF
        other, limits = other_nodes[other_root + place], course.crossings[run]
        if not (
            list_blocks(own_nodes, own_root, index, other, limits, listed[0])
            and list_blocks(other_nodes, other_root, place, own, limits, listed[1])
        ):
            raise RuntimeError(_LACKING)
        if min(listed[0, slices.STOP], listed[1, slices.STOP]) == slices.FIRST_LISTED:
            continue
        thickness = limits[0] * course.slice_thickness
        slice_count = describe_pair(own, other, thickness, course.on_sphere, workspace.frames)
        low, crossed = divmod(run, opening.LIMIT_COLUMNS)
        arguments[blocks.LOWEST], arguments[blocks.HIGHEST] = low, low + crossed
        call_emitted(kernel, arguments)
        lowest, highest = min(lowest, low), max(highest, low + crossed)
        block_count = listed[0, slices.STOP] + listed[1, slices.STOP] - 2 * slices.FIRST_LISTED
        per_pair, per_block, per_slice = SLICING_COSTS
        cost += per_pair + per_block * block_count + per_slice * slice_count
    return cost, lowest, highest


@borrowing
def _walk(
    trees: tuple[Array, int, Array, int],
    own_blocks: tuple[Array, Array, int],
    same: bool,
    course: Course,
    kernels: Array,
    arguments: Array,
    workspace: Workspace,
) -> tuple[float, int, int, int]:
    """Sum two trees. Return the cost in block pairs, the slots met, and a kernel that is missing.

    Each node of the own tree inherits a list of nodes of the other. It sums
    those for which both are fine enough, opens others, and hands the rest down.
    """
    sort, sorting, entries, queue, waiting, _, _, stack, frame = workspace
    (nodes, root), (positions, values, first_block) = trees[:2], own_blocks
    above = sorting[sorter.ABOVE]
    work, lowest, highest = 0.0, above, 0
    waiting[0], stack[0, 0], stack[0, 1], stack[0, 2] = 0, 0, 0, 1
    depth = 1
    while depth:
        depth -= 1
        index, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        own = nodes[root + index]
        has_children = own["end"] > index + 1
        if not (course.is_exact and has_children):  # exact summation goes leaf by leaf
            for place in range(start, stop):
                queue[place - start] = waiting[place]
            sorting[sorter.OWN_NODE] = address(nodes, root + index)
            sorting[sorter.QUEUED], sorting[sorter.WAITING] = stop - start, address(waiting, stop)
            # Within one tree, earlier nodes meet this one the other way round.
            sorting[sorter.MET_UP_TO] = index + (not own["right"]) if same else -1
            call_emitted(sort, sorting)
            count, block_total = sorting[sorter.ENTRY_COUNT], sorting[sorter.BLOCK_TOTAL]
            start, stop = stop, stop + sorting[sorter.WAITING_COUNT]
            is_lacking = (count and not own["block_count"]) or (stop > start and not has_children)
            if is_lacking or sorting[sorter.IS_INCOMPLETE]:
                raise RuntimeError(_LACKING)

            low, high = sorting[sorter.LOWEST], sorting[sorter.HIGHEST]
            for is_self in range(2 if same and not own["right"] else 1):
                if is_self:
                    count, block_total, low, high = 1, 1, 0, above
                    _list_self(own, above, entries)
                lowest, highest = min(lowest, low), max(highest, high)
                if not count:
                    continue
                kind = FLAT if own["radius"] < course.flat_radii[high] else GENERAL
                if not kernels[kind]:
                    return work, lowest, highest, kind
                if kind == FLAT:
                    centre = centre_of(own, course.on_sphere)
                    axis = chart_axes(centre)[0] if course.on_sphere else (1.0, 0.0, 0.0)
                    set_frame(frame, 0, centre, axis, course.on_sphere)
                arguments[blocks.ENTRY_COUNT], arguments[blocks.IS_SELF] = count, is_self
                arguments[blocks.LOWEST], arguments[blocks.HIGHEST] = low, high
                first = first_block + own["first_block"]
                for block in range(first, first + own["block_count"]):
                    arguments[blocks.OWN_POSITIONS] = address(positions, block)
                    arguments[blocks.OWN_VALUES] = address(values, block)
                    call_emitted(kernels[kind], arguments)
                    work += block_total
            if sorting[sorter.SLICED_COUNT]:
                if not kernels[SLICED]:
                    return work, lowest, highest, SLICED
                cost, low, high = _sum_sliced(
                    trees, index, course, kernels[SLICED], arguments, workspace
                )
                work, lowest, highest = work + cost, min(lowest, low), max(highest, high)
        if has_children and stop > start:
            for child in (own["right"] + 0, index + 1):
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = child, start, stop
                depth += 1
    return work, lowest, highest, NOTHING


@borrowing
def sum_tile_pairs(
    jobs: Array,
    forests: tuple[Forest, Forest],
    course: Course,
    workspace: Workspace,
    kernels: Array,
    arguments: Array,
    histogram: Array,
    layout: Array,
    scales: Array,
    sums: Array,
) -> tuple[float, int, int]:
    """Add pairs of trees to ``sums[patch, within or cross, interval, slot]``.

    A job is, for each of its two trees: the forest, first node, first block
    and patch. Returns the cost in block pairs, the number of jobs done, and
    the kind of kernel that the next job lacks.
    """
    listed = workspace.listed
    arguments[blocks.ENTRIES] = address(workspace.entries, 0)
    arguments[blocks.FRAMES] = address(workspace.frames, 0)
    arguments[blocks.OWN_LIST], arguments[blocks.OTHER_LIST] = (
        address(listed, 0),
        address(listed, 1),
    )
    total_work = 0.0
    for job in range(len(jobs)):
        own, other = jobs[job, 0], jobs[job, 1]
        own_tree, other_tree = forests[own[0]], forests[other[0]]
        for side, (tree, block) in enumerate(((own_tree, own[2]), (other_tree, other[2]))):
            listed[side, slices.POSITIONS] = address(tree.positions, block)
            listed[side, slices.VALUES] = address(tree.values, block)
        workspace.sorting[sorter.NODES] = address(other_tree.nodes, other[1])
        arguments[blocks.OTHER_POSITIONS] = listed[1, slices.POSITIONS]
        arguments[blocks.OTHER_VALUES] = listed[1, slices.VALUES]
        work, lowest, highest, missing = _walk(
            (own_tree.nodes, own[1], other_tree.nodes, other[1]),
            (own_tree.positions, own_tree.values, own[2]),
            own[0] == other[0] and own[1] == other[1],
            course,
            kernels,
            arguments,
            workspace,
        )
        if missing != NOTHING:
            histogram.fill(0.0)
            return total_work, job, missing
        total_work += work
        is_cross = np.int64(own[3] != other[3])
        for slot in range(max(lowest - 1, 1), min(highest + 1, sums.shape[2]) + 1):
            moments = histogram[slot]
            for side in range(1 + is_cross):
                target = sums[jobs[job, side, 3], is_cross, slot - 1]
                for place in range(len(layout)):
                    target[place] += moments[layout[place]] * scales[place]
            moments.fill(0.0)
    return total_work, len(jobs), NOTHING
