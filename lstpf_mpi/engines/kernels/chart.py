"""Flat coordinates about one cell, for the near and slicing kernels.

On the sphere the chart is azimuthal equidistant, and spin values are carried
to its centre along the geodesic. A pair at distance d, with one end at r from
the centre, then has its distance wrong by at most r**2 d / 6, and its phases
by about r d.
"""

from typing import Any

from ...compiler import vecmath
from ...compiler.simd import Memory, Value, polynomial
from ...model.geometry import Geometry
from . import blocks

# Series in the squared chord, exact to rounding up to 15 degrees.
_ARC_OVER_SINE = (1.0, 1 / 6, 1 / 30, 1 / 140, 1 / 630)
_HALF_SECANT_SQUARED = (1 / 2, 1 / 8, 1 / 32, 1 / 128)  # of half the arc
_FAR_AWAY = 10.0
CHART_REACH = 0.25  # radians, up to which those series are used
# At r from its centre, a chart errs in distances by 0.032 r**2 on average, once their mean error is
# undone. At a step, that is as bad as a grid's pixel 11 times as large.
PIXEL_PER_CHART = 0.35


class Chart:
    """A frame as `frames.set_frame` lays it out: an origin, and an axis for each dimension."""

    def __init__(self, geometry: Geometry, lanes: int, real: Any, frame: Memory) -> None:
        self.lanes, self.real, self.on_sphere = lanes, real, geometry.is_curved
        self.axes = max(geometry.axes, 2)
        self.origin = [frame[n] for n in range(self.axes)]
        self.rounded = [
            [frame[3 * row + n].to(self.real) for n in range(self.axes)]
            for row in range(1 + max(geometry.dimensions, 2))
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
            for n in range(self.axes)
        ]
        coordinates = [vecmath.dot(offsets, axis) for axis in self.rounded[1:]]
        rows = [values.vector(row * self.lanes, self.lanes) for row in range(blocks.TOTALS_ROW)]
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
            rows[blocks.REAL_ROW], rows[blocks.IMAG_ROW] = vecmath.times_conjugate(
                (rows[blocks.REAL_ROW], rows[blocks.IMAG_ROW]),
                vecmath.complex_power(direction, spin),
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
