"""One own leaf in the direct kernel. Its points are the lanes."""

from __future__ import annotations

from ...compiler.simd import I32, I64, Memory, Value, bundle, joined, transposed
from ..kernels import blocks
from ..kernels.flat_pairs import FlatPairs
from ..kernels.lane_sums import Key
from ..sheets.charts import FIELD, LANES, POINT_NUMBERS, X, Y
from .arguments import BUNCH, EDGE_COLUMNS, PICKED, SQUARE, DirectArguments
from .box import Box
from .moments import add_all_lanes, add_by_lane, moments_of, row_length

MOST_SUMS = 48  # in a set

Sums = dict[Key, Value]
Totals = dict[Key, Memory]


def _row(arguments: DirectArguments, leaf: Value, twin: Value, lane: Value | int) -> Value:
    row = arguments.own_order[leaf * LANES + lane].to(I64) + twin * arguments.twin_rows
    return row.at_most(arguments.own_blank)


def _columns_at(arguments: DirectArguments, leaf: Value, twin: Value | int) -> Memory:
    place = (leaf & BUNCH - 1) * arguments.twin_count + twin
    return arguments.bunch_columns + place * (POINT_NUMBERS * LANES)


def load_bunch(arguments: DirectArguments, first: Value) -> None:
    """Turn the rows of a bunch's points into columns, where a `Leaf` finds them."""
    code = arguments.code
    with code.loop(first, first + BUNCH) as leaf, code.loop(0, arguments.twin_count) as twin:
        starts = [_row(arguments, leaf, twin, n) * POINT_NUMBERS for n in range(LANES)]
        rows = [arguments.own_points.vector(start, POINT_NUMBERS) for start in starts]
        columns = transposed([joined([rows[n], rows[n + 8]]) for n in range(8)])
        _columns_at(arguments, leaf, twin)[0] = bundle(columns)


class Leaf:
    def __init__(
        self, arguments: DirectArguments, pairs: FlatPairs, number: Value, is_mixed: bool
    ) -> None:
        """The lanes of a leaf that ``is_mixed`` may be of different fields."""
        self.code, self.arguments, self.pairs = arguments.code, arguments, pairs
        self.variant, self.number, self.is_mixed = pairs.variant, number, is_mixed
        self.lists = [arguments.lists + arguments.list_length * n for n in range(PICKED + 1)]
        self.picked = self.code.view(self.lists[PICKED], I32)

    def later(self, count: Value | int) -> Leaf:
        """Return another leaf of the same bunch."""
        return Leaf(self.arguments, self.pairs, self.number + count, self.is_mixed)

    def box(self, leaves: int = 1) -> Box:
        """Return the box about some leaves, from this one on."""
        x, y = zip(*(self.later(n).position() for n in range(leaves)), strict=True)
        return Box(self.arguments, x, y, self.number)

    def row(self, twin: Value, lane: Value | int) -> Value:
        """Return a lane's row in the own sheet."""
        return _row(self.arguments, self.number, twin, lane)

    def _columns_of(self, twin: Value | int) -> list[Value]:
        columns = _columns_at(self.arguments, self.number, twin)
        return [columns.vector(n * LANES, LANES) for n in range(POINT_NUMBERS)]

    def position(self, first_lane: Value | int = 0, lanes: int = LANES) -> list[Value]:
        columns = _columns_at(self.arguments, self.number, 0) + first_lane
        return [columns.vector(n * LANES, lanes) for n in (X, Y)]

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
