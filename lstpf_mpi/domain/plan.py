"""Which tile pairs must be summed, what each costs, and which rank takes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engines.cells import probing as planning
from ..engines.kernels import blocks
from ..model.intervals import Intervals
from ..support.arrays import Array
from .decomposition import Tiling
from .patches.placing import bisect
from .tiles import PROBES

_WALK_OVERHEAD = 4000.0  # the cost of any pair of trees, in pairs of points

FieldPairs = Sequence[tuple[int, int]]  # the numbers of the fields in each pairing


@dataclass(frozen=True)
class Plan:
    owners: Array  # the rank of each tile
    tile_pairs: Array
    costs: Array
    workers: Array  # the rank of each tile pair: one of its two owners

    def loads(self, ranks: int) -> Array:
        return np.bincount(self.workers, self.costs, ranks)

    def imports(self) -> Array:
        """Return rows of (rank, a foreign tile that it needs, the own tile that needs it)."""
        foreign = self.owners[self.tile_pairs] != self.workers[:, None]
        tasks, side = np.nonzero(foreign)
        return np.column_stack(
            [self.workers[tasks], self.tile_pairs[tasks, side], self.tile_pairs[tasks, 1 - side]]
        )


def neighbouring_tiles(tiling: Tiling, reach: float) -> Array:
    """List the tile pairs that can hold a pair of points. Takes n log n steps for n tiles."""
    leaves = 1 << (len(tiling.lows) - 1).bit_length()
    tree = np.full((2 * leaves, 2, 3), np.inf)
    tree[leaves : leaves + len(tiling.lows)] = tiling.lows
    while leaves := leaves // 2:
        tree[leaves : 2 * leaves] = np.minimum(
            tree[2 * leaves : 4 * leaves : 2], tree[2 * leaves + 1 : 4 * leaves : 2]
        )
    reach = reach * (1 + 1e-9) + 1e-15
    pairs = np.empty(
        (planning.list_neighbours(tree, reach, np.empty((0, 2), np.int32)), 2), np.int32
    )
    planning.list_neighbours(tree, reach, pairs)
    return pairs


def leaf_radii(tiling: Tiling, lanes: int, dimensions: int) -> Array:
    per_field = tiling.counts.sum(axis=0) / np.maximum(np.count_nonzero(tiling.counts, axis=0), 1)
    return tiling.radii * np.minimum(lanes / np.maximum(per_field, 1), 1) ** (1 / dimensions)


def _filling(probes: Array, radii: Array, dimensions: int) -> Array:
    """Return the radius of a cube as large as each tile, over that of its loose box."""
    offsets = probes - probes[:, :1]
    offsets -= offsets.mean(axis=1, keepdims=True)
    spreads = np.linalg.svd(offsets, compute_uv=False)[:, :dimensions] / np.sqrt(PROBES - 1)
    spreads /= np.maximum(radii, 1e-300)[:, None]
    return np.clip(np.sqrt(3 * dimensions) * spreads.prod(axis=1) ** (1 / dimensions), 0.3, 1.0)


def estimate_work(
    tiling: Tiling,
    tile_pairs: Array,
    field_pairs: FieldPairs,
    intervals: Intervals,
    cell_limits: Array | None,
) -> tuple[Array, Array]:
    """Return each tile pair's pairs in range, and the pairs that the kernel will evaluate."""
    counts = tiling.counts.astype(float)
    partners = np.zeros_like(counts)
    for first, second in field_pairs:
        partners[first] += counts[second]
        if first != second:
            partners[second] += counts[first]
    a, b = tile_pairs.T
    every = sum(
        own[a] * others[b] for own, others in zip(counts, partners, strict=True)
    ) * np.where(a == b, 0.5, 1)

    # Tiles that the sample missed are probed at their centre.
    probes = np.where(np.isnan(tiling.probes), tiling.centres[:, None], tiling.probes)
    lanes = blocks.EXACT_LANES if cell_limits is None else blocks.TREE_LANES
    floor = 1e-12 * intervals.reach
    leaves = leaf_radii(tiling, lanes, intervals.dimensions)
    leaves *= _filling(probes, tiling.radii, intervals.dimensions)
    cells = np.column_stack([np.maximum([leaves, tiling.radii], floor).T, tiling.centres]).copy()
    limits = np.zeros((0, 3)) if cell_limits is None else cell_limits
    ends = intervals.distance(intervals.edges[[0, -1]])
    in_range, evaluated = planning.probe_pairs(
        tile_pairs, probes, cells, limits, ends, intervals.dimensions
    ).T
    return every * in_range, every * evaluated + _WALK_OVERHEAD * len(field_pairs)


def make_plan(tiling: Tiling, tile_pairs: Array, costs: Array, ranks: int) -> Plan:
    tiles = len(tiling.patches)
    tile_costs = sum(np.bincount(side, costs / 2, tiles) for side in tile_pairs.T)
    # Each point also costs a tree, and spreads the memory when few pairs are left.
    owners = bisect(tiling.centres, tile_costs + 30.0 * tiling.counts.sum(axis=0), ranks).astype(
        np.int32
    )
    return share_out(owners, tile_pairs, costs, ranks)


def share_out(owners: Array, tile_pairs: Array, costs: Array, ranks: int) -> Plan:
    """Give each tile pair to one of its two owners, for small halos and even loads."""
    both = owners[tile_pairs]
    shared = np.flatnonzero(both[:, 0] != both[:, 1])
    # The tile with more foreign partners is nearer the border, and the one to send.
    partners = np.bincount(tile_pairs[shared].ravel(), minlength=len(owners))[tile_pairs[shared]]
    preference = (partners[:, 0] - partners[:, 1]) / partners.sum(axis=1)
    workers = both[:, 0].copy()
    workers[shared] = both[shared, (preference > 0).astype(int)]
    if len(shared):
        order = shared[np.argsort(np.abs(preference), kind="stable")]
        planning.even_out(both, costs, order, workers, np.bincount(workers, costs, ranks))
    return Plan(owners, tile_pairs, costs, workers)
