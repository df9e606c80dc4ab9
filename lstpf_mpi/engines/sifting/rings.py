"""The first kernel for Delta Sigma.

Lenses are far apart, and each has its own reach, so each gets its own list of blocks. Most of
those lie within one *ring*, which is an interval around the lens, and are summed at once. Only
the rest go through the queue.
"""

import itertools
import math
from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import (
    F32,
    F64,
    I32,
    I64,
    Memory,
    Value,
    Variable,
    append_rows,
    bundle,
    polynomial,
)
from ...model.lensing import LENS_COLUMNS
from ..kernels.blocks import TOTALS_ROW
from ..kernels.tables import EDGE, SLOT_COLUMNS, T_OFFSET, T_SCALE
from . import variant as layout
from .bounds import NEGATED
from .channels import End, channels_of, end_of
from .sift import SLACK, Block, Sifted, Sifter, turned
from .variant import LANES, SMALL_ANGLE, padded

_TINY = 1e-140  # two of which can still be multiplied
_CHUNK = 32  # blocks of a ring that go through its sweeps together
_SWEEP = 32  # pairs at a time, for the mean radii

_Moments = list[list[Value]]  # of the count, weight, noise and shear, by the power of u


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


class _Terms(NamedTuple):
    chord_squared: Value
    products: list[tuple[Value, Value]]  # two factors each of the count, weight, noise and shear


class LensSifter(Sifter):
    def lens_at(self, own: Block, point: Value) -> _Lens:
        *position, redshift = ((own.positions + point)[row * LANES] for row in range(4))
        place = redshift * self.arguments.steps_per_redshift
        table = self.arguments.lens_table + place.to(I64) * LENS_COLUMNS
        u = place - place.intrinsic("floor")
        terms = ((table[LENS_COLUMNS + n] - table[n]).fma(u, table[n]) for n in range(LENS_COLUMNS))
        radius_per_angle, strength, dilution, nearest = terms
        nearest = nearest.at_most(strength / dilution).where(strength > 0.0, -1.0)
        columns = self.staged(point)[4:5]
        return _Lens(position, columns, radius_per_angle, strength, dilution, nearest)

    def around(self, lens: _Lens, there: list[Value]) -> _Around:
        """The sources' positions end in their inverse distances."""
        (x, y, z), inverse_distance = there[:3], there[3]
        d = [b - a for a, b in zip(lens.position, there[:3], strict=True)]
        inverse_critical = inverse_distance.fma(-lens.dilution, lens.strength)
        is_behind = inverse_distance < lens.nearest_source
        # The direction at the source, on a sphere that is turned to keep the poles clear.
        chord_squared = vecmath.dot(d, d)
        direction = d[0].fma(y, -(d[1] * x)), (chord_squared * -0.5).fma(z, d[2])
        return _Around(is_behind, inverse_critical.where(is_behind, 0.0), chord_squared, direction)

    def terms(self, lens: _Lens, tree: Block, places: list[Value]) -> _Terms:
        """Return the terms of some picked blocks, as bundles of registers."""
        lanes = register_lanes() // 2
        found = [self.block(tree, self.near_groups[place].to(I64)) for place in places]
        parts = list(itertools.product(found, range(0, LANES, lanes)))
        there, (count, weight, noise, real, imag) = (
            [
                bundle([x[side].vector(n * LANES + at, lanes) for x, at in parts])
                for n in range(rows)
            ]
            for side, rows in enumerate((4, TOTALS_ROW))
        )
        is_behind, factor, chord_squared, (west, north) = self.around(lens, there)
        west_squared, squared = west.fma(west, _TINY), factor * factor
        square = north.fma(north, west_squared)
        # Dividing wide vectors is slow.
        scale = factor * vecmath.reciprocal(square) if lanes == LANES else factor / square
        phase = (-north).fma(north, west_squared), (west + west) * north
        shear = vecmath.times_conjugate((real, imag), phase)
        ones = count.filled_with(1.0)
        products = [(count.where(is_behind, 0.0), ones), (weight * squared, ones), (noise, squared)]
        return _Terms(chord_squared, [*products, *((part, scale) for part in shear)])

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
            append_rows(lists, count, (nearest, farthest, numbers), is_near)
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
            # A plain `where` would compile to a masked store, which is slow on AMD's CPUs.
            nearest_ones[first] = nearest + nearest.filled_with(math.inf).where(is_inside, 0.0)
            ring.append(found, blocks, is_inside)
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

    def sum_splines(self, lens: _Lens, tree: Block, slot: Value, count: Value) -> _Moments:
        code, pairing = self.code, self.variant.pairing
        sizes = [pairing.powers[name] for name in ("pairs", "weight", "noise", *pairing.statistics)]
        zero = code.constant(F64, 0.0).splat(LANES)
        sums = [[Variable(zero) for _ in range(size)] for size in sizes]
        with code.loop(0, count, _CHUNK) as start:
            stop = (count - start).at_most(_CHUNK) * LANES
            self.stage_ring(lens, tree, slot, start, stop)
            with code.loop(0, stop, LANES) as first:
                u, _, *terms = (plane.vector(first, LANES) for plane in self.ring_planes)
                for term, totals in zip(terms, sums, strict=True):
                    for total in totals:
                        total.set(total.get() + term)
                        term = term * u
        return [[total.get().total() for total in totals] for totals in sums]

    def add_radii(self, lens: _Lens, slot: Value, stop: Value, sums: list[Variable]) -> None:
        """Add the staged weights times u and u**2. Only mean radii need them, so u is rough."""
        code, line = self.code, self.arguments.slot_table + slot * SLOT_COLUMNS
        zoom = lens.radius_per_angle * self.arguments.inverse_length
        start = zoom.intrinsic("log") + vecmath.LOG2_TERMS[0] * math.log(2) / 2
        offset = start.fma(line[T_SCALE], line[T_OFFSET]).to(F32)
        # The arc's logarithm is the chord's and a 24th of its square.
        scale, arc = ((line[T_SCALE] * factor).to(F32) for factor in (math.log(2) / 2, 1 / 24))
        chords, weights = (code.view(plane, F32) for plane in self.ring_planes[:2])
        lanes, zero = register_lanes(), code.constant(F32, 0.0)
        chords[stop], weights[stop] = (zero + 1.0).splat(_SWEEP), zero.splat(_SWEEP)
        once, twice = Variable(zero.splat(lanes)), Variable(zero.splat(lanes))
        with code.loop(0, stop, _SWEEP) as first:
            chord, weight = (x.vector(first, lanes, _SWEEP // lanes) for x in (chords, weights))
            u = vecmath.rough_log2(chord).fma(scale, chord.fma(arc, offset))
            term = weight * u
            for part in range(len(u.parts)):
                once.set(once.get() + term.part(part))
                twice.set(term.part(part).fma(u.part(part), twice.get()))
        for total, short_sum in zip(sums, (once, twice), strict=True):
            total.set(total.get() + short_sum.get().total().to(F64))

    def sum_bins(self, lens: _Lens, tree: Block, slot: Value, count: Value) -> _Moments:
        code, lanes = self.code, register_lanes() // 2
        sums = [Variable(code.constant(F64, 0.0).splat(lanes)) for _ in range(5)]
        of_radii = [code.variable(F64, 0.0) for _ in range(2)]
        chords, weights = (code.view(plane, F32) for plane in self.ring_planes[:2])
        together = 2 * lanes // LANES  # blocks, so that two chains of instructions overlap
        with code.loop(0, count, 2 * _CHUNK) as start:
            size = (count - start).at_most(2 * _CHUNK)
            whole = size & -together
            for first, stop, step in ((0, whole, together), (whole, size, 1))[:together]:
                with code.loop(first, stop, step) as place:
                    places = [start + place + n for n in range(step)]
                    chord_squared, products = self.terms(lens, tree, places)
                    chords[place * LANES] = chord_squared.to(F32)
                    weights[place * LANES] = products[1][0].to(F32)
                    for (factor, term), total in zip(products, sums, strict=True):
                        for part in range(len(factor.parts)):
                            total.set(factor.part(part).fma(term.part(part), total.get()))
            self.add_radii(lens, slot, size * LANES, of_radii)
        moments = [[total.get().total()] for total in sums]
        moments[1] += [total.get() for total in of_radii]
        return moments

    def sum_ring(self, lens: _Lens, tree: Block, slot: Value, count: Value) -> None:
        variant, pairing = self.variant, self.variant.pairing
        has_log_bins = pairing.degree == 0 and variant.spacing == "log"
        sums = (self.sum_bins if has_log_bins else self.sum_splines)(lens, tree, slot, count)
        own = end_of(pairing.first, [column.lane(0) for column in lens.columns])
        histogram = self.arguments.by_slab + slot * padded(len(variant.slab_moments))
        for moment, (name, power, _) in enumerate(variant.slab_moments):
            ones, weight, noise, *values = (x[min(power, len(x) - 1)] for x in sums)
            channels = channels_of(pairing, own, End(ones, weight, noise, values, ones))
            histogram[moment] = histogram[moment] + channels[name]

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
            with code.loop(0, left.get(), LANES) as first:
                self.near_groups[first] = (code.lane_numbers(LANES) + first).to(I32)
            # First groups of blocks, and then the blocks of those that lie in no one ring.
            with code.loop(0, 2) as turn:
                are_groups = turn.equals(0)
                bounds = meeting[layout.OTHER_GROUP_BOUNDS].where(
                    are_groups, meeting[layout.OTHER_BOUNDS]
                )
                whole = (size >> 3).where(are_groups, size)
                listed = self.list_boxes(lens, code.memory(bounds, F64), left.get(), whole)
                self.sum_rings(lens, tree, listed, are_groups)
                # All that are left. From 0, the test would compile to a much slower one.
                left.set(self.pick(listed.size, -1.0, math.inf))
            self.tested.set(self.tested.get() + left.get() * LANES)
            self.sift_rest(lens, tree, left.get())
