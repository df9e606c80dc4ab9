"""Spreading blocks of points on a grid, each over three by three pixels."""

import functools
from typing import Any

from ...compiler.emitted import compile_emitted
from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import F32, F64, I32, I64, Emitter, Memory, Value, joined
from ...model.geometry import Geometry
from ..cells.summer import RUN_COLUMNS
from ..kernels import blocks
from ..kernels.chart import Chart
from .channels import MOST_LAYERS, Contribution, pixel_width

_LANES = blocks.TREE_LANES
_AHEAD = 2  # blocks to prefetch
SCRATCH_NUMBERS = (1 + 6 + MOST_LAYERS) * _LANES  # a block's offsets, spline weights and layers


class SpreadArguments(Record):
    runs = Pointer(I64)  # [field, run]; twins have their points in the same order
    run_count = Integer()
    frame = Pointer(F64)  # of the chart
    per_length = Number()  # pixels
    # In pixels of the chart: the grid's first pixel, and the box within whose reach points count.
    origin_x = Number()
    origin_y = Number()
    middle_x = Number()
    middle_y = Number()
    half_width = Number()
    half_height = Number()
    reach = Number()
    grid = Pointer(F32)  # [y, x, layer]
    pitch = Integer()  # pixels from one row to the next
    scratch = Pointer(F32)


def _spline(place: Value) -> tuple[Value, list[Value]]:
    """Return the first of the three pixels about a place, and their weights."""
    nearest = (place + 0.5).to(I32)
    offset = place - nearest.to(F32)
    below, above = 0.5 - offset, 0.5 + offset
    return nearest - 1, [below * below * 0.5, (-offset).fma(offset, 0.75), above * above * 0.5]


def _emit(arguments: SpreadArguments, geometry: Geometry, fields: tuple[Contribution, ...]) -> None:
    code, real = arguments.code, arguments.real
    width = pixel_width(sum(len(field.rows) for field in fields))
    chart = Chart(geometry, _LANES, real, arguments.frame)
    grid, pitch, scratch = arguments.grid, arguments.pitch * width, arguments.scratch
    offsets, weights, layers = code.view(scratch, I32), scratch + _LANES, scratch + 7 * _LANES
    per_length, reach, *numbers = (
        getattr(arguments, name).to(F32)
        for name in [
            "per_length",
            "reach",
            "origin_x",
            "origin_y",
            "middle_x",
            "middle_y",
            "half_width",
            "half_height",
        ]
    )
    origin, middle, half_sides = numbers[:2], numbers[2:4], numbers[4:]

    with code.loop(0, arguments.run_count) as number:
        runs = [
            arguments.runs + (arguments.run_count * n + number) * RUN_COLUMNS
            for n in range(len(fields))
        ]
        positions, values = code.memory(runs[0][0], F64), [code.memory(x[1], real) for x in runs]
        with code.loop(0, runs[0][2]) as block:
            chosen = []
            for own, (spin, is_contrast, rows) in zip(values, fields, strict=True):
                blocks.prefetch_block(*blocks.block_at(positions, own, block + _AHEAD))
                coordinates, columns = chart.place(*blocks.block_at(positions, own, block), spin)
                if is_contrast:
                    columns[blocks.REAL_ROW] -= columns[blocks.WEIGHT_ROW]
                chosen += [columns[row].to(F32) for row in rows]
            x, y = (each.to(F32) * per_length for each in coordinates)
            gap_x, gap_y = (
                ((each - at).intrinsic("fabs") - half).at_least(0.0)
                for each, at, half in zip((x, y), middle, half_sides, strict=True)
            )
            points = (gap_x.fma(gap_x, gap_y * gap_y) <= reach * reach).bits()
            with code.when(points > 0):
                (left, along_x), (top, along_y) = _spline(x - origin[0]), _spline(y - origin[1])
                offsets[0] = top * pitch.to(I32) + left * width
                for row, weight in enumerate(along_x + along_y):
                    weights[row * _LANES] = weight
                in_a_row = joined(chosen + [x.filled_with(0.0)] * (width - len(chosen)))
                by_point = [
                    layer * _LANES + lane for lane in range(_LANES) for layer in range(width)
                ]
                layers[0] = in_a_row.shuffle(in_a_row, by_point)

                with code.each_bit(points) as point:
                    corner, value = (
                        grid + offsets[point].to(I64),
                        layers.vector(point * width, width),
                    )
                    in_row = [value * weights[point + i * _LANES] for i in range(3)]
                    for j in range(3):
                        weight, target = weights[point + (3 + j) * _LANES], corner + pitch * j
                        for i, share in enumerate(in_row):
                            target[i * width] = share.fma(weight, target.vector(i * width, width))


@functools.cache
def compile_spreading(geometry: Geometry, single: bool, fields: tuple[Contribution, ...]) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _emit(SpreadArguments(code, memory, F32 if single else F64), geometry, fields)

    return compile_emitted(emit, f"spreading {geometry} {single} {fields}")
