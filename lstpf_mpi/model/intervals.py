"""The intervals of separation, and the coordinates used along them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array, frozen
from ..support.errors import InputError
from .geometry import Geometry

RADIANS_PER = {
    "arcsec": math.pi / 648000,
    "arcmin": math.pi / 10800,
    "deg": math.pi / 180,
    "hour": math.pi / 12,
    "rad": 1.0,
}
MAX_INTERVALS = 20_000
# Rounding of the positions can shorten a distance by this much: a share of it in flat
# coordinates that are up to 100,000 times larger, and a chord on the unit sphere.
_FLAT_ROUNDING = 2e-11
_SPHERE_ROUNDING = 3e-15


def unit_name(spelling: str) -> str | None:
    """Return the key of RADIANS_PER that a spelling means, if any."""
    word = spelling.strip().lower()
    for name, others in (
        ("arcsec", ("arcsecond", "asec")),
        ("arcmin", ("arcminute", "amin")),
        ("deg", ("degree", "d")),
        ("hour", ("h", "hr", "hourangle")),
        ("rad", ("radian",)),
    ):
        if {word, word.removesuffix("s")} & {name, *others}:
            return name
    return None


def _tidied(edges: Array) -> Array:
    """Return the edges with each that is a short decimal but for rounding set to that decimal."""
    short = np.array([float(f"{edge:.10g}") for edge in edges])
    return np.where(np.abs(short - edges) <= 4e-15 * edges, short, edges)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Edges of separation, each interval closed below and open above.

    Three measures of a pair appear in the code. ``sep`` is what the user
    sees. ``distance`` is the straight line between the points, on the unit
    sphere the chord. ``t`` is the coordinate in which the basis is polynomial,
    and ``u`` is ``t`` rescaled to [0, 1) within one interval.
    """

    edges: Array
    geometry: Geometry
    spacing: str
    metric: str  # arc or chord; off the sphere always chord
    units: str  # empty if positions are not angles
    whole_reach: float = 0.0  # if these are only a band of a run's intervals, the `reach` of those
    is_projected: bool = False  # whether separations are those across the line of sight

    def __post_init__(self) -> None:
        edges = frozen(np.array(self.edges, dtype=float))
        object.__setattr__(self, "edges", edges)
        if self.geometry.is_curved and edges[-1] * RADIANS_PER[self.units] > math.pi * (1 + 1e-12):
            raise InputError(f"max_sep is {edges[-1]:g} {self.units}, which is more than 180 deg")
        if np.any(np.diff(self.distance(edges)) <= 1e-12 * self.distance(edges[1:])):
            raise InputError("the intervals are too narrow to tell their edges apart")

    def __len__(self) -> int:
        return len(self.edges) - 1

    def divided(self, count: int) -> Intervals:
        """Return the same range, cut evenly in ``t``."""
        low, high = self.edges[[0, -1]]
        if self.spacing == "linear" and not (self.geometry.is_curved and self.metric == "chord"):
            edges = np.linspace(low, high, count + 1)
        else:
            edges = self.sep(np.linspace(self.t(low), self.t(high), count + 1))
        edges = _tidied(edges)
        edges[[0, -1]] = low, high
        return replace(self, edges=edges)

    @property
    def reach(self) -> float:
        """The distance of the last edge."""
        return float(self.distance(self.edges[-1]))

    @property
    def thresholds(self) -> Array:
        """The distances at which the intervals begin, and the last ends.

        They are a shade below the edges, so that rounding cannot put a pair on an edge below it.
        """
        distances = self.distance(self.edges)
        margin = _SPHERE_ROUNDING if self.geometry.is_curved else _FLAT_ROUNDING * distances
        return distances - np.minimum(margin, 1e-6 * distances)

    @property
    def centres(self) -> Array:
        """The separations halfway, in ``t``, between the edges."""
        return self.sep_within(np.array([0.5]))[:, 0]

    @property
    def _unit(self) -> float:
        """The span of one unit of separation."""
        return RADIANS_PER[self.units] if self.geometry.is_curved else 1.0

    def distance(self, sep: ArrayLike) -> Array:
        return self.geometry.distance(np.asarray(sep, dtype=float) * self._unit)

    def sep_at_distance(self, distance: ArrayLike) -> Array:
        return self.geometry.span(np.asarray(distance, dtype=float)) / self._unit

    def length(self, sep: ArrayLike) -> Array:
        """Return the metric's measure of a separation, in radians on the sphere."""
        if self.metric == "arc":
            return np.asarray(sep, dtype=float) * self._unit
        return self.distance(sep)

    def t(self, sep: ArrayLike) -> Array:
        fraction = self.length(sep) / self.length(self.edges[-1])
        return np.log(fraction) if self.spacing == "log" else fraction

    def sep(self, t: ArrayLike) -> Array:
        fraction = np.exp(t) if self.spacing == "log" else np.asarray(t)
        if self.metric == "arc":
            return fraction * self.edges[-1]
        return self.sep_at_distance(fraction * self.reach)

    def sep_within(self, u: Array) -> Array:
        """Return the separations at local coordinates ``u``, one row per interval."""
        t = self.t(self.edges)
        return self.sep(t[:-1, None] + np.diff(t)[:, None] * u)

    def locate(self, sep: Array) -> tuple[Array, Array]:
        """Return the interval and local coordinate of separations in the closed range."""
        index = np.clip(
            np.searchsorted(self.thresholds, self.distance(sep), side="right") - 1, 0, len(self) - 1
        )
        t = self.t(self.edges)
        return index, (self.t(sep) - t[index]) / np.diff(t)[index]

    def describe(self, sep: float) -> str:
        return f"{sep:.5g} {self.units}".strip()
