"""The sky with distances. Patches are still regions of the sky."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Array
from .base import Geometry
from .sphere import SPHERE


class _LensPlane(Geometry):
    """Positions are unit vectors, and a span is a radius at the distance of each pair's lens."""

    @property
    def of_patches(self) -> Geometry:
        return SPHERE

    def positions(self, coordinates: Mapping[str, Array]) -> Array:
        return SPHERE.positions(coordinates)


class _LightCone(Geometry):
    """Flat space, with the observer at the origin."""

    @property
    def of_patches(self) -> Geometry:
        return SPHERE

    def positions(self, coordinates: Mapping[str, Array]) -> Array:
        return np.asarray(SPHERE.positions(coordinates) * coordinates["r"][:, None])


LIGHT_CONE = _LightCone("light cone", ("ra", "dec", "r"), dimensions=3, axes=3, allows_spin=False)
LENS_PLANE = _LensPlane("lens plane", ("ra", "dec"), dimensions=2, axes=3, allows_spin=True)
