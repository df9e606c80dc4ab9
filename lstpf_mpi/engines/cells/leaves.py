"""Summing two trees leaf by leaf with the near kernel, where no cell may stand in for its points.

Testing every leaf nearby is several times cheaper than a walk.
"""

from typing import Any

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, borrowing, inlined
from ...support.arrays import Array
from ..kernels import blocks
from ..kernels.frames import centre_of, chart_axes, set_frame
from .kdtree import distance_between

_GROUP = 16  # own leaves that share a list of the other tree's
_ROUNDING = 1e-5  # of a distance, in single precision


@inlined
def has_small_leaves(nodes: Array, root: int, largest: float) -> bool:
    for index in range(root, root + nodes[root]["end"]):
        if not nodes[index]["right"] and nodes[index]["radius"] >= largest:
            return False
    return True


@inlined
def _list_leaves(own: Any, nodes: Array, root: int, reach: float, found: Array) -> int:
    """List the leaves of another tree that lie within reach of a node."""
    index = count = 0
    while index < nodes[root]["end"]:
        other = nodes[root + index]
        if distance_between(own, other) >= (reach + own["radius"] + other["radius"]) * (
            1 + _ROUNDING
        ):
            index = other["end"]
            continue
        if not other["right"] and other["block_count"]:
            found[count] = root + index
            count += 1
        index += 1
    return count


@inlined
def _set_entry(entries: Array, number: int, leaf: Any, low: int, high: int) -> None:
    row = np.uint64(number)
    entries[row, blocks.FIRST_BLOCK], entries[row, blocks.BLOCK_COUNT] = leaf["first_block"], 1
    entries[row, blocks.LOW_SLOT], entries[row, blocks.HIGH_SLOT] = low, high


@borrowing
def sum_leaves(
    trees: tuple[Array, int, Array, int],
    own_blocks: tuple[Array, Array, int],
    is_one_tree: bool,
    edges: Array,
    on_sphere: bool,
    kernel: int,
    arguments: Array,
    entries: Array,
    found: Array,
    frame: Array,
) -> float:
    """Sum the pairs between some edges, given as distances. Return the number of block pairs."""
    (nodes, root, other_nodes, other_root), (positions, values, first_block) = trees, own_blocks
    request, work, group = arguments[0], 0.0, 0
    above, reach = len(edges), edges[-1]
    request["lowest_slot"], request["highest_slot"] = 0, above
    while group < nodes[root]["end"]:
        if nodes[root + group]["leaves"] > _GROUP:
            group += 1
            continue
        nearby = _list_leaves(nodes[root + group], other_nodes, other_root, reach, found)
        start, group = group, nodes[root + group]["end"]
        for index in range(root + start, root + group if nearby else 0):
            own, count = nodes[index], 0
            if own["right"]:
                continue
            met_up_to = index if is_one_tree else -1  # earlier leaves meet this one from their side
            for place in range(nearby):
                other = other_nodes[np.uint64(found[place])]
                between, margin = distance_between(own, other), own["radius"] + other["radius"]
                margin += (between + margin) * _ROUNDING
                low = high = 0
                for edge in edges:
                    low, high = low + (edge < between - margin), high + (edge <= between + margin)
                _set_entry(entries, count, other, low, high)
                count += (low < above) & (high > 0) & (found[place] > met_up_to)
            if not (count or is_one_tree):
                continue
            centre = centre_of(own, on_sphere)
            axis = chart_axes(centre)[0] if on_sphere else (1.0, 0.0, 0.0)
            set_frame(frame, 0, centre, axis, on_sphere)
            request["own_positions"] = address(positions, first_block + own["first_block"])
            request["own_values"] = address(values, first_block + own["first_block"])
            for is_self in range(1 + is_one_tree):
                if is_self:
                    count = 1
                    _set_entry(entries, 0, own, 0, above)
                if count:
                    request["entry_count"], request["is_self"] = count, is_self
                    call_emitted(kernel, arguments)
                    work += count
    return work
