"""Proxies: a few of a cell's points, which carry the weights and values of them all.

A parent keeps half of its children's proxies, as `kriging` chooses them, and
learns from that how coarse they are. Sums over proxies equal those over points
for any kernel that is cubic across the cell.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, compiled, inlined
from ...model.geometry import Geometry
from ...support.arrays import Array, aligned_zeros
from ..cells.forest import NewTree
from ..cells.kdtree import total_rows
from ..kernels import blocks
from ..kernels.frames import Vector, chart_axes, chart_direction, power
from . import kriging

_LANES = blocks.TREE_LANES
_DEPTH = 64

# Chosen so that a large cell of noise has sizes of 0.8 of its radius; a small one's are less.
_STEP_SCALE, _BEND_SCALE = 4.0, 66.0

# |sum of values|**2 / sum of |values|**2 is about 1 for noise, and up to the number of
# points for a smooth field, whose errors add coherently. Past the floor, it shrinks the cells.
# Both are calibrated on the noise-free fields of benchmarks/promise.py.
_COHERENCE_FLOOR = 4.0
_COHERENCE_GAIN = 0.16


class _Halving(NamedTuple):
    """The function that halves a set of members, and room for a stack of such sets."""

    function: int
    arguments: Array
    stack: Array
    kept: int  # blocks


class ProxyMaker:
    """Adds the proxies to each new tree."""

    def __init__(self, geometry: Geometry) -> None:
        self.on_sphere, axes = geometry.is_curved, max(geometry.dimensions, 2)
        kept, self._memory = kriging.kept_blocks(axes), kriging.working_memory(axes)
        self._halving = _Halving(
            int(kriging.compile_halving(axes).address),
            kriging.HalvingArguments.filled(**self._memory),
            aligned_zeros((_DEPTH * kept, _LANES, kriging.MEMBER_COLUMNS), np.float64),
            kept,
        )

    def __call__(self, tree: NewTree) -> int:
        field, coordinates, centre, *arrays = tree
        leaves = tree.positions[: tree.nodes[0]["leaves"]]
        phases = _chart_phases(leaves, centre, field.spin * self.on_sphere)
        return _add_proxies(
            coordinates, phases, centre, self.on_sphere, field.has_randoms, self._halving, *arrays
        )


@inlined
def _coherence(members: Array, start: int, stop: int, is_contrast: bool) -> float:
    weight = noise = real = imag = 0.0
    for block in range(start, stop):
        for lane in range(_LANES):
            weight += members[block, lane, blocks.WEIGHT_ROW]
            noise += members[block, lane, blocks.NOISE_ROW]
            real += members[block, lane, blocks.REAL_ROW]
            imag += members[block, lane, blocks.IMAG_ROW]
    signal = (real - weight) ** 2 if is_contrast else real * real + imag * imag
    return signal / noise if noise > 0 else 0.0


@inlined
def _set_sizes(node: Any, gap: float, cubed_gap: float, coherence: float) -> None:
    """The squared error grows as the excess of each of two cells, and as the gap or its cube."""
    excess = 1 + _COHERENCE_GAIN * max(coherence - _COHERENCE_FLOOR, 0.0)
    growth = np.cbrt(excess * excess)
    node["size"] = node["radius"] * growth
    node["step_size"] = _STEP_SCALE * gap * excess * excess
    node["bend_size"] = np.cbrt(_BEND_SCALE * cubed_gap) * growth


@compiled
def _chart_phases(positions: Array, centre: Vector, spin: int) -> Array:
    """Return, for some blocks' points, what turns a spin value from the chart's frame to North."""
    axis, lanes = chart_axes(centre)[0], positions.shape[2]
    phases = np.ones((len(positions), lanes), np.complex128)
    west, north = np.empty(lanes), np.empty(lanes)
    for block in range(len(positions) if spin else 0):
        x, y, z = positions[block, 0], positions[block, 1], positions[block, 2]
        for lane in range(lanes):
            direction = chart_direction(centre, axis, x[lane], y[lane], z[lane])
            west[lane], north[lane] = direction.real, direction.imag
        for lane in range(lanes):
            phases[block, lane] = power(complex(west[lane], north[lane]), spin)
    return phases


@inlined
def _push_leaf(values: Array, phases: Array, block: int, last_point: int, members: Array) -> None:
    for lane in range(_LANES):
        for column in range(blocks.REAL_ROW):
            members[lane, column] = values[block, column, lane]
        value = complex(values[block, blocks.REAL_ROW, lane], values[block, blocks.IMAG_ROW, lane])
        carried = phases[block, lane].conjugate() * value
        members[lane, blocks.REAL_ROW], members[lane, blocks.IMAG_ROW] = carried.real, carried.imag
        members[lane, kriging.SOURCE] = min(block * _LANES + lane, last_point)


@inlined
def _store(members: Array, phases: Array, block: int, positions: Array, values: Array) -> None:
    for lane in range(_LANES):
        leaf, place = divmod(np.uint64(members[lane, kriging.SOURCE]), np.uint64(_LANES))
        for axis in range(3):
            positions[block, axis, lane] = positions[leaf, axis, place]
        for column in range(blocks.REAL_ROW):
            values[block, column, lane] = members[lane, column]
        phase = phases[leaf, place]
        scale = 1 / (phase.real**2 + phase.imag**2)
        value = phase * complex(members[lane, blocks.REAL_ROW], members[lane, blocks.IMAG_ROW])
        values[block, blocks.REAL_ROW, lane] = value.real * scale
        values[block, blocks.IMAG_ROW, lane] = value.imag * scale
    total_rows(values, block)


@compiled
def _add_proxies(
    coordinates: Array,
    phases: Array,
    centre: Vector,
    on_sphere: bool,
    is_contrast: bool,
    halving: _Halving,
    nodes: Array,
    positions: Array,
    values: Array,
) -> int:
    """Write proxies after the leaves, point the inner nodes at them, and count all the blocks.

    ``coordinates`` and ``phases`` are in the order of the leaves.
    """
    function, arguments, stack, kept = halving
    request = arguments[0]
    request["coordinates"], request["axis_stride"] = address(coordinates, 0), coordinates.shape[1]
    request["is_contrast"] = is_contrast
    top, free_block = 0, nodes[0]["leaves"] + 0
    gaps, cubed_gaps, coherence = np.zeros(len(nodes)), np.zeros(len(nodes)), np.zeros(len(nodes))
    # In this order, a node finds its children's members on top of the stack.
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        left, right = index + 1, node["right"]
        if not right:
            _push_leaf(values, phases, node["first_block"], coordinates.shape[1] - 1, stack[top])
            top += 1
            continue
        node["block_count"] = 0
        if node["leaves"] <= kept:
            continue
        start = top - min(nodes[left]["leaves"], kept) - min(nodes[right]["leaves"], kept)
        for spare in range(top, start + 2 * kept):
            stack[spare] = 0.0
            stack[spare, :, kriging.SOURCE] = stack[start, 0, kriging.SOURCE]
        request["members"], top = address(stack, start), start + kept
        call_emitted(function, arguments)

        height = centre[0] * node["x"] + centre[1] * node["y"] + centre[2] * node["z"]
        unit = 1 + height if on_sphere else 1.0  # the length of the chart's unit there
        gaps[index] = request["gap"] * unit + max(gaps[left], gaps[right])
        cubed_gaps[index] = request["cubed_gap"] * unit**3 + max(
            cubed_gaps[left], cubed_gaps[right]
        )
        inherited = (coherence[left] + coherence[right]) / 2
        coherence[index] = max(_coherence(stack, start, top, is_contrast), inherited)
        # Past 90 degrees from its centre, the chart is too distorted.
        if node["leaves"] < 2 * kept or (on_sphere and height < node["radius"]):
            continue
        _set_sizes(node, gaps[index], cubed_gaps[index], coherence[index])
        node["first_block"], node["block_count"] = free_block, kept
        for layer in range(start, top):
            _store(stack[layer], phases, free_block, positions, values)
            free_block += 1
    return int(free_block)
