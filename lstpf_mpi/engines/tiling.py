"""What all ranks know of the tiles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array

_LEAST_FILLING = 0.3


@dataclass(frozen=True)
class Tiling:
    dimensions: int
    patches: Array  # of each tile
    counts: Array  # [field, tile]
    boxes: Array  # [tile, minima of the coordinates or of their negatives, axis]
    patch_labels: Array
    patch_centres: Array
    patch_weights: Array  # [field, values (a contrast's data) or weights, patch]
    # On rank 0 only: some points of the survey with their patch, of each tile, and of each field.
    footprint: Array
    probes: Array
    pilots: list[Array]

    @cached_property
    def centres(self) -> Array:
        boxes = np.where(self.counts.sum(axis=0)[:, None, None] > 0, self.boxes, 0)
        return (boxes[:, 0] - boxes[:, 1]) / 2

    @cached_property
    def radii(self) -> Array:
        return np.linalg.norm(np.maximum(-self.boxes.sum(axis=1), 0), axis=1) / 2

    @cached_property
    def filled_probes(self) -> Array:
        """Tiles that the sample missed are probed at their centre."""
        return np.where(np.isnan(self.probes), self.centres[:, None], self.probes)

    @cached_property
    def filling(self) -> Array:
        """The radius of a cube as large as each tile, over that of its loose box."""
        offsets = self.filled_probes - self.filled_probes[:, :1]
        offsets -= offsets.mean(axis=1, keepdims=True)
        spreads = np.linalg.svd(offsets, compute_uv=False)[:, : self.dimensions]
        spreads /= np.sqrt(offsets.shape[1] - 1) * np.maximum(self.radii, 1e-300)[:, None]
        typical_spread = spreads.prod(axis=1) ** (1 / self.dimensions)
        return np.asarray(np.clip(np.sqrt(3 * self.dimensions) * typical_spread, _LEAST_FILLING, 1))

    @cached_property
    def sides(self) -> Array:
        """That of a square as large as each tile."""
        return np.asarray(np.maximum(np.sqrt(2) * self.radii * self.filling, 1e-9 * self.extent))

    @cached_property
    def densities(self) -> Array:
        """Points per unit area, as [field, tile]. A tile without area has none."""
        return np.asarray(self.counts / np.where(self.radii > 0, self.sides, np.inf) ** 2)

    @cached_property
    def spacings(self) -> Array:
        """The typical distance between neighbours in each field, on a surface."""
        logs = np.log(np.maximum(self.densities, 1e-300)) * (self.densities > 0)
        counts = self.counts * (self.densities > 0)
        return np.asarray(np.exp(-(counts * logs).sum(axis=1) / counts.sum(axis=1).clip(1) / 2))

    @cached_property
    def field_sizes(self) -> Array:
        return np.asarray(self.counts.sum(axis=1))

    @cached_property
    def extent(self) -> float:
        """The length across the box that holds all points."""
        return self.diagonal(self.counts.sum(axis=0) > 0)

    def diagonal(self, tiles: Array) -> float:
        """Return the length across the box that holds some tiles."""
        return float(np.linalg.norm(self.boxes[tiles].min(axis=0).sum(axis=0)))
