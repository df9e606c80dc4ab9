"""Preparing a pair of cells for the kernel in `slices`."""

from typing import Any

import numpy as np

from ...compiler.jit import inlined
from ...support.arrays import Array
from ..kernels import slices
from ..kernels.frames import centre_of, set_frame
from .kdtree import distance_between
from .rule import AT_BENDS, AT_STEPS, STEP_DISTANCE, STEP_OUTSIDE

_PADDING = 1.5  # a cell's slices begin so many radii before its centre, since they curve
_FEWEST_TESTED = 4  # leaves: a smaller part is seldom clear of a step that its parent meets


@inlined
def list_blocks(
    nodes: Array,
    root: int,
    index: int,
    partner: Any,
    limits: Array,
    lone_step: Array,
    listed: Array,
) -> bool:
    """List the blocks that stand for a cell against another. Tell whether none is lacking.

    ``limits`` and ``lone_step`` are rows of the `OpeningRule`. Parts of the cell that keep clear of
    the step need only obey the limit at bends, or are out of range.
    """
    step, bend = limits[AT_STEPS], limits[AT_BENDS]
    edge, outside = lone_step[STEP_DISTANCE], lone_step[STEP_OUTSIDE]
    # Places are unsigned, so that numba adds no code for negative indices.
    place, end = np.uint64(slices.FIRST_LISTED), nodes[root + index]["end"]
    while index < end:
        node = nodes[np.uint64(root + index)]
        is_fine = not node["right"] or node["step_size"] <= step
        if node["leaves"] >= _FEWEST_TESTED:
            beyond = distance_between(node, partner) - edge
            if abs(beyond) > node["radius"] + partner["radius"]:
                if beyond * outside > 0:
                    index = node["end"]
                    continue
                is_fine |= node["bend_size"] < bend
        if is_fine:
            if not node["block_count"]:
                return False
            for block in range(node["first_block"], node["first_block"] + node["block_count"]):
                listed[place] = block
                place += np.uint64(1)
            index = node["end"]
        elif node["end"] > index + 1:
            index += 1
        else:
            return False
    listed[slices.STOP] = place
    return True


@inlined
def _coherent_growth(node: Array) -> float:
    is_enlarged = node["right"] and node["size"] > node["radius"]
    return float(node["size"] / node["radius"]) if is_enlarged else 1.0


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
