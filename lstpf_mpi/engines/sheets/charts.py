"""Putting tiles' points in a flat chart."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...compiler.emitted import call_emitted, compile_emitted
from ...compiler.jit import address, compiled, inlined
from ...compiler.record import Integer, Pointer, Record
from ...compiler.simd import F32, F64, I64, Emitter, Memory, transposed
from ...model.geometry import Geometry
from ...support.arrays import Array
from ..base import Problem
from ..cells.summer import RUN_COLUMNS
from ..kernels import blocks
from ..kernels.chart import Chart
from ..kernels.frames import FRAME_NUMBERS, chart_axes, set_frame

LANES = blocks.TREE_LANES
# A point's columns: first the rows of its block, then these.
X, Y, FIELD, POINT_NUMBERS = range(blocks.TOTALS_ROW, blocks.TOTALS_ROW + 4)
_AHEAD = 2  # blocks to prefetch


def chart_centres(problem: Problem) -> Array:
    """Return the centre of each tile's chart, in the forest's frame."""
    tiling, geometry = problem.tiling, problem.intervals.geometry
    centres = problem.block_format.placed(geometry.nearest_positions(tiling.centres))
    if geometry.is_curved:
        return np.ascontiguousarray(centres)
    # Round numbers, so that whole coordinates stay exact in single precision.
    sides = np.maximum(tiling.sides[:, None] * problem.block_format.length_scale, 1e-30)
    unit = 2.0 ** np.floor(np.log2(sides / 8))
    return np.asarray(np.round(centres / unit) * unit)


@compiled
def chart_frame(centre: Array, on_sphere: bool) -> Array:
    frame, origin = np.empty(FRAME_NUMBERS), (centre[0], centre[1], centre[2])
    set_frame(frame, 0, origin, chart_axes(origin)[0] if on_sphere else (1.0, 0.0, 0.0), on_sphere)
    return frame


class ProjectArguments(Record):
    runs = Pointer(I64)  # of blocks, as [tile, field]
    tile_count = Integer()
    field_count = Integer()
    frame = Pointer(F64)
    points = Pointer(F32)


def _emit_projection(arguments: ProjectArguments, geometry: Geometry, spin: int) -> None:
    code, chart = arguments.code, Chart(geometry, LANES, arguments.real, arguments.frame)
    points, fields, filled = arguments.points, arguments.field_count, code.variable(I64, 0)
    with code.loop(0, arguments.tile_count) as tile, code.loop(0, fields) as field:
        run = arguments.runs + (tile * fields + field) * RUN_COLUMNS
        positions, values = code.memory(run[0], F64), code.memory(run[1], arguments.real)
        with code.loop(0, run[2]) as block:
            blocks.prefetch_block(*blocks.block_at(positions, values, block + _AHEAD))
            coordinates, rows = chart.place(*blocks.block_at(positions, values, block), spin)
            columns = [x.to(F32) for x in (*rows, *coordinates, field.splat(LANES))]
            for two_points in transposed(columns):
                points[filled.get()] = two_points
                filled.set(filled.get() + LANES)


@functools.cache
def _compile_projection(geometry: Geometry, single: bool, spin: int) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _emit_projection(ProjectArguments(code, memory, F32 if single else F64), geometry, spin)

    return compile_emitted(emit, f"projection {geometry} {single} {spin}")


class Projector(NamedTuple):
    """The fields at one end of some pairings."""

    runs: Array  # of their blocks, by tile and field
    function: int
    arguments: Array


def make_projector(runs: Array, geometry: Geometry, single: bool, spin: int) -> Projector:
    arguments = ProjectArguments.filled(field_count=runs.shape[1])
    return Projector(runs, _compile_projection(geometry, single, spin).address, arguments)


@compiled
def _call(projector: Projector, runs: Array, frame: Array, points: Array) -> None:
    """This is a function of its own, so that numba keeps the arrays until it returns."""
    request = projector.arguments[0]
    request["runs"], request["tile_count"] = address(runs, 0), len(runs)
    request["frame"], request["points"] = address(frame, 0), address(points, 0)
    call_emitted(projector.function, projector.arguments)


@compiled
def project(projector: Projector, tiles: Array, frame: Array) -> Array:
    """Return some tiles' points in a chart, with the blocks' padding, and a blank row."""
    runs, count = np.empty((len(tiles), projector.runs.shape[1], RUN_COLUMNS), np.int64), 0
    for number, tile in enumerate(tiles):
        for field in range(runs.shape[1]):
            for column in range(RUN_COLUMNS):
                runs[number, field, column] = projector.runs[tile, field, column]
            count += runs[number, field, -1] * LANES
    points = np.empty((count + 1, POINT_NUMBERS), np.float32)
    _call(projector, runs, frame, points)
    points[count].fill(0.0)
    return points


@inlined
def is_point(points: Array, row: int) -> bool:
    """Tell a point from padding. A contrast's data have no count, but a value."""
    return bool((points[row, blocks.COUNT_ROW] != 0) | (points[row, blocks.REAL_ROW] != 0))
