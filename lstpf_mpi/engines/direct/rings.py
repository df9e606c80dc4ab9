"""Bins far from a leaf or a bunch, where most points have all their pairs with it in one interval.

The points are summed a vector at a time, as a `Series` about the middle of its box. The pairs of
those that lie `Across` an edge are then each put on their own side of it.
"""

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import I64, Value, append_rows
from ..sheets.charts import LANES
from .across import Across, crossings
from .box import Box, squared_distance
from .leaf import Leaf
from .series import Series, sources_at_middle
from .sorting import SORTED_COLUMNS


class Rings:
    def __init__(self, first: Leaf, leaves: int, box: Box) -> None:
        self.code, self.arguments = first.code, first.arguments
        self.first, self.leaves, self.box = first, leaves, box

    def _scan(self, field: Value, runs: Value, lower: Value, upper: Value) -> tuple[Series, Value]:
        """Sum the points between two edges. List and count those across the upper."""
        code, arguments, box, width = self.code, self.arguments, self.box, register_lanes()
        columns = [
            arguments.columns + arguments.column_pitch * n for n in range(len(SORTED_COLUMNS))
        ]
        series, count = Series(self.first, 2), code.variable(I64, 0)
        sides = [half * 2.0 for half in box.half_sides]
        with box.each_vector(field, runs) as (place, is_in_run):
            x, y, *value = (each.vector(place, width) for each in columns)
            offset = box.middle[0] - x, box.middle[1] - y
            r2 = squared_distance(offset)
            # A pair's square differs from that by at most this, and the squared radius.
            spread = vecmath.dot([each.intrinsic("fabs") for each in offset], sides)
            is_across = (r2 - spread < upper) & (r2 + spread >= upper - box.squared_radius)
            append_rows(self.first.lists, count, (*offset, *value), is_in_run & is_across)

            is_inside = is_in_run & (r2 < upper) & (r2 >= lower)
            real, imag = (each.where(is_inside, 0.0) for each in value)
            series.add(sources_at_middle(self.first, (real, imag), offset, r2), offset, r2)
        series.finish()
        return series, count.get()

    def _add_ring(self, interval: Value, runs: Value, lower: Value, upper: Value) -> None:
        """An edge's crossings count for the interval below it, and against the one above."""
        code = self.code
        with code.loop(0, self.arguments.field_count) as field:
            series, count = self._scan(field, runs, lower, upper)
            with code.when(count > 0):
                Across(self.first, self.leaves, self.box, upper).add(count)
            with code.loop(0, self.leaves) as later:
                leaf = self.first.later(later)
                sums = series.at(self.box.offsets(leaf.position()), (lower + upper) * 0.5)
                earlier = crossings(leaf, field + 1, later)
                for key, latest in leaf.take(crossings(leaf, 0, later)).items():
                    sums[key] += latest - earlier[key].vector(0, LANES)
                    earlier[key][0] = latest
                with code.when(lower < upper):
                    leaf.deposit(sums, field, interval)

    def add(self, limits: int, stop: Value) -> Value:
        """Add the intervals before one that a column of limits allows, and return the lowest."""
        code, edge, box = self.code, self.first.edge, self.box
        lowest, earlier_runs = code.variable(I64, 0), code.variable(I64, 1)
        with code.repeat_while(
            lambda: (lowest.get() < stop) & (box.squared_radius >= edge(lowest.get(), limits))
        ):
            lowest.set(lowest.get() + 1)
        start, radius = lowest.get(), box.squared_radius.sqrt()
        # The first round has an empty interval, and only finds the crossings of the lowest edge.
        with code.loop(start - 1, stop.where(start < stop, -1)) as interval:
            lower, upper = edge(interval.at_least(start)), edge(interval + 1)
            nearest_across = upper.sqrt() - radius
            runs = box.find_runs(lower.at_most(nearest_across * nearest_across), upper)
            with code.when(runs + earlier_runs.get() > 0):
                self._add_ring(interval, runs, lower, upper)
            earlier_runs.set(runs)
        return start
