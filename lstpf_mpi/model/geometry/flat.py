"""Flat space, in two dimensions and in three."""

from .base import Geometry

PLANE = Geometry("plane", roles=("x", "y"), dimensions=2, axes=2, allows_spin=True)
SPACE = Geometry("space", roles=("x", "y", "z"), dimensions=3, axes=3, allows_spin=False)
