"""What the rest of the package may ask of a geometry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array


@dataclass(frozen=True)
class Geometry:
    """The space that the points lie in. The methods here are those of flat space.

    Every point gets a *position* x, y, z. The straight line between two positions is their
    *distance*, which trees and kernels work with. The *span* is the way between them within the
    space itself, and rises with the distance.
    """

    name: str
    roles: tuple[str, ...]  # the columns that give a position
    dimensions: int  # of the space itself
    axes: int  # of x, y and z, how many are in use
    allows_spin: bool
    is_curved: bool = False  # the unit sphere, on which spans are angles
    period: tuple[float, ...] = ()  # the sides of a periodic box

    @property
    def of_patches(self) -> Geometry:
        """The space that the jackknife's patches divide."""
        return self

    @property
    def is_on_sky(self) -> bool:
        return self.of_patches.is_curved

    @property
    def periods(self) -> Array:
        """The period along x, y and z; infinite where there is none."""
        return np.array([*self.period, np.inf, np.inf, np.inf][:3])

    def positions(self, coordinates: Mapping[str, Array]) -> Array:
        """Return rows of x, y, z from a column for each role. Angles are in radians."""
        columns = [np.asarray(coordinates[role], float) for role in self.roles]
        return np.column_stack(columns + [np.zeros(len(columns[0]))] * (3 - len(columns)))

    def distance(self, span: Array) -> Array:
        return span

    def span(self, distance: Array) -> Array:
        return distance

    def nearest_positions(self, vectors: Array) -> Array:
        """Move some vectors, such as means of positions, back into the space."""
        return vectors

    def bearings(self, positions: Array, offsets: Array) -> Array:
        """Return the direction of each offset at each position, in the frame of spin values."""
        return np.asarray(np.arctan2(offsets[:, 1], offsets[:, 0]))
