"""Proxy points, which stand in for the contents of a cell.

The proxies are the Gauss-Legendre nodes of the cell's box, four to a side.
Lagrange interpolation spreads each point's weight and value onto them, so a
sum over proxies equals the sum over points for any kernel that is cubic
across the box. A parent takes its children's proxies, which loses nothing.
"""

import numpy as np

from ..arrays import Array, gauss_legendre
from . import blocks
from .frames import Vector, chart_axes, chart_direction, power
from .jit import compiled, inlined
from .kdtree import farthest, point_columns, total_rows

_SIDE = 4
_NODES = gauss_legendre(_SIDE)[0]
_LAGRANGE_SCALE = 1 / (_NODES[:, None] - _NODES + np.eye(_SIDE)).prod(axis=1)

# |sum of values|**2 / sum of |values|**2 is about 1 for noise, and up to the number of
# points for a smooth field, whose errors add coherently. Past the floor, it shrinks the cells.
_COHERENCE_FLOOR = 4.0
_COHERENCE_GAIN = 0.03


@inlined
def _lagrange(value: float, low: float, high: float) -> tuple[float, float, float, float]:
    x = (value - low) / (high - low) if high > low else 0.5
    a, b, c, d = x - _NODES[0], x - _NODES[1], x - _NODES[2], x - _NODES[3]
    scale = _LAGRANGE_SCALE
    return b * c * d * scale[0], a * c * d * scale[1], a * b * d * scale[2], a * b * c * scale[3]


@inlined
def _proxy_coordinate(box: Array, axis: int, proxy: int) -> float:
    return float(box[axis, 0] + (box[axis, 1] - box[axis, 0]) * _NODES[(proxy >> 2 * axis) & 3])


@inlined
def _spread(
    where: Vector, columns: tuple[float, ...], box: Array, shares: Array, target: Array
) -> None:
    along_x = _lagrange(where[0], box[0, 0], box[0, 1])
    along_y = _lagrange(where[1], box[1, 0], box[1, 1])
    for y in range(_SIDE):
        for x in range(_SIDE):
            shares[_SIDE * y + x] = along_x[x] * along_y[y]
    layers = len(target)
    along_z = _lagrange(where[2], box[2, 0], box[2, 1]) if layers > 1 else (1.0, 0.0, 0.0, 0.0)
    for layer in range(layers):
        for column in range(blocks.TOTALS):
            amount = columns[column] * along_z[layer]
            for lane in range(blocks.TREE_LANES):
                target[layer, column, lane] += amount * shares[lane]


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
    shares = np.empty(blocks.TREE_LANES)
    for index in range(len(nodes) - 1, -1, -1):
        if nodes[index]["is_leaf"]:
            continue
        box, target = boxes[index], proxies[index]
        for child in (index + 1, np.int64(nodes[index + 1]["end"])):
            if nodes[child]["is_leaf"]:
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
                    _spread(where, (count, weight, noise, real, imag), box, shares, target)
                continue
            inner, source = boxes[child], proxies[child]
            for proxy in range(layers * blocks.TREE_LANES):
                layer, lane = divmod(proxy, blocks.TREE_LANES)
                where = (
                    _proxy_coordinate(inner, 0, proxy),
                    _proxy_coordinate(inner, 1, proxy),
                    _proxy_coordinate(inner, 2, proxy),
                )
                columns = (
                    source[layer, 0, lane],
                    source[layer, 1, lane],
                    source[layer, 2, lane],
                    source[layer, 3, lane],
                    source[layer, 4, lane],
                )
                _spread(where, columns, box, shares, target)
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
        node, box = nodes[index], boxes[index]
        if sphere_spin:
            node["frame_turn"] = abs(node["z"]) / np.sqrt(node["x"] ** 2 + node["y"] ** 2 + 1e-30)
        if node["is_leaf"]:
            node["phase_size"] = node["radius"]
            continue
        inherited = (coherence[index + 1] + coherence[nodes[index + 1]["end"]]) / 2
        coherence[index] = max(_coherence(proxies[index], is_contrast), inherited)
        # Past 90 degrees from its centre, the chart is too distorted.
        extent = max(-box[0, 0], box[0, 1], -box[1, 0], box[1, 1])
        if node["block_count"] < 2 * layers or (on_sphere and extent > 1):
            node["block_count"] = 0
            continue
        for proxy in range(layers * blocks.TREE_LANES):
            layer, lane = divmod(proxy, blocks.TREE_LANES)
            x, y = _proxy_coordinate(box, 0, proxy), _proxy_coordinate(box, 1, proxy)
            z = _proxy_coordinate(box, 2, proxy)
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
        node["phase_size"] = node["radius"] * excess
        block += layers
    return int(block)
