"""Flat coordinates about one cell, for the tree's two short kernels.

On the sphere the chart is azimuthal equidistant, and spin values are carried
to its centre along the geodesic. A pair at distance d, with one end at r from
the centre, then has its distance wrong by at most r**2 d / 6, and its phases
by about r d.
"""

from ...compiler import vecmath
from ...compiler.simd import Emitter, Memory, Value, polynomial
from . import blocks
from .variant import Variant

# Series in the squared chord, exact to rounding up to 15 degrees.
_ARC_OVER_SINE = (1.0, 1 / 6, 1 / 30, 1 / 140, 1 / 630)
_HALF_SECANT_SQUARED = (1 / 2, 1 / 8, 1 / 32, 1 / 128)  # of half the arc
_FAR_AWAY = 10.0


def block_at(
    positions: Memory, values: Memory, block: Value, lanes: int = blocks.TREE_LANES
) -> tuple[Memory, Memory]:
    return positions + block * (3 * lanes), values + block * (blocks.VALUE_ROWS * lanes)


def prefetch_block(positions: Memory, values: Memory) -> None:
    positions.prefetch(3 * blocks.TREE_LANES)
    values.prefetch(blocks.TOTALS * blocks.TREE_LANES)


class Chart:
    """A frame as `frames.set_frame` lays it out: an origin, and an axis for each dimension."""

    def __init__(self, code: Emitter, variant: Variant, frame: Memory) -> None:
        self.lanes, self.real = variant.lanes, variant.real
        self.on_sphere = variant.geometry == "sphere"
        self.components = 2 if variant.geometry == "plane" else 3
        self.dimensions = 3 if variant.geometry == "space" else 2
        self.origin = [frame[n] for n in range(self.components)]
        self.rounded = [
            [frame[3 * row + n].to(self.real) for n in range(self.components)]
            for row in range(1 + self.dimensions)
        ]

    def place(
        self, positions: Memory, values: Memory, spin: int, *, is_near: bool = False
    ) -> tuple[list[Value], list[Value]]:
        """Return a block's coordinates, and its rows with the values in the chart's frame.

        For a block that ``is_near``, terms of third order in its distance are left out.
        """
        # Single precision can only afford coordinates from a nearby origin.
        offsets = [
            (positions.vector(n * self.lanes, self.lanes) - self.origin[n]).to(self.real)
            for n in range(self.components)
        ]
        coordinates = [vecmath.dot(offsets, axis) for axis in self.rounded[1:]]
        rows = [values.vector(row * self.lanes, self.lanes) for row in range(blocks.TOTALS)]
        direction = (self.rounded[1][0], self.rounded[1][1])
        if self.on_sphere and is_near:
            direction = self._carried_axis(offsets, coordinates[0] * 0.5)
        elif self.on_sphere:
            chord_squared = vecmath.dot(offsets, offsets)
            along = coordinates[0] * polynomial(chord_squared, _HALF_SECANT_SQUARED)
            direction = self._carried_axis(offsets, along)
            x, y = (each * polynomial(chord_squared, _ARC_OVER_SINE) for each in coordinates)
            coordinates = [x.where(chord_squared < 1.0, _FAR_AWAY), y]  # or the far side folds back
        if spin:
            rows[blocks.REAL], rows[blocks.IMAG] = vecmath.times_conjugate(
                (rows[blocks.REAL], rows[blocks.IMAG]), vecmath.complex_power(direction, spin)
            )
        return coordinates, rows

    def _carried_axis(self, offsets: list[Value], along: Value) -> vecmath.Complex:
        """Return the first axis at each point, West and North, times cos(dec)."""
        centre, axis = self.rounded[:2]
        west = offsets[1].fma(axis[0], offsets[0].fma(-axis[1], _cross_z(axis, centre)))
        west = along.fma(offsets[0].fma(centre[1], offsets[1] * -centre[0]), west)
        return west, (-along).fma(offsets[2] + centre[2] * 2.0, axis[2])


def _cross_z(a: list[Value], b: list[Value]) -> Value:
    return a[0].fma(b[1], -(a[1] * b[0]))
