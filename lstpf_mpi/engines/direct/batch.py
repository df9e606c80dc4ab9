"""Summing a leaf's pairs with a *batch* of other points, one pair in each lane.

The distances and phases are worked out once, and then serve every interval that a point reaches.
Two short loops also keep the CPU busier than one long one, and leave the registers to the sums.
"""

from ...compiler.jit import register_lanes
from ...compiler.simd import F32, I64, Memory, Value, Variable, bundle, polynomial
from ..kernels import blocks
from ..kernels.lane_sums import Registers, add_moments, add_products, in_loops
from ..kernels.variant import Column, Columns
from ..sheets.charts import LANES, POINT_NUMBERS, X, Y
from .arguments import OFFSET, SCALE
from .box import squared_distance
from .leaf import Leaf, Totals
from .moments import needs_u

BATCH = 64  # points, each with a bit in a word; single precision also needs short sums
# A staged point has its own columns, and then for its pairs r**2, t and up to two turned values.
STAGED_NUMBERS = BATCH * 7 * LANES
_FEW_SUMS = 5  # so that all their lanes fit the registers of any CPU


class Batch:
    def __init__(self, leaf: Leaf, rows: Memory, count: Value) -> None:
        """Stage the points at some rows. Blank rows must follow the last of a list."""
        self.leaf, self.code, self.position = leaf, leaf.code, leaf.position()
        turned = [f"{name}{part}" for name in leaf.pairs.turns for part in (0, 1)]
        names = ["r2", *turned, *["t"] * needs_u(leaf.variant)]
        self.planes: dict[Column, int] = {name: n * LANES for n, name in enumerate(names, 1)}
        self.staged, self.pitch = leaf.arguments.staged, (1 + len(names)) * LANES

        together = register_lanes() // 4  # whose chains of instructions hide each other's latency
        with self.code.loop(0, count, together) as first:
            points = [leaf.arguments.points + rows[first + n].to(I64) for n in range(together)]
            planes = self._of_pairs(points)
            for n, columns in enumerate([point.vector(0, POINT_NUMBERS) for point in points]):
                target = self.staged + (first + n) * self.pitch
                target[0] = columns
                for name, place in self.planes.items():
                    target[place] = planes[name].part(n)

    def _of_pairs(self, points: list[Memory]) -> Columns:
        x, y, real, imag = (
            bundle([point[n] for point in points]).splat(LANES)
            for n in (X, Y, blocks.REAL_ROW, blocks.IMAG_ROW)
        )
        d, pairs = (self.position[0] - x, self.position[1] - y), self.leaf.pairs
        r2 = squared_distance(d)
        return pairs.turned((real, imag), d, r2) | {"r2": r2, "t": pairs.t(r2)}

    def _sources(self, number: Value, lane: Value, lanes: int) -> Columns:
        """Return a staged point's own columns, and those of its pairs with some lanes."""
        point = self.staged + number * self.pitch
        sources: Columns = {row: point[row] for row in range(POINT_NUMBERS)}
        for name, place in self.planes.items():
            sources[name] = (point + lane).vector(place, lanes)
        return sources

    def add_interval(self, totals: Totals, interval: Value, chosen: Value, falls: bool) -> None:
        """Add the pairs in an interval, of the points whose bits are set."""
        code, leaf = self.code, self.leaf
        lower, upper = leaf.edge(interval), leaf.edge(interval + 1)
        line = [leaf.edge(interval, n) for n in (SCALE, OFFSET)]

        def add(sums: Registers, sources: Columns) -> None:
            inside = (sources["r2"] < upper) & (sources["r2"] >= lower)
            u = sources["t"].fma(*line) if "t" in sources else sources["r2"]
            if falls:
                shares = [polynomial(u, each).where(inside, 0.0) for each in leaf.variant.tapers]
                add_products(sums, sources, shares, None)
            else:
                add_moments(sums, sources, u, inside)

        lanes = LANES if len(totals) <= _FEW_SUMS else register_lanes()
        zero = code.constant(F32, 0.0).splat(lanes)
        with code.when(~chosen.equals(0)), code.loop(0, LANES, lanes) as lane:
            for keys in in_loops(list(totals)):
                sums = {key: Variable(zero) for key in keys}
                with code.each_bit(chosen) as number:
                    add(sums, self._sources(number, lane, lanes))
                for key, short_sum in sums.items():
                    totals[key][lane] = totals[key].vector(lane, lanes) + short_sum.get()
        leaf.arguments.passes = leaf.arguments.passes + chosen.set_bits()
