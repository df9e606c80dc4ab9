"""Reference frames, for charts and for spin values on the sphere."""

from typing import Any

import numpy as np

from ...compiler.jit import compiled, inlined, use_widest_vectors
from ...model.fields import IMAG, REAL
from ...support.arrays import Array

Vector = tuple[float, float, float]
FRAME_NUMBERS = 12  # an origin and three axes
_CLEAR_OF_POLES = np.radians(
    10
)  # nearer ones would cost the values, over cos(dec)**spin, precision


@inlined
def power(base: complex, exponent: int) -> complex:
    result = 1.0 + 0.0j
    for _ in range(exponent):
        result *= base
    return result


@inlined
def west_north(direction: Vector, x: float, y: float, z: float) -> complex:
    """Return a vector's West and North components at a point, times cos(dec)."""
    dx, dy, dz = direction
    return complex(dx * y - dy * x, dz * (x * x + y * y) - z * (dx * x + dy * y))


@inlined
def chart_axes(centre: Vector) -> tuple[Vector, Vector]:
    """Return two perpendicular tangents at a unit vector."""
    x, y, z = centre
    norm = np.sqrt(x * x + y * y)
    ex, ey = (-y / norm, x / norm) if norm > 1e-8 else (1.0, 0.0)
    return (ex, ey, 0.0), (-z * ey, z * ex, x * ey - y * ex)


@inlined
def chart_factor(centre: Vector, x: float, y: float, z: float) -> float:
    """Return the stereographic scale at a point, kept finite at the chart's antipode."""
    return 1.0 / max(1.0 + centre[0] * x + centre[1] * y + centre[2] * z, 1e-9)


@inlined
def chart_direction(centre: Vector, axis: Vector, x: float, y: float, z: float) -> complex:
    """Return `west_north` of the chart's first axis, carried from its centre to a point."""
    along = (axis[0] * x + axis[1] * y + axis[2] * z) * chart_factor(centre, x, y, z)
    carried = (
        axis[0] - along * centre[0],
        axis[1] - along * centre[1],
        axis[2] - along * centre[2],
    )
    return west_north(carried, x, y, z)


@inlined
def unit(x: float, y: float, z: float) -> Vector:
    scale = 1.0 / np.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def centre_of(node: Any, on_sphere: bool) -> Vector:
    return unit(node["x"], node["y"], node["z"]) if on_sphere else (node["x"], node["y"], node["z"])


@inlined
def set_frame(frame: Array, start: int, origin: Vector, towards: Vector, on_sphere: bool) -> None:
    """Fill in an origin and three axes, of which the first lies in the surface, along a vector.

    On the sphere the second is to the first as North is to West, and in the plane as y is to x.
    """
    if on_sphere:
        second = unit(*_cross(towards, origin))
        first = _cross(origin, second)
    else:
        first = unit(*towards)
        second = chart_axes(first)[0]
    third = _cross(first, second)
    for row, (x, y, z) in enumerate((origin, first, second, third)):
        place = start + 3 * row
        frame[place], frame[place + 1], frame[place + 2] = x, y, z


@compiled
def turn(points: Array, rotation: Array, spin: int) -> None:
    """Rotate points in place, and refer their values to the new North."""
    pole = (rotation[2, 0], rotation[2, 1], rotation[2, 2])
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        if spin:
            north = west_north(pole, x, y, z)
            back = 1j * north.conjugate() / np.sqrt(north.real**2 + north.imag**2)
            value = complex(points[row, REAL], points[row, IMAG]) * power(back, spin)
            points[row, REAL], points[row, IMAG] = value.real, value.imag
        for axis in range(3):
            points[row, axis] = (
                rotation[axis, 0] * x + rotation[axis, 1] * y + rotation[axis, 2] * z
            )


@compiled
def closest_approach(points: Array, axes: Array) -> Array:
    """Return the largest |cosine| between any point and each axis, given as columns."""
    use_widest_vectors()
    largest = np.zeros(axes.shape[1])
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for n in range(len(largest)):
            largest[n] = max(largest[n], abs(axes[0, n] * x + axes[1, n] * y + axes[2, n] * z))
    return largest


def candidate_poles() -> Array:
    """Return the true pole, then axes that no regular grid of points would favour."""
    z = (np.arange(15) + 0.37) / 15.5
    longitude = 0.61 + np.arange(15) * np.pi * (3 - np.sqrt(5))
    others = [np.sqrt(1 - z * z) * np.cos(longitude), np.sqrt(1 - z * z) * np.sin(longitude), z]
    return np.column_stack([[0.0, 0.0, 1.0], np.array(others)])


def rotation_to_clear_poles(approach: Array) -> Array | None:
    """Choose a rotation from the candidates' `closest_approach`, or None if none is needed."""
    if approach[0] < np.cos(_CLEAR_OF_POLES):
        return None
    pole = candidate_poles()[:, 1 + np.argmin(approach[1:])]
    east = np.array([-pole[1], pole[0], 0.0]) / np.hypot(pole[0], pole[1])
    return np.array([east, np.cross(pole, east), pole])
