"""What two bounding balls say about their pairs: slots, zone, and whether to open.

These run once per pair of nodes, so they use raw pointers and no branches.
"""

from typing import Any

import numpy as np
from numba import types

from ..arrays import Array
from .jit import inlined, intrinsic
from .opening import LIMIT_COLUMNS
from .tables import KEY_COUNT, KEY_SHIFT, KEYS_PER_ZONE, TIER_COUNT, TIER_KEYS, TIER_SHIFT, Tables

Ball = tuple[float, float, float, float]
Pointer = Any
Lookups = tuple[Pointer, int, Pointer]


@intrinsic
def pointer(typing_context: Any, array: Any) -> Any:
    """Return an array's data, to be indexed flat and without numpy's negative indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@inlined
def lookups_of(tables: Tables) -> Lookups:
    return pointer(tables.slot_lookup), tables.first_key, pointer(tables.tier_lookup)


@inlined
def node_at(nodes: Array, index: int) -> Any:
    return nodes[np.uint64(index)]


@inlined
def ball_of(node: Array) -> Ball:
    return node["x"], node["y"], node["z"], node["radius"]


@inlined
def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@inlined
def _key(distance: float, first_key: int) -> int:
    return min(max((_bits(distance) >> KEY_SHIFT) - first_key, 0), KEY_COUNT - 1)


@inlined
def gap(node: Array, ball: Ball) -> tuple[float, float]:
    """Return the distance between the centres, and how far any pair can differ from it."""
    x, y, z, radius = ball
    between = np.sqrt((node["x"] - x) ** 2 + (node["y"] - y) ** 2 + (node["z"] - z) ** 2)
    return between, node["radius"] + radius


@inlined
def slot_range(between: float, margin: float, lookups: Lookups) -> tuple[int, int]:
    """Return slots that enclose every pair's, with room for rounding."""
    slots, first_key, _ = lookups
    margin += 1e-13 * (between + margin)
    return slots[_key(between - margin, first_key)] + 0, slots[
        _key(between + margin, first_key) + 1
    ] + 0


@inlined
def zone_of(between: float, margin: float, lookups: Lookups) -> int:
    """Return the row of the zone table that covers every pair."""
    _, first_key, tiers = lookups
    tier = tiers[min(max((_bits(between) - _bits(margin)) >> TIER_SHIFT, 0), TIER_KEYS - 1)]
    return int(_key(between, first_key) // KEYS_PER_ZONE * TIER_COUNT + tier)


@inlined
def size_limits(
    limits: Pointer, smooth: float, nearest: float, low: int, high: int
) -> tuple[float, float]:
    """Return the largest `step_size` and `bend_size` of a cell for a range of slots."""
    place = 2 * (low * LIMIT_COLUMNS + min(high - low, LIMIT_COLUMNS - 1))
    return limits[place], min(limits[place + 1], smooth * nearest)


@inlined
def is_fine(node: Array, step: float, bend: float) -> bool:
    return bool((node["is_leaf"] != 0) | ((node["step_size"] <= step) & (node["bend_size"] < bend)))
