"""Proxy points, which stand in for the contents of a cell.

Each point's weight and value are shared out among sixteen proxies in the
cell's box, as `stencil` says. In space there are four such layers, at
Gauss-Legendre nodes. A sum over proxies equals the sum over points for any
kernel that is cubic across the box. A parent takes its children's proxies.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from ..arrays import Array, gauss_legendre
from . import blocks, stencil
from .frames import Vector, chart_axes, chart_direction, power
from .jit import address, compiled, inlined, intrinsic
from .kdtree import farthest, total_rows
from .simd import F64, Emitter, Value, polynomial

SHARES = blocks.aligned_copy(stencil.share_polynomials(stencil.PLACES))
_PLACES = stencil.PLACES
_HEIGHTS = 2 * gauss_legendre(4)[0] - 1
_LAGRANGE = np.linalg.inv(np.vander(_HEIGHTS, increasing=True))  # [power, layer]
_STEADY_NORTH = 0.1  # radians of phase across a tile
_LAYER_BYTES = 8 * blocks.TOTALS * blocks.TREE_LANES

# |sum of values|**2 / sum of |values|**2 is about 1 for noise, and up to the number of
# points for a smooth field, whose errors add coherently. Past the floor, it shrinks the cells.
_COHERENCE_FLOOR = 4.0
_COHERENCE_GAIN = 0.16


Box = tuple[Vector, Vector]  # the middle, and half of each side


def _terms_of_parity(parity: int, coefficients: list[list[Value]], x: Value, y: Value) -> Value:
    """Sum the terms of even or odd total degree, given ``coefficients[power of x][power of y]``."""

    def in_y(first: int) -> Value:
        rows = [row[(parity + first) % 2 :: 2] for row in coefficients[first::2]]
        return polynomial(x * x, [polynomial(y * y, row) for row in rows if row])

    factors = (y, x) if parity else (x.filled_with(1.0), x * y)
    return in_y(0).fma(factors[0], in_y(1) * factors[1])


@intrinsic
def _spread(
    typing_context: Any, target: Any, table: Any, place: Any, columns: Any, layer: Any
) -> Any:
    """Add a point's columns to one layer of proxies, given its place in the stencil's box."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, lanes = Emitter(builder), blocks.TREE_LANES
        rows, shares = (code.memory(Value(builder, [address]), F64) for address in arguments[:2])
        (x, y), amounts = (
            [Value(builder, [x]) for x in cgutils.unpack_tuple(builder, each)]
            for each in arguments[2:4]
        )
        # Half of the proxies mirror the others, so the even and odd terms serve both halves.
        terms = (shares.vector(row * lanes, lanes // 2) for row in range(len(SHARES)))
        in_y = [[next(terms) for _ in range(count)] for count in range(stencil.DEGREE + 1, 0, -1)]
        even, odd = (_terms_of_parity(parity, in_y, x, y) for parity in (0, 1))
        share = (even + odd).shuffle(even - odd, range(lanes))
        share = share * Value(builder, arguments[4:])
        for row, amount in enumerate(amounts):
            rows[row * lanes] = share.fma(amount, rows.vector(row * lanes, lanes))
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, place, columns, types.float64), generate


@inlined
def _add_point(
    target: int, table: int, layers: int, where: Vector, columns: tuple[float, ...], box: Box
) -> None:
    middle, half = box
    x = (where[0] - middle[0]) * (1 / half[0])
    y = (where[1] - middle[1]) * (1 / half[1])
    z = (where[2] - middle[2]) * (1 / half[2])
    place = (x, y) if half[0] >= half[1] else (y, x)
    for n in range(layers):
        share = 1.0
        if layers > 1:
            share = _LAGRANGE[0, n] + z * (
                _LAGRANGE[1, n] + z * (_LAGRANGE[2, n] + z * _LAGRANGE[3, n])
            )
        _spread(target + n * _LAYER_BYTES, table, place, columns, share)


@inlined
def _box(boxes: Array, node: int) -> Box:
    """Return a node's box, wide enough that rounding leaves its contents inside."""
    x, y, z = boxes[node, 0], boxes[node, 1], boxes[node, 2]
    middle = (x[0] + x[1]) / 2, (y[0] + y[1]) / 2, (z[0] + z[1]) / 2
    return middle, (
        (x[1] - x[0]) / 2 + (1e-15 * abs(middle[0]) + 1e-300),
        (y[1] - y[0]) / 2 + (1e-15 * abs(middle[1]) + 1e-300),
        (z[1] - z[0]) / 2 + (1e-15 * abs(middle[2]) + 1e-300),
    )


@inlined
def _proxy_place(box: Box, layer: int, lane: int) -> Vector:
    middle, half = box
    x, y = _PLACES[lane, 0], _PLACES[lane, 1]
    if half[0] < half[1]:
        x, y = y, x
    return middle[0] + half[0] * x, middle[1] + half[1] * y, middle[2] + half[2] * _HEIGHTS[layer]


@inlined
def _columns(rows: Array, block: int, lane: int) -> tuple[float, float, float, float, float]:
    return (
        np.float64(rows[block, 0, lane]),
        np.float64(rows[block, 1, lane]),
        np.float64(rows[block, 2, lane]),
        np.float64(rows[block, 3, lane]),
        np.float64(rows[block, 4, lane]),
    )


@inlined
def _carried_spin(root: Any, sphere_spin: int) -> int:
    """Return the spin to carry values to the chart's frame by, or 0 if North hardly turns."""
    to_pole = np.sqrt(root["x"] ** 2 + root["y"] ** 2)
    return sphere_spin if root["radius"] * sphere_spin > _STEADY_NORTH * to_pole else 0


@compiled
def gather(
    coordinates: Array,
    centre: Vector,
    tree: tuple[Array, Array, Array],
    nodes: Array,
    sphere_spin: int,
    positions: Array,
    values: Array,
    shares: Array,
    proxies: Array,
) -> None:
    """Add up the proxies' rows for every inner node, from the leaves' blocks."""
    order, spans, boxes = tree
    axis, table = chart_axes(centre)[0], address(shares, 0)
    layers, spin = proxies.shape[1], _carried_spin(nodes[0], sphere_spin)
    rows = proxies.reshape(len(nodes) * layers, blocks.TOTALS, blocks.TREE_LANES)
    for index in range(len(nodes) - 1, -1, -1):
        if not nodes[index]["right"]:
            continue
        target = address(proxies, index)
        box = _box(boxes, index)
        for child in (index + 1, nodes[index]["right"] + 0):
            if not nodes[child]["right"]:
                block = nodes[child]["first_block"]
                for lane in range(spans[child, 1] - spans[child, 0]):
                    count, weight, noise, real, imag = _columns(values, block, lane)
                    if spin:
                        x, y = positions[block, 0, lane], positions[block, 1, lane]
                        forth = chart_direction(centre, axis, x, y, positions[block, 2, lane])
                        value = complex(real, imag) * power(forth.conjugate(), spin)
                        real, imag = value.real, value.imag
                    row = order[spans[child, 0] + lane]
                    where = (coordinates[0, row], coordinates[1, row], coordinates[2, row])
                    _add_point(
                        target, table, layers, where, (count, weight, noise, real, imag), box
                    )
                continue
            inner = _box(boxes, child)
            for layer in range(layers):
                for lane in range(blocks.TREE_LANES):
                    columns = _columns(rows, child * layers + layer, lane)
                    where = _proxy_place(inner, layer, lane)
                    _add_point(target, table, layers, where, columns, box)


@inlined
def _coherence(proxies: Array, is_contrast: bool) -> float:
    weight = noise = real = imag = 0.0
    for layer in range(len(proxies)):
        for lane in range(blocks.TREE_LANES):
            weight += proxies[layer, blocks.WEIGHT, lane]
            noise += proxies[layer, blocks.NOISE, lane]
            real += proxies[layer, blocks.REAL, lane]
            imag += proxies[layer, blocks.IMAG, lane]
    signal = (real - weight) ** 2 if is_contrast else real * real + imag * imag
    return signal / noise if noise > 0 else 0.0


@compiled
def store(
    proxies: Array,
    boxes: Array,
    centre: Vector,
    nodes: Array,
    on_sphere: bool,
    is_contrast: bool,
    sphere_spin: int,
    positions: Array,
    values: Array,
) -> int:
    """Write proxies after the leaves, point the inner nodes at them, and count all the blocks."""
    layers = proxies.shape[1]
    first, second = chart_axes(centre)
    block = nodes[0]["block_count"] + 0
    coherence, spin = np.zeros(len(nodes)), _carried_spin(nodes[0], sphere_spin)
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        if not node["right"]:
            continue
        inherited = (coherence[index + 1] + coherence[node["right"]]) / 2
        node["finest"] = min(nodes[index + 1]["finest"], nodes[node["right"]]["finest"])
        # Values that were not carried are still divided by cos(dec)**spin.
        unscaled = (node["x"] ** 2 + node["y"] ** 2) ** (sphere_spin - spin)
        coherence[index] = max(_coherence(proxies[index], is_contrast) * unscaled, inherited)
        # Past 90 degrees from its centre, the chart is too distorted.
        middle, half = box = _box(boxes, index)
        extent = max(abs(middle[0]) + half[0], abs(middle[1]) + half[1])
        if node["block_count"] < 2 * layers or (on_sphere and extent > 1):
            node["block_count"] = 0
            continue
        for proxy in range(layers * blocks.TREE_LANES):
            layer, lane = divmod(proxy, blocks.TREE_LANES)
            x, y, z = _proxy_place(box, layer, lane)
            if on_sphere:
                scale = 2 / (1 + x * x + y * y)
                x, y, z = (
                    scale * (centre[0] + x * first[0] + y * second[0]) - centre[0],
                    scale * (centre[1] + x * first[1] + y * second[1]) - centre[1],
                    scale * (centre[2] + y * second[2]) - centre[2],
                )
            positions[block + layer, 0, lane] = x
            positions[block + layer, 1, lane] = y
            positions[block + layer, 2, lane] = z
            for column in range(blocks.TOTALS):
                values[block + layer, column, lane] = proxies[index, layer, column, lane]
            if spin:
                forth = chart_direction(centre, first, x, y, z) * (1.0 / (x * x + y * y))
                value = complex(
                    proxies[index, layer, blocks.REAL, lane],
                    proxies[index, layer, blocks.IMAG, lane],
                ) * power(forth, spin)
                values[block + layer, blocks.REAL, lane] = value.real
                values[block + layer, blocks.IMAG, lane] = value.imag
        for layer in range(layers):
            total_rows(values, block + layer)
        node["first_block"], node["block_count"] = block, layers
        node["radius"] = max(node["radius"], farthest(node, positions, block, block + layers))
        # The squared error grows as the excess of each of two cells, and as the size for a
        # step or its cube for a bend.
        excess = 1 + _COHERENCE_GAIN * max(coherence[index] - _COHERENCE_FLOOR, 0.0)
        node["step_size"] = node["radius"] * excess**2
        node["bend_size"] = node["radius"] * excess ** (2 / 3)
        node["finest"] = min(node["finest"], node["step_size"])
        block += layers
    return int(block)
