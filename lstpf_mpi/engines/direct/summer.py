"""Summing one group of pairings over tile pairs, sheet by sheet."""

from typing import NamedTuple

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, compiled
from ...support.arrays import Array, aligned_zeros
from ..kernels import tables
from ..sheets.charts import LANES, POINT_NUMBERS, Projector, chart_frame, project
from ..sheets.groups import Group
from ..sheets.summer import GroupSummer, Share
from ..walking import WalkingEngine
from . import batch, kernel, leaf
from .arguments import BUNCH, BUNCH_LIMIT, LEAF_LIMIT, LISTS
from .box import SLACK
from .limits import RingLimits
from .moments import needs_u
from .sorting import Leaves, Strips, sort_in_leaves, sort_in_strips

_BLOCKS_PER_SHEET = 4096  # for the CPU's caches; a single tile may have more


class TileCharts(NamedTuple):
    centres: Array
    areas: Array
    limits: RingLimits


def _edge_table(engine: WalkingEngine, limits: RingLimits | None) -> Array:
    """The kernel fills in the rest."""
    table = np.zeros((len(engine.band) + 1, leaf.EDGE_COLUMNS), np.float32)
    column = tables.SPAN_SQUARED if engine.intervals.geometry.is_curved else tables.EDGE
    table[:, leaf.SQUARE] = engine.method.tables.slots[1:-1, column]
    if limits:
        table[:-1, LEAF_LIMIT:] = np.transpose(limits)[engine.band.chosen] ** 2
    return table


@compiled
def _call(
    function: int,
    arguments: Array,
    own: tuple[Array, Leaves],
    other: tuple[Array, Strips],
    scratch: tuple[Array, Array, Array],
) -> None:
    request, leaves, strips = arguments[0], own[1], other[1]
    request["own_points"], request["own_order"] = address(own[0], 0), address(leaves.order, 0)
    request["leaf_count"], request["floors"] = len(leaves.floors), address(leaves.floors, 0)
    request["points"], request["order"] = address(other[0], 0), address(strips.order, 0)
    request["blank"] = other[0].size - POINT_NUMBERS
    request["places"], request["starts"] = address(strips.places, 0), address(strips.starts, 0)
    request["columns"], request["column_pitch"] = address(strips.columns, 0), len(strips.order)
    request["left"], request["bottom"] = strips.box[0], strips.box[1]
    request["strips"], request["bins"] = strips.strips, strips.bins
    request["height"], request["width"] = strips.height, strips.width
    request["lists"], request["list_length"] = address(scratch[0], 0), scratch[0].shape[1]
    request["runs"], request["edges"] = address(scratch[1], 0), address(scratch[2], 0)
    call_emitted(function, arguments)


@compiled
def _sum_tile(
    kernel_call: tuple[int, Array],
    ends: tuple[Projector, Projector],
    frame: Array,
    sheets: Array,
    tiles: Array,
    areas: Array,
    lengths: tuple[Array, float],
    totals: Array,
) -> None:
    """Sum the first tile with sheets of the others, which are rows of (start, stop, key, self)."""
    (function, arguments), (true_edges, curvature) = kernel_call, lengths
    own, request = project(ends[0], tiles[:1], frame), arguments[0]
    request["own_blank"], request["twin_rows"] = (
        len(own) - 1,
        (len(own) - 1) // request["twin_count"],
    )
    leaves = sort_in_leaves(own, request["twin_rows"], areas[tiles[0]], true_edges[-2, BUNCH_LIMIT])
    # The chart lengthens a pair at r from its centre by r**2 / 12 on average.
    edges = true_edges.copy()
    for number in range(len(edges)):
        edges[number, leaf.SQUARE] *= 1 + curvature * leaves.mean_square / 6
    reach = np.sqrt(edges[-1, leaf.SQUARE]) * (1 + SLACK)
    for number in range(len(sheets)):
        members, is_self = tiles[sheets[number, 0] : sheets[number, 1]], sheets[number, 3]
        points, area = own if is_self else project(ends[1], members, frame), 0.0
        for tile in members:
            area += areas[tile]
        strips = sort_in_strips(points, leaves.box, reach, request["field_count"], area)
        if strips.size:
            request["is_self"], request["sums"] = is_self, address(totals, sheets[number, 2])
            lists = np.empty((LISTS, strips.size + batch.BATCH), np.float32)
            scratch = lists, np.empty((2 * strips.strips + 1, 2), np.int64), edges
            _call(function, arguments, (own, leaves), (points, strips), scratch)


class DirectSummer(GroupSummer):
    def __init__(
        self, engine: WalkingEngine, group: Group, runs: Array, charts: TileCharts
    ) -> None:
        super().__init__(engine, engine.band, engine.values_only, group, runs)
        self.charts, self.edges = (
            charts,
            _edge_table(engine, None if needs_u(self.variant) else charts.limits),
        )
        sets = len(engine.band) + (1 + len(group.seconds)) * BUNCH
        self._lane_sums = aligned_zeros((sets, leaf.MOST_SUMS, LANES), np.float32)
        self._staged = aligned_zeros((batch.STAGED_NUMBERS,), np.float32)
        twins = group.twin_count(engine.twins)
        self.is_mixed = twins < len(group.firsts)
        self._bunch_columns = aligned_zeros((BUNCH, twins, POINT_NUMBERS, LANES), np.float32)
        self.arguments = leaf.DirectArguments.filled(
            twin_count=twins,
            bunch_columns=self._bunch_columns,
            interval_count=len(engine.band),
            field_count=len(group.seconds),
            lane_sums=self._lane_sums,
            staged=self._staged,
        )

    def shares(self) -> list[Share]:
        return [
            (n, *moment, 1.0)
            for n, moment in enumerate(
                leaf.moments_of(self.variant.pairing, self.variant.values_only)
            )
        ]

    def sum_pairs(self, tile_pairs: Array, keys: Array) -> tuple[Array, int]:
        fields, is_curved = self.group[-2:], self.variant.geometry.is_curved
        shape = keys.max() + 1, *map(len, fields), len(self.band), leaf.row_length(self.variant)
        totals, (own, other) = aligned_zeros(shape, np.float64), tile_pairs.T
        is_self = (own == other) & self.group.is_symmetric
        filled = np.cumsum(self.other_blocks[other])
        fills = (filled - filled[np.searchsorted(own, own)]) // _BLOCKS_PER_SHEET
        starts = np.flatnonzero(np.diff([own, keys, is_self, fills], prepend=-1).any(axis=0))
        sheets = np.column_stack(
            [starts, np.r_[starts[1:], len(own)], keys[starts], is_self[starts]]
        )
        call = kernel.compile_direct(self.variant, self.is_mixed).address, self.arguments
        self.arguments["passes"] = 0
        for of_tile in np.split(sheets, np.flatnonzero(np.diff(own[starts])) + 1):
            first, stop = of_tile[0, 0], of_tile[-1, 1]
            _sum_tile(
                call,
                (self.own, self.other),
                chart_frame(self.charts.centres[own[first]], is_curved),
                of_tile - [first - 1, first - 1, 0, 0],
                np.append(own[first], other[first:stop]),
                self.charts.areas,
                (self.edges, float(is_curved)),
                totals,
            )
        return totals, int(self.arguments["passes"][0]) * LANES
