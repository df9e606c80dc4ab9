"""The first kernel for Delta Sigma.

Lenses are far apart, and each has its own reach, so each gets its own list of blocks. Most of
those lie within one *ring*, which is an interval around the lens, and are summed at once. Only
the rest go through the queue.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, Variable, bundle, polynomial
from ...model.lensing import LENS_COLUMNS
from ..kernels.blocks import TOTALS_ROW
from ..kernels.tables import EDGE, SLOT_COLUMNS, T_OFFSET, T_SCALE
from . import variant as layout
from .bounds import NEGATED
from .channels import End, channels_of, end_of
from .sift import SLACK, Block, Sifted, Sifter, turned
from .variant import LANES, SMALL_ANGLE, padded

_INTERLEAVED = 2  # blocks whose chains of instructions hide each other's latency
_TINY = 1e-140  # two of which can still be multiplied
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

    def chord_squared(self, square: Value) -> Value:
        """Undo `square`, but go no further than small angles."""
        angle = (square / (self.radius_per_angle * self.radius_per_angle)).at_most(SMALL_ANGLE**2)
        return angle * polynomial(
            angle, [2 * (-1) ** n / math.factorial(2 * n + 2) for n in range(5)]
        )


class _Listed(NamedTuple):
    size: Value
    lowest: Value  # of the boxes' least squared chords
    highest: Value


class _Around(NamedTuple):
    """A source is weighted by 1 / Sigma_crit**2, and its shear multiplied by Sigma_crit."""

    is_behind: Value
    inverse_critical: Value  # or 0 in front
    chord_squared: Value
    direction: vecmath.Complex  # West and North


class LensSifter(Sifter):
    def lens_at(self, own: Block, point: Value) -> _Lens:
        *position, redshift = ((own.positions + point)[row * LANES] for row in range(4))
        place = redshift * self.arguments.steps_per_redshift
        table = self.arguments.lens_table + place.to(I64) * LENS_COLUMNS
        u = place - place.intrinsic("floor")
        terms = ((table[LENS_COLUMNS + n] - table[n]).fma(u, table[n]) for n in range(LENS_COLUMNS))
        return _Lens(position, self.staged(point)[4:5], *terms)

    def around(self, lens: _Lens, there: list[Value]) -> _Around:
        """The sources' positions end in their inverse distances."""
        (x, y, z), inverse_distance = there[:3], there[3]
        d = [b - a for a, b in zip(lens.position, there[:3], strict=True)]
        inverse_critical = inverse_distance.fma(-lens.dilution, lens.strength)
        is_behind = (inverse_distance < lens.nearest_source) & (inverse_critical > 0.0)
        # The direction at the source, on a sphere that is turned to keep the poles clear.
        chord_squared = vecmath.dot(d, d)
        direction = d[0].fma(y, -(d[1] * x)), (chord_squared * -0.5).fma(z, d[2])
        return _Around(is_behind, inverse_critical.where(is_behind, 0.0), chord_squared, direction)

    def terms(
        self, lens: _Lens, tree: Block, places: list[Value]
    ) -> tuple[Value, list[tuple[Value, Value]]]:
        """Return some picked blocks' squared chords, and their count, weight, noise and shear."""
        found = [self.block(tree, self.near_groups[place].to(I64)) for place in places]
        there, (count, weight, noise, real, imag) = (
            [bundle([each[side].vector(n * LANES, LANES) for each in found]) for n in range(rows)]
            for side, rows in enumerate((4, TOTALS_ROW))
        )
        is_behind, factor, chord_squared, (west, north) = self.around(lens, there)
        # Only half of the direction's square is worked out, which the scale makes up for.
        half_square = vecmath.dot((west, north), (west, north), _TINY) * 0.5
        phase = west.fma(west, -half_square), west * north
        shear, scale = (
            vecmath.times_conjugate((real, imag), phase),
            factor * vecmath.reciprocal(half_square),
        )
        ones, squared = count.filled_with(1.0), factor * factor
        terms = [(count.where(is_behind, 0.0), ones), (weight, squared), (noise, squared)]
        return chord_squared, [*terms, *((part, scale) for part in shear)]

    def list_boxes(self, lens: _Lens, bounds: Memory, vectors: Value, whole: Value) -> _Listed:
        """List the boxes within reach in some picked vectors, and bound their squared chords.

        Only those before ``whole`` may lie in a ring.
        """
        code, lanes = self.code, self.code.lane_numbers(LANES).to(I32)
        reach = (self.highest * SLACK / (lens.radius_per_angle * lens.radius_per_angle)).at_most(
            5.0
        )
        low, high = (Variable(code.constant(F64, x).splat(LANES)) for x in (math.inf, 0.0))
        count = code.variable(I64, 0)
        with code.loop(0, vectors) as place:
            vector = self.near_groups[place]
            rows, numbers = self.boxes(bounds, vector.to(I64)), lanes + vector * LANES
            sides = [(rows[n] - x, rows[NEGATED + n] + x) for n, x in enumerate(lens.position)]
            near = [below.at_least(above).at_least(0.0) for below, above in sides]
            far = [below.at_most(above) for below, above in sides]
            nearest, farthest = vecmath.dot(near, near), vecmath.dot(far, far)
            is_near, farthest = nearest < reach, farthest.where(numbers < whole.to(I32), math.inf)
            low.set(low.get().at_most(nearest))
            high.set(high.get().at_least(nearest.where(is_near, 0.0)))
            lists = self.nearest, self.farthest, self.near_blocks
            for target, column in zip(lists, (nearest, farthest, numbers), strict=True):
                (target + count.get()).pack(column, is_near)
            count.set(count.get() + is_near.count())
        self.nearest[count.get()] = code.constant(F64, math.inf).splat(LANES)  # so none is picked
        return _Listed(
            count.get(), low.get().reduce(Value.at_most), high.get().reduce(Value.at_least)
        )

    @property
    def ring_planes(self) -> list[Memory]:
        """Of u, a spare, and the five `terms`."""
        return [self.planes[f"ring{n}"] for n in range(layout.RING_PLANES)]

    @property
    def nearest(self) -> Memory:
        return self.arguments.nearest_squares

    @property
    def farthest(self) -> Memory:
        return self.arguments.farthest_squares

    def pick(self, count: Value, inner: Value | float, outer: Value | float) -> Value:
        """Move the listed boxes that lie between two squared chords to the list of a ring."""
        code, ring, nearest_ones, farthest_ones = (
            self.code,
            self.near_groups,
            self.nearest,
            self.farthest,
        )
        found = Variable(code.constant(I64, 0))
        with code.loop(0, count, LANES) as first:
            nearest = nearest_ones.vector(first, LANES)
            is_inside = (nearest >= inner) & (nearest < math.inf)
            is_inside &= farthest_ones.vector(first, LANES) <= outer
            blocks = self.near_blocks.vector(first, LANES)
            nearest_ones[first] = nearest.where(~is_inside, math.inf)
            (ring + found.get()).pack(blocks, is_inside)
            found.set(found.get() + is_inside.count())
        return found.get()

    def stage_ring(self, lens: _Lens, tree: Block, slot: Value, start: Value, stop: Value) -> None:
        """Fill the ring's planes for some blocks. Short sweeps hide latency best."""
        code, line = self.code, self.arguments.slot_table + slot * SLOT_COLUMNS
        scale, offset, is_log = line[T_SCALE], line[T_OFFSET], self.variant.spacing == "log"
        inverse_square = self.arguments.inverse_length * self.arguments.inverse_length
        u, rest, *others = self.ring_planes
        with code.loop(0, stop, LANES) as first:
            rest[first], terms = self.terms(lens, tree, [start + (first >> 3)])
            for plane, (factor, term) in zip(others, terms, strict=True):
                plane[first] = factor * term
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

        def add(u: Value, terms: list[tuple[Value, Value]]) -> None:
            """Each term comes as two factors."""
            for part in range(len(u.parts)):
                for (factor, term), totals in zip(terms, sums, strict=True):
                    factor, term = factor.part(part), term.part(part)
                    for total in totals:
                        total.set(factor.fma(term, total.get()))
                        factor, term = factor * term, u.part(part)

        if pairing.degree == 0 and variant.spacing == "log":
            rough_u, whole = self.rough_u(lens, slot), count & -_INTERLEAVED
            for start, stop, step in ((0, whole, _INTERLEAVED), (whole, count, 1)):
                with code.loop(start, stop, step) as place:
                    chord_squared, terms = self.terms(lens, tree, [place + n for n in range(step)])
                    add(rough_u(chord_squared), terms)
        else:
            with code.loop(0, count, _CHUNK) as start:
                stop = (count - start).at_most(_CHUNK) * LANES
                self.stage_ring(lens, tree, slot, start, stop)
                with code.loop(0, stop, LANES) as first:
                    u, _, *rows = (plane.vector(first, LANES) for plane in self.ring_planes)
                    add(u, [(row, zero + 1.0) for row in rows])
        own = end_of(pairing.first, lens.columns)
        histogram = arguments.by_slab + slot * padded(len(variant.slab_moments))
        for moment, (name, power, _) in enumerate(variant.slab_moments):
            ones, weight, noise, *values = (x[min(power, len(x) - 1)].get() for x in sums)
            channels = channels_of(pairing, own, End(ones, weight, noise, values, ones))
            histogram[moment] = histogram[moment] + channels[name].total()

    def sift_rest(self, lens: _Lens, tree: Block, count: Value) -> None:
        with self.code.loop(0, count) as place:
            block = self.block(tree, self.near_groups[place].to(I64))
            there, (weight, *shear) = self.load(block, self.variant.pairing.second)
            is_behind, factor, chord_squared, direction = self.around(lens, there)
            square = lens.square(chord_squared, is_wide=self.variant.is_wide)
            columns = [weight * factor * factor, *(part * factor for part in shear)]
            queue = {f"other{n}": x for n, x in enumerate(turned(columns, direction, 2))}
            is_kept = is_behind & (square < self.highest)
            self.enqueue([Sifted(is_kept, queue | {"square": square}, {"own0": lens.columns[0]})])
            self.tally_if_full()

    def sum_rings(self, lens: _Lens, tree: Block, listed: _Listed, are_groups: Value) -> None:
        code, table = self.code, self.arguments.slot_table
        lanes, ring = code.lane_numbers(LANES).to(I32), self.near_groups
        with code.loop(1, (self.arguments.interval_count + 1).where(listed.size > 0, 0)) as slot:
            inner, outer = (
                lens.chord_squared(table[(slot + n) * SLOT_COLUMNS + EDGE]) for n in (0, 1)
            )
            with code.when((outer > listed.lowest) & (inner <= listed.highest)):
                found = self.pick(listed.size, inner * SLACK, outer * (1 / SLACK))
                with code.loop(0, found.where(are_groups, 0)) as place:  # from the last on
                    group = found - 1 - place
                    ring[group * LANES] = lanes + ring[group] * LANES
                with code.when(found > 0):
                    found = (found * LANES).where(are_groups, found)
                    self.tested.set(self.tested.get() + found * LANES)
                    self.sum_ring(lens, tree, slot, found)

    def sift_block(self, meeting: Memory, own: Block, number: Value, shift: list[Value]) -> None:
        code, tree = self.code, self.tree(meeting, layout.OTHER_POSITIONS)
        weights = self.planes["staged"] + 4 * LANES  # of which the padding's are 0
        with code.loop(0, LANES) as point, code.when(~weights[point].equals(0.0)):
            lens, size = self.lens_at(own, point), meeting[layout.OTHER_BLOCKS]
            left = Variable((size + 63) >> 6)
            with code.loop(0, left.get()) as vector:
                self.near_groups[vector] = vector.to(I32)
            # First groups of blocks, and then the blocks of those that lie in no one ring.
            with code.loop(0, 2) as turn:
                are_groups = turn.equals(0)
                bounds = meeting[layout.OTHER_GROUP_BOUNDS].where(
                    are_groups, meeting[layout.OTHER_BOUNDS]
                )
                whole = (size >> 3).where(are_groups, size)
                listed = self.list_boxes(lens, code.memory(bounds, F64), left.get(), whole)
                self.sum_rings(lens, tree, listed, are_groups)
                left.set(self.pick(listed.size, 0.0, math.inf))
            self.tested.set(self.tested.get() + left.get() * LANES)
            self.sift_rest(lens, tree, left.get())
