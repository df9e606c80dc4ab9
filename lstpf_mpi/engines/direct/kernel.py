"""The direct kernel: each leaf of an own sheet against the points of another.

Lanes are the leaf's points. For one field of the other sheet at a time, the kernel lists the
points that can be in range. Each interval then takes one pass over those that can reach it.
"""

import functools
from typing import Any

from ...compiler import vecmath
from ...compiler.emitted import compile_emitted
from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import (
    F32,
    F64,
    I32,
    I64,
    Emitter,
    Memory,
    Value,
    Variable,
    interleaved,
    joined,
    transposed,
)
from ..kernels import blocks
from ..kernels.flat_pairs import FlatPairs
from ..kernels.lane_sums import Key, add_moments
from ..kernels.tables import TINY
from ..kernels.variant import Columns, Variant
from ..sheets.charts import FIELD, LANES, POINT_NUMBERS, X, Y

# The columns of an interval: its squared edges, u as a line in t, and its taper as a line in u.
LOWER, UPPER, SCALE, OFFSET, TAPER_START, TAPER_SLOPE, INTERVAL_COLUMNS = range(7)
LISTS = 4  # of scratch, each as long as the other sheet
SLACK = 1e-4  # on bounds, for rounding
_SHORT_SUM = 128  # terms, so that single precision's rounding does not pile up
_GONE = 1e15  # the x of a point that has met all its partners


class DirectArguments(Record):
    # The own sheet, as in `Leaves`.
    own_points = Pointer(F32)
    own_order = Pointer(I32)
    leaf_count = Integer()
    floors = Pointer(F32)
    is_self = Integer()  # the other sheet has the very same points, and each pair is met once

    # The other sheet, as in `Strips`.
    points = Pointer(F32)
    order = Pointer(I32)
    places = Pointer(I32)
    starts = Pointer(I32)
    x = Pointer(F32)
    y = Pointer(F32)
    field_count = Integer()
    strips = Integer()
    columns = Integer()
    left = Number()
    bottom = Number()
    height = Number()
    width = Number()

    intervals = Pointer(F32)
    interval_count = Integer()
    inverse_length = Number()  # as in `Tables`
    stretch = Number()  # of squared distances, by the chart
    lists = Pointer(F32)
    list_length = Integer()
    bins = Pointer(I64)  # for each strip that a leaf can reach, the first bin and the end
    sums = Pointer(F64)  # [own field, other field, interval, moment]
    passes = Integer()  # of a leaf over a point; counted here


def moments_of(variant: Variant) -> list[tuple[str, int]]:
    """Return the channel and power of each number in a row of sums."""
    pairing = variant.pairing
    channels = pairing.value_channels if variant.values_only else pairing.powers
    return [(name, power) for name in channels for power in range(pairing.powers[name])]


def row_length(variant: Variant) -> int:
    count = len(moments_of(variant))
    return -(-count // 8) * 8 if count > 4 else 4


class _DirectKernel:
    def __init__(self, arguments: DirectArguments, variant: Variant) -> None:
        self.code, self.arguments, self.variant = arguments.code, arguments, variant
        self.stretch, zoom = arguments.stretch.to(F32), arguments.inverse_length.to(F32)
        self.pairs, self.zoom_squared = FlatPairs(variant, zoom), zoom * zoom / self.stretch
        self.keys: list[Key] = list(
            dict.fromkeys(
                (self.pairs.source_of[other], power)
                for name, power in moments_of(variant)
                for _, _, other in variant.terms[name]
            )
        )
        self.needs_u = variant.is_tapered or any(power for _, power in self.keys)
        self.nearest, self.farthest, near, within = (
            arguments.lists + arguments.list_length * n for n in range(LISTS)
        )
        self.near, self.within = (self.code.view(each, I32) for each in (near, within))
        self.lowest = self._edge(self.code.constant(I64, 0), LOWER)
        self.highest = self._edge(arguments.interval_count - 1, UPPER)
        self.lanes = self.code.lane_numbers(LANES).to(I32)

    def _edge(self, interval: Value, column: int) -> Value:
        return self.arguments.intervals[interval * INTERVAL_COLUMNS + column] * self.stretch

    def run(self) -> None:
        code, arguments = self.code, self.arguments
        with code.loop(0, arguments.leaf_count) as leaf:
            members = arguments.own_order + leaf * LANES
            own, box = self._load_leaf(members)
            floor = arguments.floors[leaf].where(arguments.is_self > 0, -_GONE)
            strip_count = self._find_bins(box, floor)
            with code.when(strip_count > 0):
                self._scale_members(members, 0.5)
                with code.loop(0, arguments.field_count) as field:
                    count = self._list_near(field, strip_count, box)
                    with code.loop(0, arguments.interval_count.where(count > 0, 0)) as interval:
                        self._add_interval(own, field, interval, count)
                self._scale_members(members, 2.0)
            with code.loop(0, arguments.is_self * LANES) as lane:
                place = arguments.places[members[lane].to(I64)]
                arguments.x[place.to(I64)] = code.constant(F32, _GONE)

    def _load_leaf(self, members: Memory) -> tuple[list[Value], list[tuple[Value, Value]]]:
        """Return a leaf's columns, and its lowest and highest x and y."""
        points = self.arguments.own_points
        rows = [points.vector(members[n].to(I64) * POINT_NUMBERS, 8) for n in range(LANES)]
        own = transposed([joined([rows[n], rows[n + 8]]) for n in range(8)])
        return own, [(x.reduce(Value.at_most), x.reduce(Value.at_least)) for x in (own[X], own[Y])]

    def _scale_members(self, members: Memory, factor: float) -> None:
        """Within a leaf, pairs are met from both ends, and so each counts half."""
        is_value = self.code.lane_numbers(POINT_NUMBERS) < blocks.TOTALS_ROW
        with self.code.loop(0, self.arguments.is_self * LANES) as lane:
            point = self.arguments.own_points + members[lane].to(I64) * POINT_NUMBERS
            columns = point.vector(0, POINT_NUMBERS)
            point[0] = (columns * factor).where(is_value, columns)

    def _find_bins(self, box: list[tuple[Value, Value]], floor: Value) -> Value:
        """List the bins of the first field that a leaf can reach, and count their strips."""
        arguments, reach = self.arguments, self.highest.to(F64).sqrt() * (1 + SLACK)
        (left, right), (bottom, top) = (
            [end.to(F64) - origin for end in ends]
            for ends, origin in zip(box, (arguments.left, arguments.bottom), strict=True)
        )

        def covering(low: Value, high: Value, size: Value, count: Value) -> list[Value]:
            places = low * (1.0 / size) - SLACK, high * (1.0 / size) + (1 + SLACK)
            return [x.at_least(0.0).at_most(count.to(F64)).to(I64) for x in places]

        lowest = (bottom - reach).at_least(floor.to(F64) - arguments.bottom)
        first, stop = covering(lowest, top + reach, arguments.height, arguments.strips)
        with self.code.loop(first, stop) as strip:
            base = strip.to(F64) * arguments.height
            gap = (base - top).at_least(bottom - base - arguments.height).at_least(0.0)
            chord = (reach * reach - gap * gap).at_least(0.0).sqrt()
            ends = covering(left - chord, right + chord, arguments.width, arguments.columns)
            for side, column in enumerate(ends):
                arguments.bins[(strip - first) * 2 + side] = strip * arguments.columns + column
        return stop - first

    def _list_near(self, field: Value, strip_count: Value, box: list[tuple[Value, Value]]) -> Value:
        """List a field's points that can be in range, with bounds on their squared distances."""
        code, arguments = self.code, self.arguments
        starts = arguments.starts + field * arguments.strips * arguments.columns
        count, bins, order = code.variable(I64, 0), arguments.bins, arguments.order
        axes = [
            (along, low.splat(LANES), high.splat(LANES))
            for along, (low, high) in zip((arguments.x, arguments.y), box, strict=True)
        ]
        with code.loop(0, strip_count) as strip:
            first, stop = (starts[bins[strip * 2 + side]].to(I64) for side in (0, 1))
            with code.loop(first, stop, LANES) as place:
                near, far = [], []
                for along, low, high in axes:
                    here = along.vector(place, LANES)
                    near.append(here - here.at_least(low).at_most(high))
                    far.append((here - low).at_least(high - here))
                nearest, farthest = vecmath.dot(near, near), vecmath.dot(far, far)
                is_near = self._can_reach(nearest, farthest, self.lowest, self.highest)
                is_near = is_near & (self.lanes < (stop - place).to(I32))
                lists = self.nearest, self.farthest, self.near
                columns = nearest, farthest, order.vector(place, LANES) * POINT_NUMBERS
                for target, column in zip(lists, columns, strict=True):
                    (target + count.get()).pack(column, is_near)
                count.set(count.get() + is_near.count())
        self.farthest[count.get()] = code.constant(F32, -1.0).splat(LANES)  # so none is picked
        return count.get()

    def _can_reach(self, nearest: Value, farthest: Value, lower: Value, upper: Value) -> Value:
        return (nearest < upper * (1 + SLACK)) & (farthest >= lower * (1 - SLACK))

    def _add_interval(self, own: list[Value], field: Value, interval: Value, count: Value) -> None:
        code, arguments = self.code, self.arguments
        edges = self._edge(interval, LOWER), self._edge(interval, UPPER)
        picked = code.variable(I64, 0)
        with code.loop(0, count, LANES) as place:
            bounds = (each.vector(place, LANES) for each in (self.nearest, self.farthest))
            is_picked = self._can_reach(*bounds, *edges)
            (self.within + picked.get()).pack(self.near.vector(place, LANES), is_picked)
            picked.set(picked.get() + is_picked.count())
        with code.when(picked.get() > 0):
            arguments.passes = arguments.passes + picked.get()
            sums = self._sum_pairs(own, interval, edges, picked.get())
            row = field * arguments.interval_count + interval
            self._deposit(own, sums, arguments.sums + row * row_length(self.variant))

    def _sum_pairs(
        self, own: list[Value], interval: Value, edges: tuple[Value, Value], count: Value
    ) -> dict[Key, Value]:
        code, points = self.code, self.arguments.points
        line = self.arguments.intervals + interval * INTERVAL_COLUMNS
        scale, offset = line[SCALE], line[OFFSET]
        taper = [line[TAPER_SLOPE], line[TAPER_START]] if self.variant.is_tapered else []
        zero = code.constant(F32, 0.0).splat(LANES)
        totals = {key: Variable(zero) for key in self.keys}
        with code.loop(0, count, _SHORT_SUM) as start:
            sums = {key: Variable(zero) for key in self.keys}
            with code.loop(start, (start + _SHORT_SUM).at_most(count)) as place:
                point = points + self.within[place].to(I64)
                d = own[X] - point[X], own[Y] - point[Y]
                r2 = vecmath.dot(d, d, TINY[True])
                u = self.pairs.t(r2 * self.zoom_squared).fma(scale, offset) if self.needs_u else r2
                sources: Columns = {row: point[row] for row in range(blocks.TOTALS_ROW)}
                value = point[blocks.REAL_ROW].splat(LANES), point[blocks.IMAG_ROW].splat(LANES)
                sources |= self.pairs.turned(value, d, r2, divides=True)
                add_moments(sums, sources, u, (r2 >= edges[0]) & (r2 < edges[1]), taper)
            for key, total in totals.items():
                total.set(total.get() + sums[key].get())
        return {key: total.get() for key, total in totals.items()}

    def _deposit(self, own: list[Value], sums: dict[Key, Value], target: Memory) -> None:
        """Multiply each lane's own factors in, and add its moments to its field's."""
        arguments, length = self.arguments, row_length(self.variant)
        own_columns = self.variant.own_columns(own[: blocks.TOTALS_ROW])
        moments = []
        for name, power in moments_of(self.variant):
            of_power = {source: x for (source, n), x in sums.items() if n == power}
            moments.append(self.pairs.channels(own_columns, of_power)[name])
        moments += [moments[0].filled_with(0.0)] * (length - len(moments))
        pitch = arguments.field_count * arguments.interval_count * length
        self.within[0] = own[FIELD].to(I32) * pitch.to(I32)
        offsets = [self.within[lane].to(I64) for lane in range(LANES)]
        for start in range(0, length, 8):
            for offset, row in zip(offsets, interleaved(moments[start : start + 8]), strict=True):
                place = target + offset + start
                place[0] = place.vector(0, row.type.count) + row.to(F64)


@functools.cache
def compile_direct(variant: Variant) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _DirectKernel(DirectArguments(code, memory), variant).run()

    return compile_emitted(emit, f"direct {variant!r} {variant.terms}")
