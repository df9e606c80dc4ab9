"""The trees of many tiles, one for each field in each tile, in flat arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.fields import IMAG, POSITION, REAL, WEIGHT, Field
from ...support.arrays import Array, resize_rows
from ..kernels import blocks, frames
from ..kernels.tables import Tables
from ..tree import proxies
from ..tree.opening import Rule
from . import kdtree

Room = tuple[Array, Array, Array]  # for one tree: its nodes, positions and values


class Forest(NamedTuple):
    """Trees laid end to end. A node's links count from the start of its own tree."""

    trees: Array  # rows of (field, tile, number of nodes, number of blocks)
    nodes: Array
    positions: Array
    values: Array

    @property
    def starts(self) -> Array:
        """Each tree's first node and first block."""
        return np.cumsum(self.trees[:, 2:], axis=0) - self.trees[:, 2:]

    def directory(self, fields: int, tiles: int) -> Array:
        """Return `starts` by field and tile; -1 where absent."""
        starts = np.full((fields, tiles, 2), -1, np.int64)
        starts[self.trees[:, 0], self.trees[:, 1]] = self.starts
        return starts


class Holding(NamedTuple):
    """The points of one field that a rank owns."""

    points: Array  # tile by tile, from the last to the first
    counts: Array  # of each tile

    def tiles(self, *, release: bool) -> Iterator[Array]:
        """Yield a copy of each tile that has points, and perhaps give up its memory."""
        stop = len(self.points)
        for count in self.counts[self.counts > 0]:
            rows, stop = self.points[stop - count : stop].copy(), stop - count
            if release:
                resize_rows(self.points, stop)
            yield rows


@dataclass(frozen=True)
class Style:
    """How points become blocks; the same on every rank."""

    geometry: str
    lanes: int
    single: bool
    rotation: Array | None
    length_scale: float
    # Per field, the powers of two that bring its weights and values near 1.
    weight_scales: Array
    value_scales: Array

    @property
    def axes(self) -> int:
        """How many a tile's chart has."""
        return 3 if self.geometry == "space" else 2

    def empty_forest(self, trees: Array) -> Forest:
        node_count, block_count = trees[:, 2:].sum(axis=0)
        real = np.float32 if self.single else np.float64
        return Forest(
            trees,
            np.zeros(node_count, blocks.NODE),
            blocks.aligned_zeros((block_count, 3, self.lanes), np.float64),
            blocks.aligned_zeros((block_count, blocks.VALUE_ROWS, self.lanes), real),
        )

    def place(self, points: Array, spin: int = 0) -> None:
        """Move some points to the forest's frame, in place."""
        if self.length_scale != 1:
            points[:, POSITION] *= self.length_scale
        if self.rotation is not None:
            frames.turn(points, self.rotation, spin)


class Method(NamedTuple):
    """How the pairs are summed: exactly, or by the tree if there is a rule."""

    style: Style
    tables: Tables
    rule: Rule | None


def _grow(
    points: Array, field: Field, style: Style, halving: proxies.Halving | None, room: Room
) -> int:
    """Build one tree at the start of the arrays, and return its number of blocks."""
    nodes, positions, values = room
    on_sphere, is_contrast = style.geometry == "sphere", field.kind == "contrast"
    spin = field.spin if on_sphere else 0
    if on_sphere:
        coordinates, centre = kdtree.chart(points)
    else:
        coordinates, centre = points[:, : style.axes].T.copy(), (0.0, 0.0, 1.0)
    order, spans = kdtree.split(points, coordinates, style.lanes)
    kdtree.fill_leaves(points, order, is_contrast, spin, positions, values)
    kdtree.describe_nodes(spans, positions, nodes)
    leaves = int(nodes[0]["leaves"])
    if halving is None:
        return leaves
    chart = coordinates.take(order, axis=1), proxies.chart_phases(positions[:leaves], centre, spin)
    return proxies.add_proxies(*chart, centre, on_sphere, is_contrast, halving, *room)


def grow_forest(
    fields: Sequence[Field], holdings: Sequence[Holding], style: Style, *, release: bool = False
) -> Forest:
    """Build every tile's trees. To ``release`` the holdings empties them along the way."""
    counts = np.array([holding.counts for holding in holdings])
    field_numbers, tiles = np.nonzero(counts)
    leaves = -(-counts[field_numbers, tiles] // style.lanes)
    halving = proxies.make_halving(style.axes) if style.lanes == blocks.TREE_LANES else None
    most_blocks = leaves if halving is None else 2 * leaves
    trees = np.column_stack([field_numbers, tiles, 2 * leaves - 1, most_blocks])
    forest = style.empty_forest(trees)
    node = block = 0
    by_tile = (rows for each in holdings for rows in each.tiles(release=release))
    for tree, rows in zip(trees, by_tile, strict=True):
        field, _, node_count, _ = tree
        style.place(rows, fields[field].spin)
        rows[:, WEIGHT] *= style.weight_scales[field]
        for column in (REAL, IMAG):
            rows[:, column] *= style.value_scales[field]
        nodes = forest.nodes[node : node + node_count]
        room = nodes, forest.positions[block:], forest.values[block:]
        tree[3] = _grow(rows, fields[field], style, halving, room)
        node, block = node + node_count, block + tree[3]
    return Forest(trees, forest.nodes, forest.positions[:block], forest.values[:block])
