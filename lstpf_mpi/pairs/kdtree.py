"""Cutting the points of one tile into a k-d tree whose leaves are blocks."""

from typing import Any

import numpy as np

from ..arrays import Array
from . import blocks
from .frames import Vector, chart_axes, chart_factor, power
from .jit import compiled, inlined


@inlined
def _partition(keys: Array, order: Array, start: int, stop: int, pivot: float) -> int:
    """Move the keys below the pivot to the front, without branches, and say where they end."""
    boundary = np.uint64(start)  # unsigned, so that numba adds no code for negative indices
    for place in range(np.uint64(start), np.uint64(stop)):
        key, index = keys[place], order[place]
        keys[place], order[place] = keys[boundary], order[boundary]
        keys[boundary], order[boundary] = key, index
        boundary += np.uint64(key < pivot)
    return int(np.int64(boundary))


@compiled
def _select(keys: Array, order: Array, start: int, stop: int, middle: int) -> None:
    """Arrange that no key before ``middle`` exceeds one from there on."""
    while start < middle < stop:
        a, b, c = keys[start], keys[(start + stop) // 2], keys[stop - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        boundary = _partition(keys, order, start, stop, pivot)
        if boundary == start:  # the pivot is the minimum, so split off its equals
            boundary = _partition(keys, order, start, stop, np.nextafter(pivot, np.inf))
            if boundary >= middle:
                return
        if boundary <= middle:
            start = boundary
        else:
            stop = boundary


@compiled
def chart(points: Array, on_sphere: bool) -> tuple[Array, Vector]:
    """Return flat coordinates for a tile, one row per axis, and the chart's centre."""
    coordinates = np.zeros((3, len(points)))
    if not on_sphere:
        for row in range(len(points)):
            for axis in range(3):
                coordinates[axis, row] = points[row, axis]
        return coordinates, (0.0, 0.0, 1.0)
    x, y, z = 1e-6 * points[0, 0], 1e-6 * points[0, 1], 1e-6 * points[0, 2]  # never sums to zero
    for row in range(len(points)):
        x, y, z = x + points[row, 0], y + points[row, 1], z + points[row, 2]
    norm = np.sqrt(x * x + y * y + z * z)
    centre = (x / norm, y / norm, z / norm)
    first, second = chart_axes(centre)
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        factor = chart_factor(centre, x, y, z)
        coordinates[0, row] = (first[0] * x + first[1] * y) * factor
        coordinates[1, row] = (second[0] * x + second[1] * y + second[2] * z) * factor
    return coordinates, centre


@compiled
def split(coordinates: Array, axes: int, lanes: int) -> tuple[Array, Array, Array]:
    """Return the points' order, each node's span in that order, and each node's box.

    Cuts fall at multiples of ``lanes``, so only the last leaf is not full.
    """
    count = coordinates.shape[1]
    node_count = 2 * ((count + lanes - 1) // lanes) - 1
    order = np.arange(count).astype(np.uint32)
    keys = np.empty(count)
    spans = np.empty((node_count, 2), np.int64)
    boxes = np.zeros((node_count, 3, 2))
    spans[0, 0], spans[0, 1] = 0, count
    for node in range(node_count):
        start, stop = spans[node, 0], spans[node, 1]
        longest = 0
        for axis in range(axes if stop - start > lanes else 0):  # a leaf needs no box
            low, high = np.inf, -np.inf
            for place in range(np.uint64(start), np.uint64(stop)):
                value = coordinates[axis, order[place]]
                low, high = min(low, value), max(high, value)
            boxes[node, axis, 0], boxes[node, axis, 1] = low, high
            if high - low > boxes[node, longest, 1] - boxes[node, longest, 0]:
                longest = axis
        left_leaves = (stop - start + lanes - 1) // lanes // 2
        # The points fall short of the ends of the region that they were drawn from.
        for axis in range(axes):
            margin = (boxes[node, axis, 1] - boxes[node, axis, 0]) / max(stop - start - 1, 1)
            boxes[node, axis, 0] -= margin
            boxes[node, axis, 1] += margin
        if left_leaves:
            middle = start + left_leaves * lanes
            for place in range(np.uint64(start), np.uint64(stop)):
                keys[place] = coordinates[longest, order[place]]
            _select(keys, order, start, stop, middle)
            right = node + 2 * left_leaves
            spans[node + 1, 0], spans[node + 1, 1] = start, middle
            spans[right, 0], spans[right, 1] = middle, stop
    return order, spans, boxes


@inlined
def _point_columns(
    points: Array, row: int, is_contrast: bool
) -> tuple[float, float, float, float, float]:
    """Return what a point puts in the rows of its block, before the spin's scaling."""
    weight, real, imag = points[row, 3], points[row, 4], points[row, 5]
    if is_contrast:
        return 1.0 * (weight > 0), weight, weight * weight + real * real, real, 1.0 * (real > 0)
    return 1.0, weight, real * real + imag * imag, real, imag


@inlined
def total_rows(values: Array, block: int) -> None:
    for row in range(blocks.TOTALS):
        total = 0.0
        for lane in range(values.shape[2]):
            total += values[block, row, lane]
        values[block, blocks.TOTALS, row] = total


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
    lanes = positions.shape[2]
    for block in range((len(order) + lanes - 1) // lanes):
        for lane in range(lanes):
            place = block * lanes + lane
            row = order[min(place, len(order) - 1)]  # padding sits on the last point
            for axis in range(3):
                positions[block, axis, lane] = points[row, axis]
            if place >= len(order):
                continue
            columns = _point_columns(points, row, is_contrast)
            for column in range(blocks.TOTALS):
                values[block, column, lane] = columns[column]
            if sphere_spin:
                secant = 1.0 / np.sqrt(points[row, 0] ** 2 + points[row, 1] ** 2)
                scale = power(complex(secant), sphere_spin).real
                values[block, blocks.REAL, lane] = columns[blocks.REAL] * scale
                values[block, blocks.IMAG, lane] = columns[blocks.IMAG] * scale
        total_rows(values, block)


@inlined
def distance_between(a: Any, b: Any) -> float:
    """Return the distance between two nodes' centres."""
    return float(np.sqrt((a["x"] - b["x"]) ** 2 + (a["y"] - b["y"]) ** 2 + (a["z"] - b["z"]) ** 2))


@inlined
def farthest(node: Array, positions: Array, first: int, stop: int) -> float:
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
        node["radius"] = farthest(node, positions, first, stop)
        node["step_size"] = node["bend_size"] = node["finest"] = np.inf
        node["leaves"] = stop - first
