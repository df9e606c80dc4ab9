"""Panels: groups of neighbouring tiles in one patch, which share a chart and its grids."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.geometry import Geometry
from ...support.arrays import Array
from ..tiling import Tiling

_DIVISIONS = (1, 1.3, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # of the widest patch's side


@dataclass(frozen=True)
class Partition:
    """All tiles that have points, in panels."""

    tiles: Array  # panel after panel
    starts: Array  # of each panel among those, and the end
    # Estimates for each panel:
    sides: Array  # of a square that holds it
    counts: Array  # [field, panel]
    is_whole_patch: Array

    def __len__(self) -> int:
        return len(self.sides)

    def members(self, panel: int) -> Array:
        return self.tiles[self.starts[panel] : self.starts[panel + 1]]

    @cached_property
    def typical_radius(self) -> float:
        """That of a disc with the mean fourth power of the radius, which sets a chart's error."""
        return float(
            np.average((self.sides / np.sqrt(np.pi)) ** 4, weights=self.counts.sum(axis=0)) ** 0.25
        )


def _places_in_patches(centres: Array, patches: Array, geometry: Geometry) -> Array:
    """Return the tiles' centres in a chart of each patch that never shortens a distance."""
    if not geometry.is_curved:
        return centres[:, :2]
    middles = np.column_stack([np.bincount(patches, column) for column in centres.T])
    middles = geometry.nearest_positions(middles)[patches]
    east = np.cross(np.eye(3)[np.argmin(np.abs(middles), axis=1)], middles)
    east = east / np.linalg.norm(east, axis=1, keepdims=True)
    x, y, z = ((centres * axis).sum(axis=1) for axis in (east, np.cross(middles, east), middles))
    angles = np.arctan2(np.hypot(x, y), z)
    return np.column_stack([x, y]) * (angles / np.maximum(np.hypot(x, y), 1e-300))[:, None]


def _bounds(places: Array, starts: Array, margins: Array) -> tuple[Array, Array]:
    return (
        np.minimum.reduceat(places - margins, starts[:-1]),
        np.maximum.reduceat(places + margins, starts[:-1]),
    )


def _runs(labels: Array) -> Array:
    return np.r_[0, np.flatnonzero(np.diff(labels)) + 1, len(labels)]


def partitions(tiling: Tiling, geometry: Geometry) -> list[Partition]:
    """Cut each patch into even rows and columns, ever more finely. Lengths are distances."""
    tiles = np.flatnonzero(tiling.counts.any(axis=0))
    patches, margins = tiling.patches[tiles], tiling.sides[tiles, None] / 2
    places = _places_in_patches(tiling.centres[tiles], patches, geometry)
    patch_starts = _runs(patches)
    lowest, highest = (
        np.repeat(x, np.diff(patch_starts), axis=0) for x in _bounds(places, patch_starts, margins)
    )
    extents = np.maximum(highest - lowest, 1e-300)

    found: list[Partition] = []
    for division in _DIVISIONS:
        parts = np.ceil(extents / extents.max() * division * (1 - 1e-9))
        x, y = np.minimum((places - lowest) / extents * parts, parts - 1).astype(int).T
        labels = (patches * _DIVISIONS[-1] + x) * _DIVISIONS[-1] + y
        order = np.argsort(labels, kind="stable")
        starts = _runs(labels[order])
        low, high = _bounds(places[order], starts, margins[order])
        counts = np.add.reduceat(tiling.counts[:, tiles[order]], starts[:-1], axis=1)
        is_whole = np.bincount(patches)[patches[order][starts[:-1]]] == np.diff(starts)
        if not found or len(starts) > len(found[-1].starts):
            found.append(
                Partition(tiles[order], starts, (high - low).max(axis=1), counts, is_whole)
            )
        if len(starts) > len(tiles) / 2:
            break
    return found
