"""The trees of many tiles, one for each field in each tile, in flat arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.fields import IMAG, POINT_COLUMNS, POSITION, REAL, WEIGHT, Field
from ...model.geometry import Geometry
from ...support import huge_pages
from ...support.arrays import Array, aligned_zeros, resize_rows
from ..kernels import blocks, frames
from . import kdtree

FIELD, TILE, NODE_COUNT, BLOCK_COUNT = range(4)  # the columns of `Forest.trees`
NO_TREES = np.zeros((0, 4), np.int64)
_RELEASED_AT_ONCE = 1 << 16  # points
_ALLOCATED_AT_ONCE = 1 << 14  # blocks


class Forest(NamedTuple):
    """Trees laid end to end. A node's links count from the start of its own tree."""

    trees: Array
    nodes: Array
    positions: Array
    values: Array

    @property
    def starts(self) -> Array:
        """Each tree's first node and first block."""
        sizes = self.trees[:, NODE_COUNT:]
        return np.cumsum(sizes, axis=0) - sizes

    def directory(self, fields: int, tiles: int) -> Array:
        """Return `starts` by field and tile; -1 where absent."""
        starts = np.full((fields, tiles, 2), -1, np.int64)
        starts[self.trees[:, FIELD], self.trees[:, TILE]] = self.starts
        return starts

    def views(self, tiles: Sequence[int]) -> list[Forest]:
        """Return some tiles' trees without a copy, as a forest for each run of them."""
        is_chosen = np.isin(self.trees[:, TILE], tiles)
        runs = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2)
        return self.pieces(runs)

    def pieces(self, runs: Array) -> list[Forest]:
        """Return a view of the trees from each first to each end."""
        before = np.cumsum(np.pad(self.trees[:, NODE_COUNT:], ((1, 0), (0, 0))), axis=0)
        return [
            Forest(self.trees[a:b], self.nodes[n:m], self.positions[i:j], self.values[i:j])
            for (a, b), ((n, i), (m, j)) in zip(runs.tolist(), before[runs].tolist(), strict=True)
        ]

    def allocate_shared(self) -> None:
        """Get the pages of a blank forest in shared memory."""
        for array in self[1:]:
            huge_pages.allocate_shared(array)


class OwnedPoints(NamedTuple):
    """The points of one field in the tiles that a rank owns."""

    points: Array  # tile by tile, from the last to the first
    counts: Array  # of each tile

    def tiles(self, *, release: bool) -> Iterator[Array]:
        """Yield a copy of each tile that has points, and perhaps give up its memory."""
        stop = len(self.points)
        for count in self.counts[self.counts > 0]:
            rows, stop = self.points[stop - count : stop].copy(), stop - count
            if release and (len(self.points) - stop > _RELEASED_AT_ONCE or not stop):
                resize_rows(self.points, stop)
            yield rows


@dataclass(frozen=True)
class BlockFormat:
    """How points become blocks; the same on every rank."""

    geometry: Geometry
    lanes: int  # points in a block
    single: bool  # whether values are in single precision
    rotation: Array | None  # of the sphere, to keep its poles clear of points
    length_scale: float
    # Per field, the powers of two that bring its weights and values near 1.
    weight_scales: Array
    value_scales: Array
    position_rows: int = 3  # a fourth holds the points' depths

    @property
    def bytes_per_point(self) -> float:
        values = blocks.VALUE_ROWS * (4 if self.single else 8)
        return self.position_rows * 8 + values + 2 * blocks.NODE.itemsize / self.lanes

    def tree_sizes(self, counts: Array, has_proxies: bool) -> Array:
        """Return the `Forest.trees` with room for some points, counted by field and tile."""
        fields, tiles = np.nonzero(counts)
        leaves = -(-counts[fields, tiles] // self.lanes)
        return np.column_stack([fields, tiles, 2 * leaves - 1, (1 + has_proxies) * leaves])

    def empty_forest(
        self, trees: Array = NO_TREES, zeros: Callable[..., Array] = aligned_zeros
    ) -> Forest:
        node_count, block_count = trees[:, NODE_COUNT:].sum(axis=0)
        real = np.float32 if self.single else np.float64
        return Forest(
            trees,
            zeros((node_count,), blocks.NODE),
            zeros((block_count, self.position_rows, self.lanes), np.float64),
            zeros((block_count, blocks.VALUE_ROWS, self.lanes), real),
        )

    def place(self, points: Array, spin: int = 0) -> None:
        """Move some points to the forest's frame, in place."""
        if self.length_scale != 1:
            points[:, POSITION] *= self.length_scale
        if self.rotation is not None:
            frames.turn(points, self.rotation, spin)

    def placed(self, positions: Array) -> Array:
        """Return some positions in the forest's frame."""
        points = np.pad(positions, ((0, 0), (0, POINT_COLUMNS - 3)))
        self.place(points)
        return points[:, POSITION]


class NewTree(NamedTuple):
    """A tree that has only its leaves so far, with room after them for as many more blocks."""

    field: Field
    coordinates: Array  # [axis, point in the leaves' order], in a flat chart of the tile
    centre: frames.Vector  # of that chart
    nodes: Array
    positions: Array
    values: Array


AddProxies = Callable[[NewTree], int]  # returns the tree's number of blocks


def _grow_tree(
    points: Array, field: Field, geometry: Geometry, add_proxies: AddProxies | None, room: Forest
) -> int:
    """Build one tree at the start of some arrays, and return its number of blocks."""
    _, nodes, positions, values = room
    if geometry.is_on_sky and geometry.dimensions == 2:
        coordinates, centre = kdtree.chart(points)
    else:
        coordinates, centre = points[:, : max(geometry.axes, 2)].T.copy(), (0.0, 0.0, 1.0)
    order, spans = kdtree.split(points, coordinates, positions.shape[2])
    sphere_spin = field.spin * geometry.is_curved
    kdtree.fill_leaves(points, order, field.has_randoms, sphere_spin, positions, values)
    kdtree.describe_nodes(spans, positions, nodes)
    if add_proxies is None:
        return int(nodes[0]["leaves"])
    return add_proxies(NewTree(field, coordinates.take(order, axis=1), centre, *room[1:]))


def _allocating(room: Forest) -> Iterator[Array]:
    """Yield the trees, and get their memory a little ahead, so that the points' can be reused."""
    firsts = np.flatnonzero(np.diff(room.starts[:, 1] // _ALLOCATED_AT_ONCE, prepend=-1))
    for piece in room.pieces(np.column_stack([firsts, np.r_[firsts, len(room.trees)][1:]])):
        piece.allocate_shared()
        yield from piece.trees


def grow_forest(
    fields: Sequence[Field],
    owned: Sequence[OwnedPoints],
    block_format: BlockFormat,
    add_proxies: AddProxies | None = None,
    *,
    release: bool = False,
    room: Forest | None = None,
) -> Forest:
    """Build every tile's trees. To ``release`` the points frees them along the way.

    A ``room`` is shared memory, of `BlockFormat.tree_sizes`. There, trees keep their spare blocks.
    """
    counts = np.array([each.counts for each in owned])
    forest = room or block_format.empty_forest(block_format.tree_sizes(counts, bool(add_proxies)))
    node = block = 0
    by_tile = (rows for each in owned for rows in each.tiles(release=release))
    for tree, rows in zip(_allocating(room) if room else forest.trees, by_tile, strict=True):
        number, node_count = tree[FIELD], tree[NODE_COUNT]
        block_format.place(rows, fields[number].spin)
        rows[:, WEIGHT] *= block_format.weight_scales[number]
        for column in (REAL, IMAG):
            rows[:, column] *= block_format.value_scales[number]
        nodes = forest.nodes[node : node + node_count]
        rest = Forest(tree, nodes, forest.positions[block:], forest.values[block:])
        block_count = _grow_tree(rows, fields[number], block_format.geometry, add_proxies, rest)
        if room is None:
            tree[BLOCK_COUNT] = block_count
        node, block = node + node_count, block + tree[BLOCK_COUNT]
    return forest._replace(positions=forest.positions[:block], values=forest.values[:block])
