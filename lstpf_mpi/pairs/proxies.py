"""Proxy points, which stand in for the contents of a cell.

The proxies are the Gauss-Legendre nodes of the cell's box, four to a side.
Lagrange interpolation spreads each point's weight and value onto them, so a
sum over proxies equals the sum over points for any kernel that is cubic
across the box. A parent takes its children's proxies, which loses nothing.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..arrays import Array, gauss_legendre
from . import blocks
from .frames import Vector, chart_axes, chart_direction, power
from .jit import address, compiled, inlined, intrinsic
from .kdtree import farthest, point_columns, total_rows
from .simd import F64, Emitter, Value, polynomial

_SIDE = 4
_NODES = gauss_legendre(_SIDE)[0]
_LAGRANGE = np.linalg.inv(np.vander(_NODES, increasing=True))  # [power, node]
_LAYER_BYTES = 8 * blocks.TOTALS * blocks.TREE_LANES

# |sum of values|**2 / sum of |values|**2 is about 1 for noise, and up to the number of
# points for a smooth field, whose errors add coherently. Past the floor, it shrinks the cells.
_COHERENCE_FLOOR = 4.0
_COHERENCE_GAIN = 0.12


@intrinsic
def _spread(typing_context: Any, target: Any, place: Any, columns: Any, layer: Any) -> Any:
    """Add a point's columns to one layer of proxies, given its place in their unit box."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, lanes = Emitter(builder), np.arange(blocks.TREE_LANES)
        rows = code.memory(Value(builder, arguments[:1]), F64)
        where, amounts = (
            [Value(builder, [x]) for x in cgutils.unpack_tuple(builder, each)]
            for each in arguments[1:3]
        )
        share = Value(builder, arguments[3:])
        for x, nodes in zip(where, (lanes % _SIDE, lanes // _SIDE), strict=True):
            terms = [
                code.constant(ir.VectorType(F64, len(lanes)), row[nodes].tolist())
                for row in _LAGRANGE
            ]
            share = share * polynomial(x, terms)
        for row, amount in enumerate(amounts):
            rows[row * len(lanes)] = share.fma(amount, rows.vector(row * len(lanes), len(lanes)))
        return context.get_dummy_value()

    return types.void(types.int64, place, columns, types.float64), generate


@inlined
def _add_point(
    target: int, layers: int, where: Vector, columns: tuple[float, ...], low: Vector, scale: Vector
) -> None:
    x, y, z = (
        (where[0] - low[0]) * scale[0],
        (where[1] - low[1]) * scale[1],
        (where[2] - low[2]) * scale[2],
    )
    if layers == 1:
        _spread(target, (x, y), columns, 1.0)
        return
    for n in range(layers):
        share = _LAGRANGE[0, n] + z * (
            _LAGRANGE[1, n] + z * (_LAGRANGE[2, n] + z * _LAGRANGE[3, n])
        )
        _spread(target + n * _LAYER_BYTES, (x, y), columns, share)


@inlined
def _corner_and_sides(boxes: Array, node: int) -> tuple[Vector, Vector]:
    x, y, z = boxes[node, 0, 0], boxes[node, 1, 0], boxes[node, 2, 0]
    return (x, y, z), (boxes[node, 0, 1] - x, boxes[node, 1, 1] - y, boxes[node, 2, 1] - z)


@inlined
def _proxy_place(low: Vector, sides: Vector, proxy: int) -> Vector:
    return (
        low[0] + sides[0] * _NODES[proxy & 3],
        low[1] + sides[1] * _NODES[(proxy >> 2) & 3],
        low[2] + sides[2] * _NODES[(proxy >> 4) & 3],
    )


@compiled
def gather(
    points: Array,
    coordinates: Array,
    centre: Vector,
    tree: tuple[Array, Array, Array],
    nodes: Array,
    layers: int,
    is_contrast: bool,
    sphere_spin: int,
) -> Array:
    """Return the proxies' rows for every inner node, with spins in the chart's frame."""
    order, spans, boxes = tree
    axis, _ = chart_axes(centre)
    proxies = np.zeros((len(nodes), layers, blocks.TOTALS, blocks.TREE_LANES))
    for index in range(len(nodes) - 1, -1, -1):
        if not nodes[index]["right"]:
            continue
        target = address(proxies, index)
        low, sides = _corner_and_sides(boxes, index)
        scale = (1 / (sides[0] + 1e-300), 1 / (sides[1] + 1e-300), 1 / (sides[2] + 1e-300))
        for child in (index + 1, nodes[index]["right"] + 0):
            if not nodes[child]["right"]:
                for place in range(spans[child, 0], spans[child, 1]):
                    row = order[place]
                    count, weight, noise, real, imag = point_columns(points, row, is_contrast)
                    if sphere_spin:
                        x, y, z = points[row, 0], points[row, 1], points[row, 2]
                        back = chart_direction(centre, axis, x, y, z).conjugate()
                        back *= 1.0 / np.sqrt(x * x + y * y)
                        value = complex(real, imag) * power(back, sphere_spin)
                        real, imag = value.real, value.imag
                    where = (coordinates[0, row], coordinates[1, row], coordinates[2, row])
                    _add_point(
                        target, layers, where, (count, weight, noise, real, imag), low, scale
                    )
                continue
            corner, inner = _corner_and_sides(boxes, child)
            for layer in range(layers):
                for lane in range(blocks.TREE_LANES):
                    columns = (
                        proxies[child, layer, 0, lane],
                        proxies[child, layer, 1, lane],
                        proxies[child, layer, 2, lane],
                        proxies[child, layer, 3, lane],
                        proxies[child, layer, 4, lane],
                    )
                    where = _proxy_place(corner, inner, layer * blocks.TREE_LANES + lane)
                    _add_point(target, layers, where, columns, low, scale)
    return proxies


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
    coherence = np.zeros(len(nodes))
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        if not node["right"]:
            continue
        inherited = (coherence[index + 1] + coherence[node["right"]]) / 2
        node["finest"] = min(nodes[index + 1]["finest"], nodes[node["right"]]["finest"])
        coherence[index] = max(_coherence(proxies[index], is_contrast), inherited)
        # Past 90 degrees from its centre, the chart is too distorted.
        low, sides = _corner_and_sides(boxes, index)
        extent = max(-low[0], low[0] + sides[0], -low[1], low[1] + sides[1])
        if node["block_count"] < 2 * layers or (on_sphere and extent > 1):
            node["block_count"] = 0
            continue
        for proxy in range(layers * blocks.TREE_LANES):
            layer, lane = divmod(proxy, blocks.TREE_LANES)
            x, y, z = _proxy_place(low, sides, proxy)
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
            if sphere_spin:
                forth = chart_direction(centre, first, x, y, z) * (1.0 / (x * x + y * y))
                value = complex(
                    proxies[index, layer, blocks.REAL, lane],
                    proxies[index, layer, blocks.IMAG, lane],
                ) * power(forth, sphere_spin)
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
