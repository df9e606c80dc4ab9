"""The sky. Positions are unit vectors, and spin values refer to West and North."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Array
from .base import Geometry


class _Sphere(Geometry):
    def positions(self, coordinates: Mapping[str, Array]) -> Array:
        ra, dec = coordinates["ra"], np.clip(coordinates["dec"], -np.pi / 2, np.pi / 2)
        cos_dec = np.cos(dec)
        cos_dec[cos_dec < 1e-16] = 1e-100  # a pole is one place, yet RA still orients its values
        return np.array([cos_dec * np.cos(ra), cos_dec * np.sin(ra), np.sin(dec)]).T

    def distance(self, span: Array) -> Array:
        return np.asarray(2 * np.sin(span / 2))

    def span(self, distance: Array) -> Array:
        return np.asarray(2 * np.arcsin(np.minimum(distance / 2, 1)))

    def nearest_positions(self, vectors: Array) -> Array:
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.where(norms > 0, vectors / np.maximum(norms, 1e-300), [0.0, 0.0, 1.0])

    def bearings(self, positions: Array, offsets: Array) -> Array:
        (x, y, z), (dx, dy, dz) = positions.T, offsets.T
        west, north = dx * y - dy * x, dz * (x * x + y * y) - z * (dx * x + dy * y)
        return np.asarray(np.arctan2(north, west))


SPHERE = _Sphere(
    "sphere", roles=("ra", "dec"), dimensions=2, axes=3, allows_spin=True, is_curved=True
)
