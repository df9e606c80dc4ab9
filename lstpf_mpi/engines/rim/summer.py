"""Summing the rim for one group of pairings, over the cells of tile pairs."""

import math
from typing import Any

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, borrowing, inlined
from ...model.band import Band
from ...support.arrays import Array, aligned_zeros
from ..base import Engine
from ..kernels.tables import spans
from ..sheets.charts import FIELD, LANES, Projector, chart_frame, project
from ..sheets.groups import Group
from ..sheets.summer import GroupSummer, Share
from . import kernel
from .cells import CELL, LARGEST_RADIUS, cut_into_cells, extents_along, fill_cells
from .shape import Rim

_SPARE_SLICES = 8  # for rounding, and for the step's place
_STORE_BYTES = 40_000_000  # glibc keeps smaller arrays when they are freed, and the grids need them


class _Cells:
    """The cells of one end's fields. Each tile is cut when it is first needed."""

    def __init__(
        self, projector: Projector, rows: list[int], rim: Rim, charts: tuple[Array, bool]
    ) -> None:
        self.projector, self.columns, self.side = projector, np.array([FIELD, *rows]), rim.side
        self.centres, self.on_sphere = charts
        self.table, self.count = np.zeros(0, CELL), 0
        self.spans = np.full((len(self.centres), 2), -1)  # of each tile in the table
        self._stores: list[Array] = []
        self._unused = np.zeros((0, 2 + len(self.columns), LANES), np.float32)

    def _take_blocks(self, count: int) -> Array:
        if count > len(self._unused):
            shape = self._unused.shape[1:]
            room = max(count, _STORE_BYTES // (math.prod(shape) * self._unused.itemsize))
            self._unused = aligned_zeros((room, *shape), np.float32)
            self._stores.append(self._unused)
        taken, self._unused = self._unused[:count], self._unused[count:]
        return taken

    def cut(self, tiles: Array) -> None:
        for tile in np.unique(tiles[self.spans[tiles, 0] < 0]):
            frame = chart_frame(self.centres[tile], self.on_sphere)
            points = project(self.projector, np.array([tile]), frame)
            rows, starts = cut_into_cells(points, self.side)
            blocks = self._take_blocks(np.sum(-(-np.diff(starts) // LANES)))
            self.spans[tile] = first, stop = self.count, self.count + len(starts) - 1
            if stop > len(self.table):
                self.table = np.concatenate([self.table, np.zeros(stop, CELL)])
            chart, cells = (frame, self.on_sphere), self.table[first:stop]
            fill_cells(points, (rows, starts), self.columns, chart, blocks, cells)
            self.count = stop


@inlined
def _face(cell: Any, line: tuple[float, float, float], end: Any) -> tuple[float, float]:
    """Turn a cell along a line, and return how far it reaches behind its centre and ahead."""
    axes = cell["axes"]
    x = line[0] * axes[0, 0] + line[1] * axes[0, 1] + line[2] * axes[0, 2]
    y = line[0] * axes[1, 0] + line[1] * axes[1, 1] + line[2] * axes[1, 2]
    per_length = 1 / np.sqrt(x * x + y * y)
    end["cosine"], end["sine"] = x * per_length, y * per_length
    end["blocks"], end["block_count"] = cell["blocks"], cell["block_count"]
    return extents_along(cell, end["cosine"], end["sine"])


@inlined
def _line_up(
    own: Any, other: Any, reach: float, on_sphere: bool, request: Any, ends: Array
) -> bool:
    """Describe a pair of cells to the kernel, and tell whether they can have pairs in the rim."""
    a, b, per_length = own["centre"], other["centre"], request["per_length"]
    line = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    chord = np.sqrt(line[0] ** 2 + line[1] ** 2 + line[2] ** 2)
    # From here on, lengths are in slices.
    room = (reach - (2 * np.arcsin(chord / 2) if on_sphere else chord)) * per_length
    radii, ramp = (own["radius"] + other["radius"]) * per_length, request["ramp"]
    if not -2 < room + radii < 2 * radii + ramp + 2:
        return False
    (back, front), (other_front, other_back) = (
        _face(own, line, ends[0]),
        _face(other, line, ends[1]),
    )
    back += request["curvature"] * own["radius"] ** 2
    other_back += request["curvature"] * other["radius"] ** 2
    if (back + other_back) * per_length < room - ramp - 1:
        return False
    ends[0]["offset"], least = front * per_length + 1, other_front * per_length + 1
    # The step is to lie halfway between two sums of slices' numbers.
    place = room + ends[0]["offset"] + least - 1.5
    request["last"] = np.ceil(place)
    ends[1]["offset"] = least + request["last"] - place
    ends[0]["slice_count"] = ends[0]["offset"] + back * per_length + 2
    ends[1]["slice_count"] = ends[1]["offset"] + other_back * per_length + 2
    return bool(request["last"] > 0)


@borrowing
def _sum_cells(
    kernel_call: tuple[int, Array, Array],
    tables: tuple[Array, Array],
    rows: Array,
    reach: float,
    on_sphere: bool,
    totals: Array,
) -> int:
    """Sum rows of (two spans of cells, a key, whether the spans are one). Count the blocks."""
    (function, arguments, ends), sliced = kernel_call, 0
    for number in range(len(rows)):
        row = rows[number]
        arguments[0]["sums"] = address(totals, row[4])
        for own in range(row[0], row[1]):
            for other in range(own + 1 if row[5] else row[2], row[3]):
                if _line_up(tables[0][own], tables[1][other], reach, on_sphere, arguments[0], ends):
                    call_emitted(function, arguments)
                    sliced += ends[0]["block_count"] + ends[1]["block_count"]
    return sliced


class RimSummer(GroupSummer):
    def __init__(
        self, engine: Engine, values_only: bool, group: Group, runs: Array, rim: Rim, centres: Array
    ) -> None:
        count, self.reach = len(engine.intervals), float(spans(engine.intervals)[-1])
        super().__init__(engine, Band(count - 1, count), values_only, group, runs)
        self.layout = layout = kernel.Layout(self.variant, (len(group.firsts), len(group.seconds)))
        self.on_sphere = on_sphere = engine.intervals.geometry.is_curved
        self.cells = [_Cells(self.own, layout.rows(0), rim, (centres, on_sphere))] * 2
        if not group.is_symmetric or layout.rows(0) != layout.rows(1):
            self.cells[1] = _Cells(self.other, layout.rows(1), rim, (centres, on_sphere))

        def sine(distance: float) -> float:
            return float(np.sin(distance)) if on_sphere else distance

        curvature = np.cos(self.reach * on_sphere) / (2 * sine(self.reach))
        radius, typical = 1.05 * LARGEST_RADIUS * rim.side, self.reach - rim.width / 3
        most = int((2 * radius + curvature * radius**2) / rim.thickness) + _SPARE_SLICES
        shapes = [(most + 2 * rim.slices + LANES, layout.pitch(side)) for side in (0, 1, 1)]
        self._memory = [aligned_zeros(x, np.float32) for x in (*shapes, (kernel.SCRATCH_NUMBERS,))]
        own, other, filtered, scratch = self._memory
        self.ends = np.concatenate(
            [kernel.End.filled(slices=x) for x in (own, other[rim.slices :])]
        )
        self.arguments = kernel.RimArguments.filled(
            ends=self.ends,
            per_length=1 / rim.thickness,
            ramp=rim.slices,
            curvature=curvature,
            cosine=np.cos(typical * on_sphere),
            sine=sine(typical),
            filtered=filtered,
            scratch=scratch,
        )

    def shares(self) -> list[Share]:
        """At the step, every power of u is 1."""
        layout, shares = self.layout, []
        for name, terms in layout.terms.items():
            for factor, a, b in terms:
                column = layout.columns(1).index(b)
                place = layout.partners[column].index(a) * layout.width(1) + column
                shares += [
                    (place, name, n, factor) for n in range(layout.variant.pairing.powers[name])
                ]
        return shares

    def sum_pairs(self, tile_pairs: Array, keys: Array) -> tuple[Array, int]:
        layout, (own, other) = self.layout, tile_pairs.T
        for cells, tiles in zip(self.cells, (own, other), strict=True):
            cells.cut(tiles)
        is_self = (own == other) & self.group.is_symmetric
        rows = np.column_stack(
            [self.cells[0].spans[own], self.cells[1].spans[other], keys, is_self]
        )
        shape = keys.max() + 1, math.prod(layout.field_groups), layout.passes
        totals = aligned_zeros((*shape, layout.pitch(1) // layout.width(1), layout.width(1)), float)
        sliced = _sum_cells(
            (kernel.compile_rim(layout).address, self.arguments, self.ends),
            (self.cells[0].table, self.cells[1].table),
            rows,
            self.reach,
            self.on_sphere,
            totals,
        )
        by_field = totals.swapaxes(2, 3)[:, : layout.fields[0], : layout.fields[1]]
        return by_field.reshape(*by_field.shape[:3], 1, -1), sliced * LANES
