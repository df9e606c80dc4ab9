"""The first kernel for Delta Sigma.

Lenses are far apart, and each has its own reach, so each gets its own list of blocks. Most of
those lie within one *ring*, which is an interval around the lens, and are summed at once. Only
the rest go through the queue.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.simd import F64, I64, Memory, Value, Variable
from ...model.lensing import LENS_COLUMNS
from ..kernels.tables import EDGE, SLOT_COLUMNS, T_OFFSET, T_SCALE
from . import variant as layout
from .bounds import NEGATED
from .channels import End, channels_of, end_of
from .sift import SLACK, Block, Points, Reach, Sifted, Sifter, turned
from .variant import LANES, SMALL_ANGLE, padded

_CHUNK = 32  # blocks of a ring that go through its sweeps together


class _Lens(NamedTuple):
    position: list[Value]
    columns: list[Value]
    # See `Lensing.table`.
    radius_per_angle: Value
    strength: Value
    dilution: Value
    nearest_source: Value

    def square(self, chord_squared: Value, *, is_wide: bool = False) -> Value:
        """Return the squared radius."""
        if is_wide:
            angle = vecmath.any_arc_squared(chord_squared, (4.0 - chord_squared).at_least(0.0))
        else:
            angle = vecmath.small_arc_squared(chord_squared)
        return angle * (self.radius_per_angle * self.radius_per_angle)


class LensSifter(Sifter):
    def lens_at(self, own: Block, point: Value) -> _Lens:
        *position, redshift = ((own.positions + point)[row * LANES] for row in range(4))
        place = redshift * self.arguments.steps_per_redshift
        table = self.arguments.lens_table + place.to(I64) * LENS_COLUMNS
        u = place - place.intrinsic("floor")
        terms = ((table[LENS_COLUMNS + n] - table[n]).fma(u, table[n]) for n in range(LENS_COLUMNS))
        return _Lens(position, self.staged(point)[4:5], *terms)

    def around(self, lens: _Lens, sources: Points) -> list[Value]:
        """Return which sources are behind a lens, their squared chords, directions and columns.

        A source is weighted by 1 / Sigma_crit**2, and its shear multiplied by Sigma_crit.
        """
        *there, inverse_distance = sources.positions
        d = [b - a for a, b in zip(lens.position, there, strict=True)]
        inverse_critical = inverse_distance.fma(-lens.dilution, lens.strength)
        is_behind = (inverse_distance < lens.nearest_source) & (inverse_critical > 0.0)
        inverse_critical = inverse_critical.where(is_behind, 0.0)
        weight, *values = (column * inverse_critical for column in sources.columns)
        # The direction at the source, on a sphere that is turned to keep the poles clear.
        (x, y, z), chord_squared = there, vecmath.dot(d, d)
        west, north = d[0].fma(y, -(d[1] * x)), (chord_squared * -0.5).fma(z, d[2])
        return [is_behind, chord_squared, west, north, weight * inverse_critical, *values]

    def note_listed(self, reach: Reach, rows: list[Value], is_near: Value, place: Value) -> None:
        """Keep each listed block's least and greatest squared chord."""
        sides = [
            (rows[axis] + reach.box[NEGATED + axis], rows[NEGATED + axis] + reach.box[axis])
            for axis in range(3)
        ]
        nearest = [below.at_least(above).at_least(0.0) for below, above in sides]
        farthest = [below.at_most(above) for below, above in sides]
        for chords, gaps in ((self.nearest, nearest), (self.farthest, farthest)):
            (chords + place).pack(vecmath.dot(gaps, gaps), is_near)

    @property
    def ring_planes(self) -> list[Memory]:
        """Of u, a spare, the direction West and North, and the source's three columns."""
        return [self.planes[f"ring{n}"] for n in range(layout.RING_PLANES)]

    @property
    def nearest(self) -> Memory:
        return self.arguments.nearest_squares

    @property
    def farthest(self) -> Memory:
        return self.arguments.farthest_squares

    def to_radii(self, lens: _Lens, count: Value) -> tuple[Value, Value]:
        """Turn the listed chords into radii, and return the least and the greatest of all."""
        code = self.code
        low, high = (Variable(code.constant(F64, x).splat(LANES)) for x in (math.inf, 0.0))
        with code.loop(0, count, LANES) as first:
            is_listed = code.lane_numbers(LANES) < count - first
            nearest, chord = self.nearest.vector(first, LANES), self.farthest.vector(first, LANES)
            nearest = (lens.square(nearest) * (1 / SLACK)).where(is_listed, math.inf)
            farthest = (lens.square(chord) * SLACK).where(chord < SMALL_ANGLE**2, math.inf)
            self.nearest[first], self.farthest[first] = nearest, farthest.where(is_listed, math.inf)
            low.set(low.get().at_most(nearest))
            high.set(high.get().at_least(farthest.where(is_listed, 0.0)))
        return low.get().reduce(Value.at_most), high.get().reduce(Value.at_least)

    def pick(self, count: Value, inner: Value | float, outer: Value | float) -> Value:
        """Move the listed blocks that lie between two radii to the list of a ring."""
        code, ring = self.code, self.near_groups
        found = Variable(code.constant(I64, 0))
        with code.loop(0, count, LANES) as first:
            nearest = self.nearest.vector(first, LANES)
            is_inside = (nearest >= inner) & (nearest < math.inf)
            is_inside &= self.farthest.vector(first, LANES) <= outer
            blocks = self.near_blocks.vector(first, LANES)
            self.nearest[first] = nearest.where(~is_inside, math.inf)
            (ring + found.get()).pack(blocks, is_inside)
            found.set(found.get() + is_inside.count())
        return found.get()

    def picked(self, tree: Block, place: Value) -> Points:
        block = self.block(tree, self.near_groups[place].to(I64))
        return self.load(block, self.variant.pairing.second)

    def stage_ring(self, lens: _Lens, tree: Block, slot: Value, start: Value, stop: Value) -> None:
        """Fill the ring's planes for some blocks. Short sweeps hide latency best."""
        code, line = self.code, self.arguments.slot_table + slot * SLOT_COLUMNS
        scale, offset, is_log = line[T_SCALE], line[T_OFFSET], self.variant.spacing == "log"
        inverse_square = self.arguments.inverse_length * self.arguments.inverse_length
        u, rest, *others = self.ring_planes
        with code.loop(0, stop, LANES) as first:
            _, *rows = self.around(lens, self.picked(tree, start + (first >> 3)))
            for plane, row in zip((rest, *others), rows, strict=True):
                plane[first] = row
        with code.loop(0, stop, LANES) as first:
            scaled = lens.square(rest.vector(first, LANES)) * inverse_square
            u[first], rest[first] = vecmath.log_parts(scaled) if is_log else (scaled.sqrt(), scaled)
        with code.loop(0, stop, LANES) as first:
            t = u.vector(first, LANES)
            t = vecmath.half_log_of_parts(t, rest.vector(first, LANES)) if is_log else t
            u[first] = t.fma(scale, offset)

    def rough_u(self, lens: _Lens, slot: Value) -> Callable[[Value], Value]:
        """Return u as a function of the squared chord, for bins, whose mean radii alone need it."""
        line = self.arguments.slot_table + slot * SLOT_COLUMNS
        zoom = lens.radius_per_angle * self.arguments.inverse_length
        start = zoom.intrinsic("log") + vecmath.LOG2_TERMS[0] * math.log(2) / 2
        offset, scale = start.fma(line[T_SCALE], line[T_OFFSET]), line[T_SCALE] * (math.log(2) / 2)
        # The arc's logarithm is the chord's and a 24th of its square.
        arc = line[T_SCALE] * (1 / 24)
        return lambda chord: vecmath.rough_log2(chord).fma(scale, chord.fma(arc, offset))

    def sum_ring(self, lens: _Lens, tree: Block, slot: Value, count: Value) -> None:
        code, arguments, variant = self.code, self.arguments, self.variant
        pairing, zero = variant.pairing, code.constant(F64, 0.0).splat(LANES)
        sizes = [pairing.powers[name] for name in ("pairs", "weight", "noise", *pairing.statistics)]
        sums = [[Variable(zero) for _ in range(size)] for size in sizes]

        def add(u: Value, west: Value, north: Value, *columns: Value) -> None:
            end = end_of(pairing.second, turned(list(columns), (west, north), 2))
            terms = end.ones, end.weight, end.noise, *end.values
            for term, totals in zip(terms, sums, strict=True):
                for total in totals:
                    total.set(total.get() + term)
                    term = term * u

        if pairing.degree == 0 and variant.spacing == "log":
            rough_u = self.rough_u(lens, slot)
            with code.loop(0, count) as place:
                _, chord_squared, *rows = self.around(lens, self.picked(tree, place))
                add(rough_u(chord_squared), *rows)
        else:
            with code.loop(0, count, _CHUNK) as start:
                stop = (count - start).at_most(_CHUNK) * LANES
                self.stage_ring(lens, tree, slot, start, stop)
                with code.loop(0, stop, LANES) as first:
                    u, _, *rows = (plane.vector(first, LANES) for plane in self.ring_planes)
                    add(u, *rows)
        own = end_of(pairing.first, lens.columns)
        histogram = arguments.by_slab + slot * padded(len(variant.slab_moments))
        for moment, (name, power, _) in enumerate(variant.slab_moments):
            ones, weight, noise, *values = (x[min(power, len(x) - 1)].get() for x in sums)
            channels = channels_of(pairing, own, End(ones, weight, noise, values, ones))
            histogram[moment] = histogram[moment] + channels[name].total()

    def sift_rest(self, lens: _Lens, tree: Block, count: Value) -> None:
        with self.code.loop(0, count) as place:
            is_behind, chord, west, north, *columns = self.around(lens, self.picked(tree, place))
            square = lens.square(chord, is_wide=self.variant.is_wide)
            queue = {f"other{n}": x for n, x in enumerate(turned(columns, (west, north), 2))}
            is_kept = is_behind & (square < self.highest)
            self.enqueue([Sifted(is_kept, queue | {"square": square}, {"own0": lens.columns[0]})])
            self.tally_if_full()

    def sift_block(self, meeting: Memory, own: Block, number: Value, shift: list[Value]) -> None:
        code, table = self.code, self.arguments.slot_table
        tree = self.tree(meeting, layout.OTHER_POSITIONS)
        weights = self.planes["staged"] + 4 * LANES  # of which the padding's are 0
        with code.loop(0, LANES) as point, code.when(~weights[point].equals(0.0)):
            lens = self.lens_at(own, point)
            square = self.highest * SLACK / (lens.radius_per_angle * lens.radius_per_angle)
            here = [*lens.position, square]  # whose depth is not used
            reach = Reach([*here, *(-x for x in here)], square.at_most(5.0))
            count = self.list_blocks(meeting, reach, code.constant(I64, -1))
            self.tested.set(self.tested.get() + count * LANES)
            with code.when(count > 0):
                low, high = self.to_radii(lens, count)
                with code.loop(1, self.arguments.interval_count + 1) as slot:
                    inner, outer = (table[(slot + n) * SLOT_COLUMNS + EDGE] for n in range(2))
                    with code.when((outer > low) & (inner < high)):
                        found = self.pick(count, inner, outer)
                        with code.when(found > 0):
                            self.sum_ring(lens, tree, slot, found)
                self.sift_rest(lens, tree, self.pick(count, 0.0, math.inf))
