"""Preparing a pair of cells for the kernel in `slices`."""

from typing import Any

import numpy as np

from ..arrays import Array
from . import slices
from .frames import centre_of, set_frame
from .jit import inlined
from .kdtree import distance_between

# A smaller cell's proxies can lie outside a cell's ball, but not outside this multiple of it.
_PADDING = 2.0
_WHOLE_LEAVES = 4  # a cell of so few leaves is not worth testing part by part


@inlined
def _leaf_run(nodes: Array, root: int, index: int) -> tuple[int, int]:
    """Return the first leaf block under a node and their number, or 0 if a halo lacks some."""
    leaves, last = nodes[root + index]["leaves"], nodes[root + index]["end"] - 1
    if last - index != 2 * leaves - 2:
        return 0, 0
    while nodes[root + index]["right"]:
        index += 1
    first = nodes[root + index]["first_block"]
    stop = nodes[root + last]["first_block"] + nodes[root + last]["block_count"]
    return first, leaves * (stop - first == leaves)


@inlined
def list_blocks(
    nodes: Array, root: int, index: int, partner: Any, limits: Array, listed: Array
) -> bool:
    """List the blocks that stand for a cell against another. Tell whether none is lacking.

    ``limits`` is a row of `opening.Rule.crossings`. Parts of the cell that keep clear of the
    step need only obey the limit at bends, or are out of range.
    """
    step, bend, edge, outside = limits[0], limits[1], limits[2], limits[3]
    place, end = slices.FIRST_LISTED, nodes[root + index]["end"]
    while index < end:
        node = nodes[root + index]
        beyond = distance_between(node, partner) - edge
        is_clear = abs(beyond) > node["radius"] + partner["radius"]
        if is_clear and beyond * outside > 0:
            index = node["end"]
            continue
        if node["step_size"] <= step or (is_clear and node["bend_size"] < bend):
            first, count = node["first_block"], node["block_count"]
        elif node["finest"] > step and node["leaves"] <= _WHOLE_LEAVES:
            first, count = _leaf_run(nodes, root, index)
        elif node["end"] > index + 1:
            index += 1
            continue
        else:
            return False
        if not count:
            return False
        for block in range(count):
            listed[place + block] = first + block
        place, index = place + count, node["end"]
    listed[slices.STOP] = place
    return True


@inlined
def _coherent_growth(node: Array) -> float:
    is_enlarged = node["right"] and node["bend_size"] > node["radius"]
    return float(node["bend_size"] / node["radius"]) if is_enlarged else 1.0


@inlined
def describe_pair(
    own: Array, other: Array, thickness: float, on_sphere: bool, pair: Array
) -> float:
    """Fill in the numbers of `slices`, and return the most slices that either cell can have."""
    a, b = centre_of(own, on_sphere), centre_of(other, on_sphere)
    towards = (b[0] - a[0], b[1] - a[1], b[2] - a[2])
    set_frame(pair, 0, a, towards, on_sphere)
    set_frame(pair, slices.CELL_NUMBERS, b, towards, on_sphere)
    chord = np.sqrt(towards[0] ** 2 + towards[1] ** 2 + towards[2] ** 2)
    pair[slices.DISTANCE], pair[slices.COSINE], pair[slices.SINE] = chord, 1.0, chord
    if on_sphere:
        pair[slices.DISTANCE] = 2 * np.arcsin(chord / 2)
        pair[slices.COSINE] = 1 - chord * chord / 2
        pair[slices.SINE] = chord * np.sqrt(1 - chord * chord / 4)
    pair[slices.START] = -_PADDING * own["radius"]
    pair[slices.CELL_NUMBERS + slices.START] = -_PADDING * other["radius"]
    # The points of a slice share its error, which adds up if their values are coherent.
    thickness /= max(_coherent_growth(own), _coherent_growth(other))
    pair[slices.THICKNESS] = thickness
    return float(2 * max(own["radius"], other["radius"]) / thickness)
