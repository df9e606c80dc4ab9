"""Tiles: the pieces of patches that ranks own. The data alone fix them."""

import math
from dataclasses import dataclass

import numpy as np

from ..engines.cells.probing import distance_histogram
from ..support.arrays import Array
from .loops import assign_tiles, widest_axis
from .sample import PILOT_POINTS, Sample

MAX_TILES = 32768
MAX_TILE_PAIRS = 4_000_000
PROBES = 16
_SAMPLE_PER_TILE = 32


def tile_count(points: int) -> int:
    """Both the tiles and their sizes grow as the square root of the survey."""
    return max(min(round(points / min(max(2 * math.sqrt(points), 48), 32768)), MAX_TILES), 1)


def sample_size(points: int, patches: int) -> int:
    return max(32768, 64 * patches, _SAMPLE_PER_TILE * tile_count(points))


@dataclass(frozen=True)
class Cuts:
    """A k-d tree in each patch; see `assign_tiles`."""

    roots: Array
    links: Array
    thresholds: Array
    patches: Array  # of each tile

    def assign(self, points: Array, patches: Array, boxes: Array, totals: Array) -> Array:
        patches = np.ascontiguousarray(patches, np.int32)
        tiles = np.empty(len(points), np.int32)  # an array of numba's could not be resized later
        assign_tiles(points, patches, self.roots, self.links, self.thresholds, boxes, totals, tiles)
        return tiles


def cut_tiles(
    sample: Sample, patches: Array, patch_count: int, points: int, reach: float
) -> tuple[Cuts, Array]:
    """Cut the patches into tiles of near-equal counts. Also return some points of each."""
    pilot = sample.positions[:PILOT_POINTS]
    within_reach = (distance_histogram(pilot, pilot, np.array([reach**2]))[0] + 1) / len(pilot) ** 2
    wanted = min(tile_count(points), math.sqrt(1.5 * MAX_TILE_PAIRS / within_reach))
    links: list[list[int]] = []
    thresholds, tile_patches, probes = [], [], []

    def cut(members: Array, parts: int, patch: int) -> int:
        positions = sample.positions.take(members, axis=0)
        if parts > 1 and len(members) > 1:
            axis = widest_axis(positions)
            ordered = np.sort(positions[:, axis])
            threshold = ordered[len(members) * (parts // 2) // parts]
            # A wide gap in the footprint is a better place, or one tile would span it.
            gaps = np.diff(ordered)
            if gaps.max() > 0.5 * (ordered[-1] - ordered[0]) > 0:
                threshold = ordered[np.argmax(gaps)] + gaps.max() / 2
            below = positions[:, axis] < threshold
            if below.any() and not below.all():
                left = min(max(round(parts * below.mean()), 1), parts - 1)
                node = len(links)
                links.append([axis])
                thresholds.append(threshold)
                links[node] += [
                    cut(members[below], left, patch),
                    cut(members[~below], parts - left, patch),
                ]
                return node
        tile_patches.append(patch)
        probes.append(
            np.resize(positions, (PROBES, 3)) if len(members) else np.full((PROBES, 3), np.nan)
        )
        return ~(len(probes) - 1)

    order = np.argsort(patches, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(patches, minlength=patch_count))[:-1])
    roots = [
        cut(members, round(wanted * len(members) / len(patches)), patch)
        for patch, members in enumerate(groups)
    ]
    cuts = Cuts(
        np.array(roots),
        np.array(links, int).reshape(-1, 3),
        np.array(thresholds, float),
        np.array(tile_patches),
    )
    return cuts, np.array(probes)
