"""The trees of many tiles, one for each field in each tile, in flat arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fields import IMAG, POSITION, REAL, WEIGHT, Field
from . import blocks, frames, kdtree, proxies
from .opening import Rule
from .tables import Tables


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

    points: Array
    order: Array  # sorts them by tile
    counts: Array  # of each tile

    def tiles(self) -> Iterator[Array]:
        """Yield a copy of each tile that has points, in an order that the points alone decide."""
        for count, stop in zip(self.counts, np.cumsum(self.counts), strict=True):
            if count:
                rows = self.points.take(self.order[stop - count : stop], axis=0)
                rows = rows.take(np.argsort(rows[:, 0].copy()), axis=0)
                yield (
                    rows[np.lexsort(rows.T[::-1])] if np.any(rows[1:, 0] == rows[:-1, 0]) else rows
                )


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

    def empty_forest(self, trees: Array) -> Forest:
        node_count, block_count = trees[:, 2:].sum(axis=0)
        real = np.float32 if self.single else np.float64
        return Forest(
            trees,
            np.zeros(node_count, blocks.NODE),
            blocks.aligned_zeros((block_count, 3, self.lanes), np.float64),
            blocks.aligned_zeros((block_count, blocks.VALUE_ROWS, self.lanes), real),
        )

    def place(self, points: Array, spin: int = 0) -> Array:
        """Move some points to the forest's frame, in place."""
        if self.length_scale != 1:
            points[:, POSITION] *= self.length_scale
        if self.rotation is not None:
            frames.turn(points, self.rotation, spin)
        return points


class Method(NamedTuple):
    """How the pairs are summed: exactly, or by the tree if there is a rule."""

    style: Style
    tables: Tables
    rule: Rule | None


def _grow(
    points: Array, field: Field, style: Style, nodes: Array, positions: Array, values: Array
) -> int:
    """Build one tree at the start of the arrays, and return its number of blocks."""
    on_sphere, is_contrast = style.geometry == "sphere", field.kind == "contrast"
    spin = field.spin if on_sphere else 0
    axes, layers = (3, 4) if style.geometry == "space" else (2, 1)
    coordinates, centre = kdtree.chart(points, on_sphere)
    order, spans, boxes = tree = kdtree.split(coordinates, axes, style.lanes)
    kdtree.fill_leaves(points, order, is_contrast, spin, positions, values)
    kdtree.describe_nodes(spans, positions, nodes)
    if style.lanes == blocks.EXACT_LANES:
        return int(nodes[0]["block_count"])
    rows = blocks.aligned_zeros((len(nodes), layers, blocks.TOTALS, style.lanes), np.float64)
    proxies.gather(coordinates, centre, tree, nodes, spin, positions, values, proxies.SHARES, rows)
    return proxies.store(
        rows, boxes, centre, nodes, on_sphere, is_contrast, spin, positions, values
    )


def grow_forest(fields: Sequence[Field], holdings: Sequence[Holding], style: Style) -> Forest:
    counts = np.array([holding.counts for holding in holdings])
    field_numbers, tiles = np.nonzero(counts)
    leaves = -(-counts[field_numbers, tiles] // style.lanes)
    most_blocks = leaves if style.lanes == blocks.EXACT_LANES else 2 * leaves
    trees = np.column_stack([field_numbers, tiles, 2 * leaves - 1, most_blocks])
    forest = style.empty_forest(trees)
    node = block = 0
    for tree, rows in zip(trees, (rows for each in holdings for rows in each.tiles()), strict=True):
        field, _, node_count, _ = tree
        style.place(rows, fields[field].spin)
        rows[:, WEIGHT] *= style.weight_scales[field]
        for column in (REAL, IMAG):
            rows[:, column] *= style.value_scales[field]
        nodes = forest.nodes[node : node + node_count]
        tree[3] = _grow(
            rows, fields[field], style, nodes, forest.positions[block:], forest.values[block:]
        )
        node, block = node + node_count, block + tree[3]
    return Forest(trees, forest.nodes, forest.positions[:block], forest.values[:block])
