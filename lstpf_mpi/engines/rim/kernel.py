"""The rim's kernel, for one pair of cells with all their fields.

Each cell's points are added up in slices, as in `kernels.slices`. The other cell's slices are
filtered with the rim. Each own slice is then multiplied by the one that completes the distance.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...compiler import vecmath
from ...compiler.emitted import compile_emitted
from ...compiler.jit import register_lanes
from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import F32, F64, I32, I64, Emitter, Memory, Value, Variable, transposed
from ..kernels import blocks
from ..kernels.turns import Turns
from ..kernels.variant import Column, Term, Variant
from ..sheets.charts import LANES
from .shape import EDGE_WEIGHT

# By the lanes of a register: how many of them can hold sums, and the most for one row.
_SUMS_IN_REGISTERS, _ROW_VECTORS = {16: 20, 8: 12}, {16: 3, 8: 5}
_STAGED_BLOCKS = 8
SCRATCH_NUMBERS = _STAGED_BLOCKS * (1 + 16) * LANES
_SCATTERED = 8  # points at a time, whose places fit in registers


class End(Record):
    """One of the two cells."""

    blocks = Pointer(F32)
    block_count = Integer()
    cosine = Number()  # of the direction from the own cell to the other, in this one's chart
    sine = Number()
    offset = Number()  # the centre's place among the slices
    slice_count = Integer()
    slices = Pointer(F32)  # [slice, field, column]; blank, also for a ramp before and after


class RimArguments(Record):
    ends = Integer()  # the address of two of `End`
    last = Integer()  # the highest sum of two slices' numbers that lies below the step
    sums = Pointer(F64)  # [own field, pass, other field, column]
    per_length = Number()  # slices
    ramp = Integer()  # likewise
    curvature = Number()  # the distance grows by this times y**2
    cosine = Number()  # of a typical pair's distance, as `Turns` takes them
    sine = Number()
    filtered = Pointer(F32)
    scratch = Pointer(F32)


def _even_parts(count: int, most: int) -> tuple[int, int]:
    """Return the size and number of the fewest equal parts that hold a count."""
    parts = -(-count // max(most, 1))
    return -(-count // parts), parts


@dataclass(frozen=True)
class Layout:
    """The rows of slices. A *pass* multiplies each of the other's columns by one of the own."""

    variant: Variant
    fields: tuple[int, int]

    @cached_property
    def terms(self) -> dict[str, list[Term]]:
        variant = self.variant
        channels = variant.pairing.value_channels if variant.values_only else variant.terms
        return {name: variant.terms[name] for name in channels}

    def columns(self, side: int) -> list[Column]:
        terms = (term for channel in self.terms.values() for term in channel)
        return sorted({b if side else a for _, a, b in terms}, key=str)

    def width(self, side: int) -> int:
        return 1 << (len(self.columns(side)) - 1).bit_length()

    def rows(self, side: int) -> list[int]:
        """Return the rows of a block that make those columns."""
        field = (self.variant.pairing.first, self.variant.pairing.second)[side]
        values = [blocks.REAL_ROW, blocks.IMAG_ROW][: field.components]
        made_of = {"minus": values, "plus": values, "random": [blocks.WEIGHT_ROW]}
        rows = [made_of[x[:-1]] if isinstance(x, str) else [x] for x in self.columns(side)]
        return sorted({row for each in rows for row in each})

    @cached_property
    def partners(self) -> list[list[Column]]:
        """For each of the other's columns, the own column in each pass."""
        pairs = {(a, b) for channel in self.terms.values() for _, a, b in channel}
        return [
            sorted((a for a, b in pairs if b == other), key=lambda a: (a != other, str(a)))
            for other in self.columns(1)
        ]

    @cached_property
    def passes(self) -> int:
        return max(map(len, self.partners))

    @cached_property
    def lanes(self) -> int:
        return max(register_lanes(), self.width(1))

    @cached_property
    def vector_groups(self) -> tuple[int, int]:
        """The other's row is multiplied in groups of vectors, and the own in groups of fields."""
        most = min(_ROW_VECTORS[self.lanes], _SUMS_IN_REGISTERS[self.lanes] // self.passes)
        return _even_parts(-(-self.fields[1] * self.width(1) // self.lanes), most)

    @cached_property
    def field_groups(self) -> tuple[int, int]:
        most = _SUMS_IN_REGISTERS[self.lanes] // (self.passes * self.vector_groups[0])
        return _even_parts(self.fields[0], most)

    def pitch(self, side: int) -> int:
        size, count = self.vector_groups if side else self.field_groups
        return size * count * (self.lanes if side else self.width(0))


class _RimKernel:
    def __init__(self, arguments: RimArguments, layout: Layout) -> None:
        self.code, self.arguments, self.layout = arguments.code, arguments, layout
        words = self.code.memory(arguments.ends, I64)
        self.ends = [End(self.code, words + side * len(End.layout)) for side in (0, 1)]
        self.zero = self.code.constant(F32, 0.0).splat(LANES)

    def run(self) -> None:
        own, other = self.ends
        for side in (0, 1):
            self._slice(side)
        last = self.arguments.last
        stop = (last + 1).at_most(other.slice_count + self.arguments.ramp)
        self._filter(stop)
        self._multiply((last + 1 - own.slice_count).at_least(0), stop)
        for side, end in enumerate(self.ends):
            slices = end.slices
            with self.code.loop(0, end.slice_count * self.layout.pitch(side), LANES) as place:
                slices[place] = self.zero

    def _slice(self, side: int) -> None:
        code, arguments, layout, end = self.code, self.arguments, self.layout, self.ends[side]
        turns = Turns(layout.variant, side, arguments.cosine, arguments.sine, order=4)
        names, width, stored = layout.columns(side), layout.width(side), layout.rows(side)
        direction, spin = (end.cosine.to(F32), end.sine.to(F32)), turns.fields[0].spin
        slope, curvature, offset = (
            number.to(F32)
            for number in (
                arguments.per_length * (2.0 * side - 1),
                arguments.per_length * arguments.curvature,
                end.offset,
            )
        )
        phase = [x.splat(LANES) for x in vecmath.complex_power(direction, max(spin, 1))]
        first_block, slices, size = end.blocks, end.slices, (3 + len(stored)) * LANES
        offsets, staged = (
            code.view(arguments.scratch, I32),
            arguments.scratch + _STAGED_BLOCKS * LANES,
        )

        staged_order = sorted(range(LANES), key=lambda lane: lane % width)

        # Two short loops keep the CPU busier than one long one.
        with code.loop(0, end.block_count, _STAGED_BLOCKS) as first:
            count = (end.block_count - first).at_most(_STAGED_BLOCKS)
            with code.loop(0, count) as number:
                block = first_block + (first + number) * size
                x, y, field, *found = (block.vector(n, LANES) for n in range(0, size, LANES))
                along, across = vecmath.times_conjugate((x, y), direction)
                place = (across * curvature).fma(across, along.fma(slope, offset)).to(I32)
                place = place * layout.pitch(side) + field.to(I32) * width
                offsets[number * LANES] = place.shuffle(place, staged_order)
                by_row = dict(zip(stored, found, strict=True))
                rows = [by_row.get(row, self.zero) for row in range(blocks.TOTALS_ROW)]
                if spin:
                    rows[blocks.REAL_ROW :] = vecmath.times_conjugate(
                        (rows[blocks.REAL_ROW], rows[blocks.IMAG_ROW]), (phase[0], phase[1])
                    )
                columns = turns.columns(rows, across)
                padded = [columns[name] for name in names] + [self.zero] * (width - len(names))
                for n, vector in enumerate(transposed(padded)):
                    staged[(number * width + n) * LANES] = vector
            with code.loop(0, count * LANES, _SCATTERED) as point:
                # A CPU may hold a load back behind stores whose addresses it does not yet know.
                starts = [offsets[point + lane].to(I64) for lane in range(_SCATTERED)]
                for lane, start in enumerate(starts):
                    added = (staged + point * width).vector(lane * width, width)
                    slices[start] = slices.vector(start, width) + added

    def _filter(self, stop: Value) -> None:
        """Weigh the slices before each with the ramp, from two running sums."""
        code, pitch, ramp = self.code, self.layout.pitch(1), self.arguments.ramp
        slices, filtered = self.ends[1].slices, self.arguments.filtered
        size, lanes = self.layout.vector_groups[0], self.layout.lanes
        per_slice = 1.0 / ramp.to(F32)
        with code.loop(0, pitch, size * lanes) as column:
            blank = slices.vector(column - pitch, lanes, size)
            box, weighted = Variable(blank), Variable(blank)
            with code.loop(column, stop * pitch, pitch) as place:
                here, following, dropped = (
                    slices.vector(at, lanes, size)
                    for at in (place, place + pitch, place - ramp * pitch)
                )
                change = here - dropped
                weighted.set(weighted.get() + change.fma(0.5, box.get()).fma(-per_slice, here))
                box.set(box.get() + change)
                filtered[place] = (following - here).fma(EDGE_WEIGHT, weighted.get())

    def _multiply(self, start: Value, stop: Value) -> None:
        code, layout, arguments = self.code, self.layout, self.arguments
        (size, _), (fields, groups), lanes = layout.vector_groups, layout.field_groups, layout.lanes
        width, pitch, names = layout.width(0), layout.pitch(1), layout.columns(0)
        partners = layout.partners + [names[:1]] * (layout.width(1) - len(layout.partners))
        picks = [
            [names.index(each[n % len(each)]) for each in partners] * (lanes // len(partners))
            for n in range(layout.passes)
        ]
        highest, filtered = (
            self.ends[0].slices + arguments.last * layout.pitch(0),
            arguments.filtered,
        )
        with code.loop(0, groups) as group, code.loop(0, pitch, size * lanes) as column:
            blank = self.ends[1].slices.vector(-pitch, lanes, size)
            totals = [[Variable(blank) for _ in picks] for _ in range(fields)]
            with code.loop(start, stop) as number:
                other = filtered.vector(number * pitch + column, lanes, size)
                row = highest + (group * (fields * width) - number * layout.pitch(0))
                for field, of_field in enumerate(totals):
                    own = row.vector(field * width, width)
                    for total, pick in zip(of_field, picks, strict=True):
                        total.set(other.fma(own.shuffle(own, pick), total.get()))
            sums = arguments.sums + (group * (fields * layout.passes * pitch) + column)
            for n, total in enumerate(each for of_field in totals for each in of_field):
                sums[n * pitch] = sums.vector(n * pitch, lanes, size) + total.get().to(F64)


@functools.cache
def compile_rim(layout: Layout) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _RimKernel(RimArguments(code, memory), layout).run()

    return compile_emitted(emit, f"rim {layout!r} {layout.terms}")
