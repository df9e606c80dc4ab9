"""One own leaf in the direct kernel. Its points are the lanes."""

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, bundle, joined, transposed
from ..kernels import blocks
from ..kernels.flat_pairs import FlatPairs
from ..kernels.lane_sums import Key
from ..sheets.charts import FIELD, LANES, POINT_NUMBERS, X, Y
from .arguments import EDGE_COLUMNS, LISTS, PICKED, SQUARE, DirectArguments
from .moments import add_all_lanes, add_by_lane, moments_of, row_length

MOST_SUMS = 48  # in a set
SLACK = 1e-4  # on bounds, for rounding
GONE = 1e15  # the x of a point that has met all its partners

Sums = dict[Key, Value]
Totals = dict[Key, Memory]


class Leaf:
    def __init__(
        self, arguments: DirectArguments, pairs: FlatPairs, number: Value, is_mixed: bool
    ) -> None:
        """The lanes of a leaf that ``is_mixed`` may be of different fields."""
        self.is_mixed = is_mixed
        self.code, self.arguments, self.pairs = arguments.code, arguments, pairs
        self.variant, self.members = pairs.variant, arguments.own_order + number * LANES
        self.points = arguments.points
        with self.code.loop(0, arguments.twin_count) as twin:
            starts = [
                arguments.own_points + self.row(twin, n) * POINT_NUMBERS for n in range(LANES)
            ]
            rows = [start.vector(0, POINT_NUMBERS) for start in starts]
            columns = transposed([joined([rows[n], rows[n + 8]]) for n in range(8)])
            arguments.twin_columns[twin * (POINT_NUMBERS * LANES)] = bundle(columns)
        self.columns = self._columns_of(0)
        ends = [
            (x.reduce(Value.at_most), x.reduce(Value.at_least)) for x in self.columns[X : Y + 1]
        ]
        self.middle = [(low + high) * 0.5 for low, high in ends]
        self.half_sides = [
            (high - at).at_least(at - low)
            for (low, high), at in zip(ends, self.middle, strict=True)
        ]
        self.floor = arguments.floors[number].where(arguments.is_self > 0, -GONE)
        self.lists = [arguments.lists + arguments.list_length * n for n in range(LISTS)]
        self.picked = self.code.view(self.lists[PICKED], I32)

    def row(self, twin: Value, lane: Value | int) -> Value:
        """Return a lane's row in the own sheet."""
        row = self.members[lane].to(I64) + twin * self.arguments.twin_rows
        return row.at_most(self.arguments.own_blank)

    def _columns_of(self, twin: Value | int) -> list[Value]:
        columns = self.arguments.twin_columns + twin * (POINT_NUMBERS * LANES)
        return [columns.vector(n * LANES, LANES) for n in range(POINT_NUMBERS)]

    def _moments(self, falls: bool) -> list[tuple[str, int]]:
        variant = self.variant
        return moments_of(variant.pairing, variant.values_only, variant.tapers * falls)

    def summed(self, falls: bool = False) -> list[Key]:
        """Return the sums that an interval's moments are made of."""
        keys = (
            (self.pairs.source_of[other], power)
            for name, power in self._moments(falls)
            for _, _, other in self.variant.terms[name]
        )
        return list(dict.fromkeys(keys))

    def edge(self, number: Value | int, column: int = SQUARE) -> Value:
        return self.arguments.edges[number * EDGE_COLUMNS + column]

    def bounds(self, x: Value, y: Value) -> tuple[Value, Value]:
        """Return the least and the most that some points' squared distances can be."""
        offsets = [at - each for at, each in zip(self.middle, (x, y), strict=True)]
        sides = [
            (x.intrinsic("fabs"), half) for x, half in zip(offsets, self.half_sides, strict=True)
        ]
        near, far = [(x - half).at_least(0.0) for x, half in sides], [x + half for x, half in sides]
        return vecmath.dot(near, near), vecmath.dot(far, far)

    def find_runs(self, lower: Value, upper: Value) -> Value:
        """List and count the runs of bins that can lie between two squared distances."""
        code, arguments = self.code, self.arguments
        inner, outer = lower.to(F64) * (1 - 2 * SLACK), upper.to(F64) * (1 + 2 * SLACK)
        x, y = self.middle[0].to(F64) - arguments.left, self.middle[1].to(F64) - arguments.bottom
        half_width, half_height = (each.to(F64) for each in self.half_sides)
        height, per_width, reach = arguments.height, 1.0 / arguments.width, outer.sqrt()

        def at(place: Value, count: Value) -> Value:
            return place.at_least(0.0).at_most(count.to(F64)).to(I64)

        lowest = (y - half_height - reach).at_least(self.floor.to(F64) - arguments.bottom)
        first = at(lowest / height - SLACK, arguments.strips)
        stop = at((y + half_height + reach) / height + (1 + SLACK), arguments.strips)
        count = code.variable(I64, 0)
        with code.loop(first, stop) as strip:
            apart = (strip.to(F64).fma(height, height * 0.5) - y).intrinsic("fabs")
            margin = height.fma(0.5, half_height)
            near, far = (apart - margin).at_least(0.0), apart + margin
            wide = (outer - near * near).at_least(0.0).sqrt() + half_width
            hole = (inner - far * far).at_least(0.0).sqrt() - half_width
            ends = [
                at((x + offset).fma(per_width, rounding), arguments.bins)
                for offset, rounding in ((-wide, 0.0), (-hole, 1.0), (hole, 0.0), (wide, 1.0))
            ]
            has_hole = ends[1] < ends[2]
            runs = (
                (ends[0], ends[1].where(has_hole, ends[3])),
                (ends[2].where(has_hole, ends[3]), ends[3]),
            )
            for start, end in runs:
                run, base = arguments.runs + count.get() * 2, strip * arguments.bins
                run[0], run[1] = base + start, base + end
                count.set((count.get() + 1).where(start < end, count.get()))
        return count.get()

    def points_of(self, field: Value, run: Value) -> tuple[Value, Value]:
        """Return the first and the end of a field's points in a run."""
        arguments = self.arguments
        starts = arguments.starts + field * arguments.strips * arguments.bins
        first, stop = (starts[arguments.runs[run * 2 + side]].to(I64) for side in (0, 1))
        return first, stop

    def totals(self, number: Value | int, falls: bool = False) -> Totals:
        """Return where one set of sums is kept, lane by lane."""
        start = self.arguments.lane_sums + number * (len(self.summed()) * LANES)
        return {key: start + n * LANES for n, key in enumerate(self.summed(falls))}

    def take(self, totals: Totals) -> Sums:
        """Return some sums, and leave them at zero."""
        sums = {key: total.vector(0, LANES) for key, total in totals.items()}
        for key, total in totals.items():
            total[0] = sums[key].filled_with(0.0)
        return sums

    def end_list(self, rows: Memory, count: Value) -> None:
        rows[count] = self.arguments.blank.to(I32).splat(LANES)

    def deposit(self, sums: Sums, field: Value, interval: Value, falls: bool = False) -> None:
        """Multiply each lane's own factors in, and add its moments to its field's."""
        arguments, length = self.arguments, row_length(self.variant)
        target = arguments.sums + (field * arguments.interval_count + interval) * length
        pitch = arguments.field_count * arguments.interval_count * length
        with self.code.loop(0, arguments.twin_count) as twin:
            columns, moments = self._columns_of(twin), []
            own = self.variant.own_columns(columns[: blocks.TOTALS_ROW])
            for name, power in self._moments(falls):
                of_power = {source: x for (source, n), x in sums.items() if n == power}
                moments.append(self.pairs.channels(own, of_power)[name])
            if self.is_mixed:
                self.picked[0] = columns[FIELD].to(I32) * pitch.to(I32)
                add_by_lane(moments, target, self.picked)
            else:
                add_all_lanes(moments, target + twin * pitch)
