"""The general kernel's per-pair stages: distance, coordinate and phases.

Lanes are the points of the own block; the other block's points are broadcast
one by one. Each stage is a short loop that leaves its results in scratch
memory, because one long chain of dependent instructions would stall the CPU.

On the sphere, let d = n_i - n_j and h = |d|**2 / 2. The geodesic from j to i
has the (West, North) direction (X, d_z - h z_i) at i and (X, d_z + h z_j) at
j, with X = y_i d_x - x_i d_y. Their lengths are sin(theta) cos(dec), and the
blocks hold spin-s values divided by cos(dec)**s. So no pair needs
trigonometry. The forest turns the sphere to keep its poles clear of points.
"""

import math

from ...compiler import vecmath
from ...compiler.simd import F32, I64, Memory, Value, Variable
from . import blocks
from .arguments import PairArguments
from .tables import TINY, ZONE_COEFFICIENTS, ZONE_DEGREE, ZONE_INVERSE_SQUARE
from .variant import Columns, Variant

_DIRECTIONS = ("west", "north_own", "north_other", "inverse")
_PLANES = ("r2", "t", *_DIRECTIONS, *(f"product{n}" for n in range(4)), "other", "slots", "local")
_OTHER_Z, _OTHER_OFFSET = 3, 4  # rows of the plane "other", after its coordinates
SCRATCH_NUMBERS = len(_PLANES) * blocks.TREE_LANES**2


class PairStages:
    """Emits the stages for one own block against one other block at a time."""

    def __init__(self, arguments: PairArguments, variant: Variant) -> None:
        code = arguments.code
        self.code, self.variant, self.arguments = code, variant, arguments
        self.lanes = lanes = variant.lanes
        self.real = variant.real
        self.on_sphere = variant.geometry.is_curved
        self.axes = variant.geometry.axes
        self.has_phases = bool(variant.pairing.first.spin or variant.pairing.second.spin)
        self.has_quick_log = variant.single and variant.spacing == "log" and not variant.wide

        scratch = arguments.scratch
        self.planes = {name: scratch + n * lanes * lanes for n, name in enumerate(_PLANES)}
        self.own_positions = arguments.own_positions
        self.own_absolute = [row.to(self.real) for row in self._rows(self.own_positions)]
        self.origin = [self.own_positions[axis * lanes] for axis in range(self.axes)]
        # Single precision can only afford coordinates from a nearby origin.
        self.own = self.from_origin(self.own_positions) if variant.single else self.own_absolute
        x, y = self.own_absolute[:2]
        self.offset = x.fma(x, y * y) * -0.5 if self.on_sphere else code.constant(self.real, -0.5)

    def _rows(self, positions: Memory) -> list[Value]:
        return [positions.vector(axis * self.lanes, self.lanes) for axis in range(self.axes)]

    def from_origin(self, positions: Memory) -> list[Value]:
        """Return a block's coordinates, measured from the own block's first point."""
        rows = zip(self._rows(positions), self.origin, strict=True)
        return [(row - start).to(self.real) for row, start in rows]

    def slot(self, slot: Value, column: int) -> Value:
        return self.arguments.slot_row(slot)[column]

    def load(self, plane: str, point: Value | int, parts: int = 1) -> Value:
        return self.planes[plane].vector(point * self.lanes, self.lanes, parts)

    def store(self, plane: str, point: Value | int, value: Value) -> None:
        self.planes[plane][point * self.lanes] = value

    def run(self, positions: Memory, zone: Memory) -> None:
        """Fill the planes of distance, direction and t."""
        coordinates = self._prepare(positions)
        self._distances(coordinates)
        if self.has_quick_log:
            return
        with self.code.either(zone[ZONE_DEGREE] > 0) as (near_zone, anywhere):
            with near_zone:
                self._t_by_polynomial(zone)
            with anywhere:
                self._t_by_functions(coordinates)

    def _prepare(self, positions: Memory) -> Memory:
        """Put what is needed of each other point where it can be broadcast from."""
        if self.on_sphere and self.has_phases:
            x, y, z = (row.to(self.real) for row in self._rows(positions))
            self.store("other", _OTHER_Z, z)
            self.store("other", _OTHER_OFFSET, x.fma(x, y * y) * -0.5)
        if not self.variant.single:
            return positions
        for axis, row in enumerate(self.from_origin(positions)):
            self.store("other", axis, row)
        return self.planes["other"]

    def _offsets(self, coordinates: Memory, point: Value, parts: int) -> list[Value]:
        return [
            own - coordinates.scalars(point + axis * self.lanes, parts)
            for axis, own in enumerate(self.own)
        ]

    def sum_of_squares(self, components: list[Value]) -> Value:
        return vecmath.dot(components, components, TINY[self.variant.single])

    def _directions(self, d: list[Value], r2: Value, other_z: Value) -> dict[str, Value]:
        """Return the geodesic's direction at each end, and 1 / its squared length."""
        if not self.on_sphere:
            return {"west": d[0], "north_own": d[1], "inverse": vecmath.reciprocal(r2)}
        # A shade under a half keeps sin(theta)**2 positive at the antipode.
        shade = 0 if self.variant.wide else 2.0 ** (-20 if self.variant.single else -50)
        h = r2 * (0.5 * (1 - shade))
        directions = {} if self.variant.wide else {"inverse": vecmath.reciprocal((-h).fma(h, r2))}
        x, y, z = self.own_absolute
        directions["west"] = d[0].fma(y, -(d[1] * x))
        if self.variant.pairing.first.spin:
            directions["north_own"] = (-h).fma(z, d[2])
        return directions | {"north_other": h.fma(other_z, d[2])}

    def _distances(self, coordinates: Memory) -> None:
        parts = 4
        log_offset = (
            self.arguments.log_inverse_length + vecmath.LOG2_TERMS[0] * math.log(2) / 2
        ).to(F32)
        with self.code.loop(0, self.lanes, parts) as point:
            d = self._offsets(coordinates, point, parts)
            r2 = self.sum_of_squares(d)
            self.store("r2", point, r2)
            if self.has_quick_log:
                t = vecmath.rough_log2(r2).fma(math.log(2) / 2, log_offset)
                self.store("t", point, r2.fma(1 / 24, t) if self.variant.metric == "arc" else t)
            if self.has_phases:
                other_z = self.planes["other"].scalars(point + _OTHER_Z * self.lanes, parts)
                for plane, value in self._directions(d, r2, other_z).items():
                    self.store(plane, point, value)

    def _t_by_polynomial(self, zone: Memory) -> None:
        parts = 8
        stop = zone[ZONE_DEGREE].to(I64) + (ZONE_COEFFICIENTS + 1)
        with self.code.loop(0, self.lanes, parts) as point:
            x = self.load("r2", point, parts).fma(zone[ZONE_INVERSE_SQUARE], -1.0)
            t = Variable(x.fma(zone[ZONE_COEFFICIENTS], zone[ZONE_COEFFICIENTS + 1]))
            with self.code.loop(ZONE_COEFFICIENTS + 2, stop) as term:
                t.set(t.get().fma(x, zone[term]))
            self.store("t", point, t.get())

    def _t_by_functions(self, coordinates: Memory) -> None:
        parts = 4
        inverse_length = self.arguments.inverse_length
        with self.code.loop(0, self.lanes, parts) as point:
            squared = self.load("r2", point, parts)
            if self.variant.metric == "arc" and self.variant.wide:
                d = self._offsets(coordinates, point, parts)
                beyond = [n.fma(2.0, -step) for n, step in zip(self.own_absolute, d, strict=True)]
                squared = vecmath.any_arc_squared(squared, self.sum_of_squares(beyond))
            elif self.variant.metric == "arc":
                squared = vecmath.small_arc_squared(squared)
            squared = squared * (inverse_length * inverse_length).to(self.real)
            log = self.variant.spacing == "log"
            self.store("t", point, vecmath.half_log(squared) if log else squared.sqrt())

    def _products(
        self, value: vecmath.Complex, directions: dict[str, Value], offset: Value
    ) -> Columns:
        """Turn the other value to the geodesic, and multiply it by both parts of the own phase."""

        def phase(spin: int, end: str, offset: Value) -> vecmath.Complex:
            direction = [
                directions["west"],
                directions[f"north_{end if self.on_sphere else 'own'}"],
            ]
            # Towards the antipode, only the direction's own length is precise enough.
            wide = self.variant.wide
            inverse = (
                (offset * -2.0) / self.sum_of_squares(direction) if wide else directions["inverse"]
            )
            return vecmath.spin_phase(spin, (direction[0], direction[1]), inverse, offset)

        first, second = self.variant.pairing.first, self.variant.pairing.second
        if second.spin:
            other_offset = offset if self.on_sphere else self.offset
            value = vecmath.times_conjugate(value, phase(second.spin, "other", other_offset))
        products = list(value)
        if first.spin:
            products = [a * b for a in phase(first.spin, "own", self.offset) for b in value]
        return {f"product{number}": product for number, product in enumerate(products)}

    def products(self, values: Memory, point: Value) -> Columns:
        """Return the products with one point of the staged block."""
        if not self.variant.products:
            return {}
        rows = (blocks.REAL_ROW, blocks.IMAG_ROW)
        real, imag = (values[point + row * self.lanes].splat(self.lanes) for row in rows)
        directions = {plane: self.load(plane, point) for plane in _DIRECTIONS}
        return self._products(
            (real, imag), directions, self.planes["other"][point + _OTHER_OFFSET * self.lanes]
        )
