"""Summing one group of pairings over tile pairs, sheet by sheet."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...support.arrays import Array
from ..cells.summer import unscaling
from ..kernels import tables
from ..kernels.blocks import aligned_zeros
from ..kernels.frames import FRAME_NUMBERS
from ..kernels.variant import Variant
from ..walking import WalkingEngine
from . import kernel, sheets
from .groups import Group, swap_sign
from .sheets import LANES

_BLOCKS_PER_SHEET = 4096  # unless one tile has more


def _interval_table(engine: WalkingEngine) -> Array:
    slots, table = engine.method.tables.slots, np.empty((len(engine.band), kernel.INTERVAL_COLUMNS))
    is_curved = engine.intervals.geometry.is_curved
    squares, inner = slots[1:-1, tables.SPAN_SQUARED if is_curved else tables.EDGE], slots[1:-2]
    table[:, kernel.LOWER], table[:, kernel.UPPER] = squares[:-1], squares[1:]
    table[:, kernel.SCALE] = inner[:, tables.NEAR_SCALE] / inner[:, tables.NEAR_WIDTH]
    table[:, kernel.OFFSET] = inner[:, tables.NEAR_OFFSET] / inner[:, tables.NEAR_WIDTH]
    table[:, [kernel.TAPER_START, kernel.TAPER_SLOPE]] = engine.band.tapers
    return table.astype(np.float32)


class GroupSummer:
    def __init__(
        self, engine: WalkingEngine, group: Group, runs: Array, centres: Array, sides: Array
    ) -> None:
        """``runs`` of blocks go by field and tile, and the charts' centres and sides by tile."""
        self.engine, self.group, self.centres, self.sides = engine, group, centres, sides
        self.own_runs, self.other_runs = (
            np.ascontiguousarray(runs[fields].swapaxes(0, 1))
            for fields in (group.firsts, group.seconds)
        )
        self.own_blocks, self.other_blocks = (
            each[..., -1].sum(axis=1) for each in (self.own_runs, self.other_runs)
        )
        self.variant = Variant.of(
            group.widest, engine.intervals, LANES, True, engine.band.is_tapered, engine.values_only
        )
        self.frame, self.intervals = np.zeros(FRAME_NUMBERS), _interval_table(engine)
        self.reach = float(self.intervals[-1, kernel.UPPER]) ** 0.5 * (1 + kernel.SLACK)
        self.request = kernel.DirectArguments.filled(
            intervals=self.intervals,
            interval_count=len(self.intervals),
            inverse_length=engine.method.tables.inverse_length,
            field_count=len(group.seconds),
        )
        self.sources = [self._source_of(number) for number in group.pairings]

    def _source_of(self, number: int) -> tuple[int, int, Array]:
        """Return a pairing's two fields in the group, and the maps from their sums to its moments.

        The second map is for the pairs that a symmetric group met the other way round.
        """
        engine, pairing = self.engine, self.engine.pairings[number]
        first, second = (engine.fields.index(each) for each in (pairing.first, pairing.second))
        maps = np.zeros((2, kernel.row_length(self.variant), pairing.moment_count))
        for place, (name, power) in enumerate(kernel.moments_of(self.variant)):
            if name in pairing.channels:
                swaps = self.group.is_symmetric and not pairing.auto
                signs = 1, swap_sign(pairing, name) if swaps else 0
                maps[:, place, pairing.channels[name].start + power] = signs
        maps *= unscaling(pairing, first, second, engine.block_format)
        return self.group.firsts.index(first), self.group.seconds.index(second), maps

    def _project(self, runs: Array, spin: int) -> Array:
        """Return some tiles' points in the chart, and a spare row."""
        points = np.empty((runs[..., -1].sum() * LANES + 1, sheets.POINT_NUMBERS), np.float32)
        request = sheets.ProjectArguments.filled(
            runs=runs,
            tile_count=len(runs),
            field_count=runs.shape[1],
            frame=self.frame,
            points=points,
        )
        sheets.compile_projection(self.variant.geometry, spin).ctypes(request.ctypes.data)
        return points

    def _in_sheets(self, tile: int, others: list[int]) -> Iterator[list[int]]:
        """Split a tile's partners by patch, and into sheets that suit the CPU's caches."""
        if self.group.is_symmetric and tile in others:
            others = [each for each in others if each != tile]
            yield [tile]
        for _, of_patch in itertools.groupby(others, self.engine.tile_patches.item):
            tiles = np.array(list(of_patch))
            numbers = np.cumsum(self.other_blocks[tiles]) // _BLOCKS_PER_SHEET
            yield from (tiles[numbers == n].tolist() for n in dict.fromkeys(numbers.tolist()))

    def _add_tile(self, tile: int, others: list[int], totals: dict[tuple[int, int], Array]) -> None:
        pairing, is_curved = self.variant.pairing, self.variant.geometry.is_curved
        sheets.set_chart(self.frame, tuple(self.centres[tile]), is_curved)
        own = self._project(self.own_runs[[tile]], pairing.first.spin)
        leaves = sheets.sort_in_leaves(own, self.sides[tile])
        # The chart lengthens a pair at r from its centre by r**2 / 12 on average.
        stretch = 1 + is_curved * leaves.mean_square / 6
        fields = len(self.group.firsts), len(self.group.seconds)
        for tiles in self._in_sheets(tile, others):
            is_self = self.group.is_symmetric and tiles == [tile]
            points = own if is_self else self._project(self.other_runs[tiles], pairing.second.spin)
            side = float(np.linalg.norm(self.sides[tiles]))
            reach = self.reach * stretch
            strips = sheets.sort_in_strips(points[:-1], leaves.box, reach, fields[1], side)
            if not len(strips.order):
                continue
            patches = self.engine.tile_patches.item(tile), self.engine.tile_patches.item(tiles[0])
            if patches not in totals:
                shape = *fields, len(self.intervals), kernel.row_length(self.variant)
                totals[patches] = aligned_zeros(shape, np.float64)
            lists = np.empty((kernel.LISTS, len(strips.order) + 2 * LANES), np.float32)
            cells = np.empty((strips.strips, 2), np.int64)
            kernel.DirectArguments.update(
                self.request,
                own_points=own,
                own_order=leaves.order,
                leaf_count=len(leaves.floors),
                floors=leaves.floors,
                is_self=is_self,
                points=points,
                **{name: x for name, x in strips._asdict().items() if name != "box"},
                left=strips.box[0],
                bottom=strips.box[1],
                stretch=stretch,
                lists=lists,
                list_length=lists.shape[1],
                cells=cells,
                sums=totals[patches],
            )
            kernel.compile_direct(self.variant).ctypes(self.request.ctypes.data)

    def add(self, tile_pairs: Array, sums: Sequence[Array]) -> int:
        """Add some tile pairs to each pairing's sums, and count the pairs evaluated."""
        if not self.group.is_symmetric:
            tile_pairs = np.r_[tile_pairs, tile_pairs[tile_pairs[:, 0] != tile_pairs[:, 1], ::-1]]
        own, other = tile_pairs.T
        tile_pairs = tile_pairs[(self.own_blocks[own] > 0) & (self.other_blocks[other] > 0)]
        totals: dict[tuple[int, int], Array] = {}
        self.request["passes"] = 0
        for tile, rows in itertools.groupby(sorted(tile_pairs.tolist()), lambda row: row[0]):
            self._add_tile(tile, [other for _, other in rows], totals)

        for (own_patch, other_patch), total in totals.items():
            for number, (first, second, maps) in zip(
                self.group.pairings, self.sources, strict=True
            ):
                moments = total[first, second] @ maps[0]
                if self.group.is_symmetric:
                    moments += total[second, first] @ maps[1]
                for patch in {own_patch, other_patch}:
                    is_cross = int(own_patch != other_patch)
                    sums[number][patch, is_cross, self.engine.band.chosen] += moments
        return int(self.request["passes"][0]) * LANES
