"""Cutting the points of one tile into a k-d tree whose leaves are blocks."""

from typing import Any

import numpy as np

from ...compiler.jit import compiled, inlined, use_widest_vectors
from ...model.fields import DEPTH, IMAG, REAL, WEIGHT
from ...support.arrays import Array
from ..kernels import blocks
from ..kernels.frames import Vector, chart_axes, chart_factor, unit


@compiled
def chart(points: Array) -> tuple[Array, Vector]:
    """Return stereographic coordinates for a tile, one row per axis, and the chart's centre."""
    coordinates = np.empty((2, len(points)))
    # A sum of whole numbers is the same in any order.
    sum_x = sum_y = sum_z = 0
    for row in range(len(points)):
        sum_x += int(points[row, 0] * 2**24)
        sum_y += int(points[row, 1] * 2**24)
        sum_z += int(points[row, 2] * 2**24)
    centre = unit(float(sum_x), float(sum_y), sum_z + 0.5)  # never zero
    first, second = chart_axes(centre)
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        factor = chart_factor(centre, x, y, z)
        coordinates[0, row] = (first[0] * x + first[1] * y) * factor
        coordinates[1, row] = (second[0] * x + second[1] * y + second[2] * z) * factor
    return coordinates, centre


@compiled
def _sort_keys(coordinates: Array, place_bits: int) -> Array:
    """Return integers that rise with the coordinates, and end in each point's place."""
    keys = np.empty(coordinates.shape, np.int64)
    for axis in range(len(coordinates)):
        low, high = np.inf, -np.inf
        for x in coordinates[axis]:
            low, high = min(low, x), max(high, x)
        scale = (1 << 62 - place_bits) / max(high - low, 1e-200)
        for place, x in enumerate(coordinates[axis]):
            keys[axis, place] = int((x - low) * scale) << place_bits | place
    return keys


def _sorted_places(coordinates: Array) -> tuple[Array, bool]:
    """Return the points' order along each axis, and whether their places had to break a tie."""
    place_bits = coordinates.shape[1].bit_length()
    keys = _sort_keys(coordinates, place_bits)
    keys.sort(axis=1)  # several times faster than argsort
    has_ties = (keys[:, 1:] ^ keys[:, :-1]).min(initial=1 << place_bits) < 1 << place_bits
    return keys.astype(np.uint32) & np.uint32((1 << place_bits) - 1), bool(has_ties)


@compiled
def _cut(coordinates: Array, orders: Array, lanes: int) -> Array:
    """Cut each node across its longest side, keeping its parts of all the orders sorted."""
    axes, count = orders.shape
    spans = np.empty((2 * ((count + lanes - 1) // lanes) - 1, 2), np.int64)
    spans[0, 0], spans[0, 1] = 0, count
    is_left, put_aside = np.empty(count, np.uint8), np.empty(count, np.uint32)
    for node in range(len(spans)):
        start, stop = spans[node, 0], spans[node, 1]
        leaves = (stop - start + lanes - 1) // lanes
        if leaves == 1:
            continue
        # An even number, since a leaf needs a twin to have proxies.
        left_leaves = 1 if leaves == 2 else (leaves + 2) // 4 * 2
        middle, right = start + left_leaves * lanes, node + 2 * left_leaves
        spans[node + 1, 0], spans[node + 1, 1] = start, middle
        spans[right, 0], spans[right, 1] = middle, stop
        longest, length = 0, 0.0
        for axis in range(axes):
            first, last = orders[axis, start], orders[axis, stop - 1]
            side = coordinates[axis, last] - coordinates[axis, first]
            if side > length:
                longest, length = axis, side
        # Places are unsigned, so that numba adds no code for negative indices.
        places = range(np.uint64(start), np.uint64(stop))
        for place in places:
            is_left[orders[longest, place]] = place < np.uint64(middle)
        for axis in range(axes):
            if axis == longest:
                continue
            kept = np.uint64(start)
            for place in places:
                orders[axis, kept] = put_aside[place - kept] = point = orders[axis, place]
                kept += np.uint64(is_left[point])
            for place in range(np.uint64(middle), np.uint64(stop)):
                orders[axis, place] = put_aside[place - kept]
    return spans


def split(points: Array, coordinates: Array, lanes: int) -> tuple[Array, Array]:
    """Return the points' order, and each node's span in that order.

    The order that they came in plays no part. Cuts fall at multiples of ``lanes``, so only
    the last leaf is not full.
    """
    orders, has_ties = _sorted_places(coordinates)
    if has_ties:
        by_content = np.lexsort(points.T[::-1]).astype(np.uint32)
        orders = by_content[_sorted_places(coordinates.take(by_content, axis=1))[0]]
    spans = _cut(coordinates, orders, lanes)
    return orders[0], spans


@inlined
def _point_columns(
    points: Array, row: int, is_contrast: bool
) -> tuple[float, float, float, float, float]:
    """Return what a point puts in the rows of its block, before the spin's scaling."""
    weight, real, imag = points[row, WEIGHT], points[row, REAL], points[row, IMAG]
    if is_contrast:
        return 1.0 * (weight > 0), weight, weight * weight + real * real, real, 1.0 * (real > 0)
    return 1.0, weight, real * real + imag * imag, real, imag


@inlined
def total_rows(values: Array, block: int) -> None:
    for row in range(blocks.TOTALS_ROW):
        total = 0.0
        for lane in range(values.shape[2]):
            total += values[block, row, lane]
        values[block, blocks.TOTALS_ROW, row] = total


@compiled
def fill_leaves(
    points: Array,
    order: Array,
    is_contrast: bool,
    sphere_spin: int,
    positions: Array,
    values: Array,
) -> None:
    """Write the points, in tree order, into the first blocks."""
    use_widest_vectors()
    lanes = positions.shape[2]
    secants, scales = np.ones(len(points)), np.ones(len(points))
    for row in range(len(points) if sphere_spin else 0):
        secants[row] = 1.0 / np.sqrt(points[row, 0] ** 2 + points[row, 1] ** 2)
    for _ in range(sphere_spin):
        for row in range(len(points)):
            scales[row] *= secants[row]
    for block in range((len(order) + lanes - 1) // lanes):
        for lane in range(lanes):
            place = block * lanes + lane
            row = order[min(place, len(order) - 1)]  # padding sits on the last point
            for axis in range(3):
                positions[block, axis, lane] = points[row, axis]
            if positions.shape[1] > 3:
                positions[block, 3, lane] = points[row, DEPTH]
            if place >= len(order):
                continue
            columns = _point_columns(points, row, is_contrast)
            for column in range(blocks.REAL_ROW):
                values[block, column, lane] = columns[column]
            values[block, blocks.REAL_ROW, lane] = columns[blocks.REAL_ROW] * scales[row]
            values[block, blocks.IMAG_ROW, lane] = columns[blocks.IMAG_ROW] * scales[row]
        total_rows(values, block)


@inlined
def distance_between(a: Any, b: Any) -> float:
    """Return the distance between two nodes' centres."""
    return float(np.sqrt((a["x"] - b["x"]) ** 2 + (a["y"] - b["y"]) ** 2 + (a["z"] - b["z"]) ** 2))


@inlined
def _farthest(node: Array, positions: Array, first: int, stop: int) -> float:
    """Return the distance from a node's centre to the farthest point of some blocks."""
    x, y, z = node["x"], node["y"], node["z"]
    largest = np.int64(0)  # positive floats sort as their bits do, and integers vectorise
    for block in range(first, stop):
        for lane in range(positions.shape[2]):
            dx, dy = positions[block, 0, lane] - x, positions[block, 1, lane] - y
            dz = positions[block, 2, lane] - z
            largest = max(largest, np.float64(dx * dx + dy * dy + dz * dz).view(np.int64))
    return float(np.sqrt(np.int64(largest).view(np.float64)))


@compiled
def describe_nodes(spans: Array, positions: Array, nodes: Array) -> None:
    """Give each node its bounding sphere and the run of leaf blocks under it."""
    lanes = positions.shape[2]
    bounds = np.empty((len(spans), 3, 2))
    for index in range(len(spans) - 1, -1, -1):
        node = nodes[index]
        first, stop = spans[index, 0] // lanes, (spans[index, 1] + lanes - 1) // lanes
        node["first_block"], node["block_count"] = first, stop - first
        node["end"] = index + 2 * (stop - first) - 1
        node["right"] = nodes[index + 1]["end"] if stop - first > 1 else 0
        for axis in range(3):
            if not node["right"]:
                low, high = np.inf, -np.inf
                for lane in range(lanes):
                    low = min(low, positions[first, axis, lane])
                    high = max(high, positions[first, axis, lane])
            else:
                right = node["right"]
                low = min(bounds[index + 1, axis, 0], bounds[right, axis, 0])
                high = max(bounds[index + 1, axis, 1], bounds[right, axis, 1])
            bounds[index, axis, 0], bounds[index, axis, 1] = low, high
        node["x"] = (bounds[index, 0, 0] + bounds[index, 0, 1]) / 2
        node["y"] = (bounds[index, 1, 0] + bounds[index, 1, 1]) / 2
        node["z"] = (bounds[index, 2, 0] + bounds[index, 2, 1]) / 2
        node["radius"] = _farthest(node, positions, first, stop)
        node["step_size"] = node["bend_size"] = node["size"] = np.inf
        node["leaves"] = stop - first
