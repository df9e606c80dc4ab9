"""The points that lie across an edge from a box: some of their pairs are on either side of it.

A ring has summed each point on the side where the box's middle has it. The *crossings* put that
right: the pairs below the edge, less all those of the points that were taken to be below. Most
pairs cancel in this, so a cruder phase will do than the ring's own. In a bunch, each leaf has one
for all its lanes. A lone leaf is nearer, and has one for each lane, to first order.
"""

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import Value, Variable, bundle
from ..kernels.lane_sums import add_moments
from ..kernels.variant import Column, Columns
from ..sheets.charts import LANES
from .arguments import BUNCH
from .box import GONE, Box, squared_distance
from .leaf import Leaf, Sums, Totals
from .series import Series, sources_at_middle

_STAGED_POINTS = 128  # at a time; single precision needs short sums


def crossings(leaf: Leaf, number: Value | int, later: Value | int) -> Totals:
    """Return where one of some leaves keeps them: 0 is the latest, then each field's last."""
    return leaf.totals(leaf.arguments.interval_count + number * BUNCH + later)


class Across:
    def __init__(self, first: Leaf, leaves: int, box: Box, edge: Value) -> None:
        """The ``edge`` is squared."""
        self.code, self.first, self.leaves, self.box = first.code, first, leaves, box
        self.edge, self.turns, self.staged = edge, first.pairs.turns, first.arguments.staged
        self.series = Series(first, order=1)
        self.turned = [f"{name}{part}" for name in self.turns for part in (0, 1)]
        self.places: dict[Column, int] = {}  # in `staged`; a turned source has a row for each leaf

    def _stage(self, start: Value, count: Value, centres: list[list[Value]]) -> None:
        """Work out what the lanes need of some listed points, and sum those taken to be below."""
        code, width = self.code, register_lanes()
        with code.loop(0, count, width) as place:
            dx, dy, real, imag = (each.vector(start + place, width) for each in self.first.lists)
            r2 = squared_distance((dx, dy))
            sources = sources_at_middle(self.first, (real, imag), (dx, dy), r2)
            below = {key: x.where(r2 < self.edge, 0.0) for key, x in sources.items()}
            self.series.add(below, (dx, dy), r2)
            columns: Columns = sources | {"x": dx, "y": dy, "room": (self.edge - r2) * 0.5}
            for name, spin in self.turns.items():
                rate = vecmath.reciprocal(r2) * spin
                rates = -dy * rate, dx * rate  # of the phase, with a lane's x and y
                if not centres:
                    columns[f"{name}x"], columns[f"{name}y"] = rates
                    continue
                sine = vecmath.dot(rates, [bundle(each) for each in zip(*centres, strict=True)])
                real, imag = sources[f"{name}0"], sources[f"{name}1"]
                columns[f"{name}0"] = sine.fma(imag, real)
                columns[f"{name}1"] = sine.fma(-real, imag)
            row = 0
            for key, column in columns.items():
                self.places[key] = row * _STAGED_POINTS
                for part in range(len(column.parts)):
                    self.staged[place + row * _STAGED_POINTS] = column.part(part)
                    row += 1

    def _sum_staged(self, count: Value, leaves: list[Value], x: Value, y: Value) -> Sums:
        """Sum the pairs below the edge, for a bundle of vectors from some leaves."""
        zero, half_square = x.filled_with(0.0), vecmath.dot((x, y), (x, y)) * 0.5
        sums = {key: Variable(zero) for key in self.first.summed()}
        by_sine = {name: Variable(zero) for name in self.turned if self.leaves == 1}
        with self.code.loop(0, count) as number:
            point, row = {}, self.staged + number
            for name, place in self.places.items():
                starts = [leaf * _STAGED_POINTS for leaf in leaves] if name in self.turned else [0]
                point[name] = bundle([(row + start)[place] for start in starts]).splat(x.type.count)
            is_below = x.fma(point["x"], y.fma(point["y"], half_square)) < point["room"]
            add_moments(sums, point, x, is_below)
            for source, total in by_sine.items():
                rates = point[f"{source[:-1]}x"], point[f"{source[:-1]}y"]
                sine = vecmath.dot((x, y), rates).where(is_below, 0.0)
                total.set(sine.fma(point[source], total.get()))
        found = {key: total.get() for key, total in sums.items()}
        for name in self.turns if by_sine else ():
            found[f"{name}0", 0] += by_sine[f"{name}1"].get()
            found[f"{name}1", 0] -= by_sine[f"{name}0"].get()
        return found

    def _add_staged(self, count: Value) -> None:
        """Take as many vectors at once as the registers hold sums for."""
        code, width = self.code, register_lanes()
        steps = range(0, width * min(self.leaves, 2), width)
        with code.loop(0, self.leaves * LANES, len(steps) * width) as first:
            places = [(first / LANES + n // LANES, (first + n) & (LANES - 1)) for n in steps]
            positions = [self.first.later(leaf).position(lane, width) for leaf, lane in places]
            x, y = self.box.offsets([bundle(each) for each in zip(*positions, strict=True)])
            for key, total in self._sum_staged(count, [leaf for leaf, _ in places], x, y).items():
                for part, (leaf, lane) in enumerate(places):
                    target = crossings(self.first, 0, leaf)[key]
                    target[lane] = target.vector(lane, width) + total.part(part)

    def add(self, count: Value) -> None:
        """Add to the first set of crossings, for listed offsets to the middle and values."""
        code = self.code
        for each, filling in zip(self.first.lists, (GONE, 0.0, 0.0, 0.0), strict=True):
            each[count] = self.edge.filled_with(filling).splat(LANES)
        offsets = [self.box.offsets(self.first.later(n).position()) for n in range(self.leaves)]
        centres = [[x.total() * (1 / LANES) for x in each] for each in offsets if self.leaves > 1]
        with code.loop(0, count, _STAGED_POINTS) as start:
            size = (count - start).at_most(_STAGED_POINTS)
            self._stage(start, size, centres)
            self._add_staged(size)
        self.series.finish()
        for later, phased_at in enumerate(centres or offsets):
            totals = crossings(self.first, 0, later)
            for key, taken in self.series.at(phased_at).items():
                totals[key][0] = totals[key].vector(0, LANES) - taken
        self.first.arguments.passes += count * self.leaves
