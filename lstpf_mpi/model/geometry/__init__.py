"""The geometries. To add one, describe it in a module here and list it below."""

from .base import Geometry
from .distances import LENS_PLANE, LIGHT_CONE
from .flat import PLANE, SPACE
from .sphere import SPHERE

__all__ = ["GEOMETRIES", "Geometry"]

# Of two with the same roles, a catalogue has the first.
GEOMETRIES = {each.name: each for each in (SPHERE, PLANE, SPACE, LIGHT_CONE, LENS_PLANE)}
