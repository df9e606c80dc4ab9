"""What all ranks know of the tiles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array


@dataclass(frozen=True)
class Tiling:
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

    def diagonal(self, tiles: Array) -> float:
        """Return the length across the box that holds some tiles."""
        return float(np.linalg.norm(self.boxes[tiles].min(axis=0).sum(axis=0)))
