"""The near kernel: a small own block against other blocks, in a flat chart about it.

Other blocks are gathered into batches. A batch's distances and phases are
staged in one loop; then each interval takes one pass over the points that can
reach it, with its sums in registers.
"""

from functools import partial

from ...compiler import vecmath
from ...compiler.jit import register_lanes, vector_bits
from ...compiler.simd import F32, I64, Memory, Value, Variable, append_rows
from . import blocks
from .arguments import PairArguments
from .blocks import block_at, prefetch_block
from .chart import Chart
from .flat_pairs import FlatPairs
from .lane_sums import LaneSums, Registers, add_moments
from .tables import EDGE, NEAR_OFFSET, NEAR_SCALE, NEAR_WIDTH, SPAN_SQUARED, TINY
from .variant import Columns, Variant

_LANES = blocks.TREE_LANES
_BATCH = 64  # points: one bit each in an integer, and few enough for the CPU's first cache
_INTERLEAVED = 4  # registers whose chains of instructions hide each other's latency
_AHEAD = 2  # entries to prefetch; the list has room for more than it holds
_SLACK = 1e-4  # on bounds of r**2, for rounding

# A batch's rows: first those of a block, then coordinates, and bounds on each point's r**2.
_COORDINATES = blocks.TOTALS_ROW
_NEAREST, _FARTHEST, _ROW_COUNT = range(_COORDINATES + 3, _COORDINATES + 6)
# Where its planes begin, which hold a vector for each point.
_PLANES = {
    name: n * _BATCH * _LANES for n, name in enumerate(("t", "minus0", "minus1", "plus0", "plus1"))
}
SCRATCH_NUMBERS = _BATCH * (_ROW_COUNT + _LANES * len(_PLANES))


class _NearKernel:
    def __init__(self, arguments: PairArguments, variant: Variant) -> None:
        code = arguments.code
        self.code, self.arguments, self.variant = code, arguments, variant
        self.chart = Chart(variant.geometry, variant.lanes, variant.real, arguments.frames)
        self.zoom = arguments.inverse_length.to(F32)  # max_sep becomes 1
        self.rows = arguments.scratch
        self.planes = self.rows + _BATCH * _ROW_COUNT

        self.pairs = FlatPairs(variant, self.zoom)
        sources = {
            source: variant.rows.get(column, variant.value_powers)
            for column, source in self.pairs.source_of.items()
        }
        self.sums = LaneSums(arguments, variant, sources)
        self.needs_u = max(sources.values()) > 1
        self.start_squared = self.sums.slot(code.constant(I64, 1), SPAN_SQUARED)
        self.reach_squared = self.sums.slot(arguments.interval_count + 1, SPAN_SQUARED)

        own, _ = self._own_block()
        self.own = [x * self.zoom for x in own]
        ends = [[x.reduce(pick) for pick in (Value.at_most, Value.at_least)] for x in own]
        self.middle = [(low + high) * 0.5 for low, high in ends]
        self.half_sides = [(high - low) * (0.5 + _SLACK) for low, high in ends]

    def _own_block(self) -> tuple[list[Value], list[Value]]:
        return self.chart.place(
            self.arguments.own_positions,
            self.arguments.own_values,
            self.variant.pairing.first.spin,
        )

    def _other_block(self, block: Value) -> tuple[Memory, Memory]:
        positions = self.arguments.other_positions
        values = self.arguments.other_values
        return block_at(positions, values, block)

    def run(self) -> None:
        code, arguments = self.code, self.arguments
        entries = arguments.entries
        last = entries + (arguments.entry_count - 1) * blocks.ENTRY_COLUMNS
        zero, highest = code.constant(I64, 0), arguments.interval_count
        size, low, high = Variable(zero), Variable(highest + 1), Variable(zero)
        with code.loop(0, arguments.entry_count) as number:
            entry = entries + number * blocks.ENTRY_COLUMNS
            later = (entry + _AHEAD * blocks.ENTRY_COLUMNS)[blocks.FIRST_BLOCK]
            prefetch_block(*self._other_block(later))
            stop = entry[blocks.FIRST_BLOCK] + entry[blocks.BLOCK_COUNT]
            with code.loop(entry[blocks.FIRST_BLOCK], stop) as block:
                leaves_range = (entry[blocks.HIGH_SLOT] > highest) | (entry[blocks.LOW_SLOT] < 1)
                self._gather(block, size, leaves_range)
                low.set(low.get().at_most(entry[blocks.LOW_SLOT]))
                high.set(high.get().at_least(entry[blocks.HIGH_SLOT]))
                is_last = block.equals(last[blocks.FIRST_BLOCK] + last[blocks.BLOCK_COUNT] - 1)
                with code.when((size.get() > _BATCH - _LANES) | is_last & (size.get() > 0)):
                    self._stage(size.get())
                    self._add(size.get(), low.get().at_least(1), high.get().at_most(highest))
                    for variable, start in ((size, zero), (low, highest + 1), (high, zero)):
                        variable.set(start)

        share = self.sums.own_share()
        own = self.variant.own_columns([row * share for row in self._own_block()[1]])
        self.sums.flush(lambda moments: self.pairs.channels(own, moments))

    def _gather(self, block: Value, size: Variable, leaves_range: Value) -> None:
        """Add a block to the batch."""
        spin = self.variant.pairing.second.spin
        coordinates, rows = self.chart.place(*self._other_block(block), spin)
        gaps = [(x - at).intrinsic("fabs") for x, at in zip(coordinates, self.middle, strict=True)]
        sides = list(zip(gaps, self.half_sides, strict=True))
        near = [(gap - half).at_least(0.0) for gap, half in sides]
        far = [gap + half for gap, half in sides]
        batch = dict(enumerate([*rows, *(x * self.zoom for x in coordinates)]))
        for row in {blocks.COUNT_ROW, blocks.WEIGHT_ROW, blocks.NOISE_ROW} - set(
            self.pairs.source_of
        ):
            del batch[row]
        batch[_NEAREST] = vecmath.dot(near, near) * (1 - _SLACK)
        batch[_FARTHEST] = vecmath.dot(far, far) * (1 + _SLACK)

        target = self.rows + size.get()
        # Narrower vectors take longer to drop points than to stage them.
        with self.code.either(leaves_range & (vector_bits() >= 256)) as (some, every):
            with some:
                within = batch[_NEAREST] < self.reach_squared
                within = within & (batch[_FARTHEST] >= self.start_squared)
                lists = [self.rows + row * _BATCH for row in batch]
                append_rows(lists, size, list(batch.values()), within)
            with every:
                for row, value in batch.items():
                    target[row * _BATCH] = value
                size.set(size.get() + _LANES)

    def _stage(self, size: Value) -> None:
        # A mask of AVX-512 also keeps out the NaNs of coincident points.
        tiny = 0.0 if vector_bits() == 512 else TINY[True]
        together = _INTERLEAVED * register_lanes() // _LANES
        with self.code.loop(0, size, together) as point:
            rows, planes = self.rows + point, self.planes + point * _LANES

            def row(number: int) -> Value:
                return rows.scalars(number * _BATCH, together)

            # Backwards, so that the other point can be an operand in memory.
            d = [own - row(_COORDINATES + axis) for axis, own in enumerate(self.own)]
            r2 = vecmath.dot(d, d, tiny)
            staged: Columns = {"t": self.pairs.t(r2) if self.needs_u else r2}
            real, imag = (row(part).splat(_LANES) for part in (blocks.REAL_ROW, blocks.IMAG_ROW))
            staged |= self.pairs.turned((real, imag), (d[0], d[1]), r2)
            for name, plane in staged.items():
                planes[_PLANES[str(name)]] = plane

    def _add(self, size: Value, low: Value, high: Value) -> None:
        code, sums, lanes = self.code, self.sums, register_lanes()
        unfilled = code.constant(I64, -1) << size - 1 << 1
        with code.loop(low, high + 1) as slot:
            lower, upper = (sums.slot(slot + side, SPAN_SQUARED) for side in (0, 1))
            nearest, farthest = (
                self.rows.vector(row * _BATCH, _BATCH) for row in (_NEAREST, _FARTHEST)
            )
            points = ((farthest >= lower) & (nearest < upper)).bits() & ~unfilled
            scale, offset, width = (
                sums.slot(slot, n) for n in (NEAR_SCALE, NEAR_OFFSET, NEAR_WIDTH)
            )

            unit = 1.0 / width.at_least(0.5)
            squared_edges = [
                sums.slot(slot + side, SPAN_SQUARED if self.variant.geometry.is_curved else EDGE)
                for side in (0, 1)
            ]
            start, stop = (
                (x * self.zoom * self.zoom).at_least(2 * TINY[True]) for x in squared_edges
            )

            def loop(first: Value, totals: Registers) -> None:
                with code.each_bit(points) as point:
                    rows, planes = self.rows + point, self.planes + (point * _LANES + first)
                    sources: Columns = {
                        name: rows[name * _BATCH]
                        if isinstance(name, int)
                        else planes.vector(_PLANES[name], lanes)
                        for name in sums.sources
                    }
                    t = planes.vector(_PLANES["t"], lanes)
                    u = t.fma(scale, offset)
                    inside = u.is_within(width) if self.needs_u else (t >= start) & (t < stop)
                    add_moments(totals, sources, u, inside)

            with code.when(~points.equals(0)), code.loop(0, _LANES, lanes) as first:
                sums.add_pass(slot, list(sums.places), partial(loop, first), unit, (first, lanes))


def emit_near(arguments: PairArguments, variant: Variant) -> None:
    _NearKernel(arguments, variant).run()
