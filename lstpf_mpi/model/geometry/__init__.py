"""The geometries. To add one, describe it in a module here and list it below."""

from .base import Geometry
from .flat import PLANE, SPACE
from .sphere import SPHERE

__all__ = ["GEOMETRIES", "Geometry"]

GEOMETRIES = {geometry.name: geometry for geometry in (SPHERE, PLANE, SPACE)}
