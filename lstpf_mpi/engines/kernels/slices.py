"""The slicing kernel, for two distant cells whose pairs straddle a step of the basis.

Let x run along the line between the cells' centres, D apart, and y across it.
A pair's distance is then a sum of one term from each point,

    D + (y_i**2 / 2D - x_i) + (y_j**2 / 2D + x_j),

but for -y_i y_j / D, which is small even for cells of a thousand points. The
phases separate likewise. So each cell is cut into thin slices along its term,
and running sums over the slices give the moments of all the pairs below an
edge. That takes one step for each point, and none for each pair.
"""

import math

import numpy as np
from llvmlite import ir

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, Variable, transposed
from ...support.arrays import Array
from . import blocks
from .arguments import PairArguments
from .blocks import block_at, prefetch_block
from .chart import Chart
from .frames import FRAME_NUMBERS
from .tables import SPAN_SQUARED, T_OFFSET, T_SCALE
from .turns import Turns
from .variant import Column, Variant

_LANES = blocks.TREE_LANES
MOST_SLICES = 4096  # of one cell
# Room for two cells, each with as many empty slices after it, in the widest columns.
SLICE_NUMBERS = 2 * 2 * MOST_SLICES * 16
_STAGED_BLOCKS = 16
_AHEAD = 3  # blocks to prefetch
SCRATCH_NUMBERS = _STAGED_BLOCKS * (1 + 16) * _LANES

# The numbers that describe a pair of cells. Each cell has a frame, then the place of its first
# slice. On the sphere, COSINE and SINE are those of the distance, and else 1 and the distance.
START = FRAME_NUMBERS
CELL_NUMBERS = START + 1
DISTANCE, COSINE, SINE, THICKNESS = range(2 * CELL_NUMBERS, 2 * CELL_NUMBERS + 4)
PAIR_NUMBERS = THICKNESS + 1

# The places in a cell's list of blocks.
POSITIONS, VALUES, STOP, FIRST_LISTED = range(4)


def _quadrature(order: int) -> tuple[Array, Array, Array]:
    """Return nodes on [0, 1], and maps from running sums to moments and on to the nodes' weights.

    The m-th running sum weighs a slice at depth d by the binomial coefficient (d + m, m).
    """
    nodes = (1 - np.cos(np.pi * np.arange(order) / (order - 1))) / 2
    binomials = np.zeros((order, order))
    for m in range(order):
        roots = -np.arange(1.0, m + 1)
        binomials[m, : m + 1] = np.polynomial.polynomial.polyfromroots(roots) / math.factorial(m)
    return (
        nodes,
        np.tril(np.linalg.inv(binomials)),
        np.linalg.inv(np.vander(nodes, increasing=True).T),
    )


class _Cell:
    """One of the two cells, cut into slices that each hold a vector of columns."""

    def __init__(self, arguments: PairArguments, variant: Variant, side: int) -> None:
        code = arguments.code
        self.code, self.variant, self.side = code, variant, side
        self.real = variant.real
        self.pair = arguments.frames
        self.chart = Chart(
            variant.geometry, variant.lanes, variant.real, self.pair + side * CELL_NUMBERS
        )
        self.listed = arguments.other_list if side else arguments.own_list
        terms = [term for channel in variant.terms.values() for term in channel]
        self.names: list[Column] = list(dict.fromkeys(b if side else a for _, a, b in terms))
        self.width = -(-len(self.names) // 8) * 8
        self.slices = arguments.slices + side * SLICE_NUMBERS // 2
        self.scratch = arguments.scratch
        self.turns = Turns(variant, side, self.pair[COSINE], self.pair[SINE])
        self.lowest, self.highest = self._fill()

    def _fill(self) -> tuple[Value, Value]:
        """Add every point to its slice, and return the first and last slice in use."""
        code, pair, stop = self.code, self.pair, self.listed[STOP]
        positions = code.memory(self.listed[POSITIONS], F64)
        values = code.memory(self.listed[VALUES], self.real)
        start = pair[self.side * CELL_NUMBERS + START]
        slope, curvature, offset = (
            (number / pair[THICKNESS]).to(self.real)
            for number in (2.0 * self.side - 1, pair[COSINE] / (pair[SINE] * 2.0), -start)
        )
        zeros = code.constant(I32, 0).splat(_LANES)
        lowest, highest = Variable(zeros + MOST_SLICES), Variable(zeros)

        # Two short loops keep the CPU busier than one long one.
        with code.loop(FIRST_LISTED, stop, _STAGED_BLOCKS) as first:
            count = (stop - first).at_most(_STAGED_BLOCKS)
            with code.loop(0, count) as number:
                if self.side:  # the own tree is in the cache already
                    later = self.listed[(first + number + _AHEAD).at_most(stop - 1)]
                    prefetch_block(*block_at(positions, values, later))
                (x, *across), rows = self.chart.place(
                    *block_at(positions, values, self.listed[first + number]),
                    self.turns.fields[0].spin,
                    is_near=True,
                )
                place = vecmath.dot(across, across).fma(curvature, x.fma(slope, offset))
                place = place.at_least(0.0).at_most(MOST_SLICES - 1.0).to(I32)
                lowest.set(lowest.get().at_most(place))
                highest.set(highest.get().at_least(place))
                columns, (offsets, staged) = (
                    self.turns.columns(rows, across[0]),
                    self._staged(number),
                )
                offsets[0] = place * self.width
                for row, name in enumerate(self.names):
                    staged[row * _LANES] = columns[name]
            with code.loop(0, count) as number:
                self._scatter(*self._staged(number))
        ends = lowest.get().reduce(Value.at_most), highest.get().reduce(Value.at_least)
        return ends[0].to(I64), ends[1].to(I64)

    def _staged(self, number: Value) -> tuple[Memory, Memory]:
        """Return where a block's offsets into the slices wait, and its columns."""
        start = self.scratch + number * ((1 + len(self.names)) * _LANES)
        return self.code.view(start, I32), start + _LANES

    def _scatter(self, offsets: Memory, staged: Memory) -> None:
        columns = [staged.vector(row * _LANES, _LANES) for row in range(len(self.names))]
        columns += columns[-1:] * (self.width - len(columns))
        for start in range(0, self.width, 8):
            for point, pair in enumerate(transposed(columns[start : start + 8])):
                for half, row in zip((0, 8), pair.split(8), strict=True):
                    target = self.slices + offsets[point + half].to(I64) + start
                    target[0] = target.vector(0, 8) + row

    def factors(self, number: Value, columns: list[Column]) -> Value:
        """Return some columns of one slice as a vector."""
        row = self.slices.vector(number * self.width, self.width)
        return row.shuffle(row, [self.names.index(column) for column in columns])

    def clear(self) -> None:
        start, stop = self.lowest * self.width, (self.highest + 1) * self.width
        with self.code.loop(start, stop, 16) as place:
            self.slices[place] = self.code.constant(self.real, 0.0).splat(16)


class _SliceKernel:
    def __init__(self, arguments: PairArguments, variant: Variant) -> None:
        code = arguments.code
        self.code, self.arguments, self.variant = code, arguments, variant
        self.own, self.other = (_Cell(arguments, variant, side) for side in (0, 1))
        pair = arguments.frames
        self.thickness = pair[THICKNESS]
        # The pairs of slices k and l are at this distance, plus k + l thicknesses.
        self.base = pair[DISTANCE] + pair[START] + pair[CELL_NUMBERS + START] + self.thickness
        self.powers, self.width = variant.histogram_shape
        # More nodes than powers of u, for the curvature of t.
        self.nodes, self.to_moments, self.to_weights = _quadrature(min(self.powers + 3, 8))

        channels = list(variant.terms.values())
        nothing = (0.0, blocks.COUNT_ROW, blocks.COUNT_ROW)
        self.terms = [
            channels[n][layer] if n < len(channels) and layer < len(channels[n]) else nothing
            for layer in range(max(map(len, channels)))
            for n in range(self.width)
        ]

    def run(self) -> None:
        """Each slot gets all the pairs below its upper edge, and loses those below its lower."""
        code, arguments = self.code, self.arguments
        count, high = arguments.interval_count, arguments.highest_slot
        first = self.own.lowest + self.other.lowest
        last = self.own.highest + self.other.highest
        with code.loop(arguments.lowest_slot, high.at_most(count) + 1) as slot:
            edge = arguments.slot_row(slot + 1)[SPAN_SQUARED].sqrt()
            place = ((edge - self.base) / self.thickness + 0.5).where(slot < high, np.inf)
            place = place.at_most(last.to(F64) + 1.0)
            with code.when(place > first.to(F64)):
                top = place.to(I64)
                depth = (top - first).at_least(1).to(F64)
                weights = self._weights(top, place - top.to(F64), depth)
                nodes = np.resize(self.nodes, 8).tolist()
                places = code.constant(ir.VectorType(F64, 8), nodes).fma(-depth, top.to(F64))
                t = self._t(places.fma(self.thickness, self.base))
                with code.loop(
                    slot.at_least(1), (slot + 1).at_most(high).at_most(count) + 1
                ) as target:
                    self._deposit(target, weights, t, (slot - target).to(F64).fma(2.0, 1.0))
        self.own.clear()
        self.other.clear()

    def _channels(self, terms: Value) -> Value:
        signs = [float(sign) for sign, _, _ in self.terms]
        terms = terms.to(F64) * self.code.constant(ir.VectorType(F64, len(signs)), signs)
        first, *others = terms.split(self.width)
        return sum(others, first)

    def _weights(self, top: Value, share: Value, depth: Value) -> list[Value]:
        """Return the pairs below k + l = top, and a share of those on it, as weights at nodes."""
        code, own, other = self.code, self.own, self.other
        zero = code.constant(own.real, 0.0).splat(len(self.terms))
        running, totals = ([Variable(zero) for _ in self.nodes] for _ in range(2))
        at_top = Variable(zero)
        with code.loop(other.lowest, top - own.lowest + 1) as number:
            left = own.factors(top - number, [term[1] for term in self.terms])
            right = other.factors(number, [term[2] for term in self.terms])
            at_top.set(left.fma(right, at_top.get()))
            for partial, total in zip(running, totals, strict=True):
                right = right + partial.get()
                partial.set(right)
                total.set(left.fma(right, total.get()))
        moments = vecmath.transform(
            self.to_moments, [self._channels(sums.get()) for sums in totals]
        )
        scale = inverse = 1.0 / depth
        for power in range(1, len(moments)):
            moments[power], scale = moments[power] * scale, scale * inverse
        weights = vecmath.transform(self.to_weights, moments)
        weights[0] = self._channels(at_top.get()).fma(share - 1.0, weights[0])
        return weights

    def _t(self, span: Value) -> Value:
        variant = self.variant
        if variant.geometry.is_curved and variant.metric == "chord":
            span = (span * 0.5).intrinsic("sin") * 2.0
        length = span * self.arguments.inverse_length
        return vecmath.half_log(length * length) if variant.spacing == "log" else length

    def _deposit(self, slot: Value, weights: list[Value], t: Value, sign: Value) -> None:
        histogram = self.arguments.histogram
        row = self.arguments.slot_row(slot)
        u = t.fma(row[T_SCALE], row[T_OFFSET])
        factors = sign.splat(8)
        for power in range(self.powers):
            target = histogram + (slot * self.powers + power) * self.width
            at_nodes = [factors.lane(node) for node in range(len(weights))]
            target[0] = target.vector(0, self.width) + vecmath.dot(weights, at_nodes)
            factors = factors * u


def emit_slices(arguments: PairArguments, variant: Variant) -> None:
    _SliceKernel(arguments, variant).run()
