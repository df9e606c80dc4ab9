"""Summing one level of the grids, panel by panel."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...model.band import Band
from ...support.arrays import Array, aligned_zeros
from ..base import Engine
from . import spreading
from .channels import Content, Workload
from .columns import ColumnPass
from .multiplier import Multiplier, Target
from .rows import RowPass, strips_shape
from .transforms import PAD
from .window import Window


@dataclass(frozen=True)
class Level:
    """The grids of one band."""

    band: Band
    pixel: float  # in the forest's units
    content: Content


@dataclass(frozen=True)
class Source:
    """The points for one of a panel's grids, and the pairs that it makes with the panel's own."""

    runs: Array  # of blocks, by field and tile
    box: Array
    is_cross: bool | None  # whether those pairs leave the patch; None if they are not wanted


class Arena:
    """Memory that is used again and again, since fresh pages cost as much as a transform."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self.row_pass, self.column_pass = functools.cache(RowPass), functools.cache(ColumnPass)

    def take(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays.pop(name, None)
            self._arrays[name] = aligned_zeros((size,), np.uint8)
        return self._arrays[name][:size].view(dtype).reshape(shape)


class LevelSummer:
    def __init__(self, level: Level, engine: Engine, arena: Arena) -> None:
        self.level, self.arena, block_format = level, arena, engine.block_format
        self.work = Workload(engine.pairings, engine.field_pairs, engine.twins, level.content)
        self.multiplier = Multiplier(
            self.work, level.band, level.pixel, engine.intervals, block_format
        )
        self.spreaders = [
            spreading.compile_spreading(
                block_format.geometry, block_format.single, stack.contributions(engine.fields)
            )
            for stack in self.work.stacks
        ]

    def _spread(self, source: Source, window: Window, strips: Array) -> None:
        """Spread every layer, and transform it along x."""
        rows, (x, y) = window.rows(source.box), window.origin.tolist()
        (left, bottom), (right, top) = window.own_box.tolist()
        arguments = spreading.SpreadArguments.filled(
            run_count=source.runs.shape[1],
            frame=window.frame,
            per_length=window.per_length,
            origin_x=x,
            origin_y=y + rows.start,
            middle_x=(left + right) / 2,
            middle_y=(bottom + top) / 2,
            half_width=(right - left) / 2,
            half_height=(top - bottom) / 2,
            reach=window.reach,
            pitch=window.size + PAD,
            scratch=self.arena.take("spreading", (spreading.SCRATCH_NUMBERS,), np.float32),
        )
        for stack, spread in zip(self.work.stacks, self.spreaders, strict=True):
            shape = len(rows), window.size + PAD, stack.width // 2
            grid = self.arena.take("grid", shape, np.complex64)  # always left blank
            runs = source.runs.take(stack.fields, axis=0)
            arguments["runs"], arguments["grid"] = runs.ctypes.data, grid.ctypes.data
            spread.ctypes(arguments.ctypes.data)
            self.arena.row_pass(window.size, stack.planes, shape[2])(grid, strips[: stack.planes])
            strips = strips[stack.planes :]

    def add(self, window: Window, sources: list[Source], patch: int, sums: Sequence[Array]) -> int:
        """Add the pairs of the first source, a panel, with each source. Count the pixels."""
        planes, size = self.work.plane_count, window.size
        rows = [window.rows(source.box) for source in sources]
        shapes = [strips_shape(planes, size, len(each)) for each in rows]
        memory = self.arena.take("strips", (sum(map(math.prod, shapes)),), np.complex64)
        strips = []
        for source, shape in zip(sources, shapes, strict=True):
            strips.append(memory[: math.prod(shape)].reshape(shape))
            memory = memory[math.prod(shape) :]
            self._spread(source, window, strips[-1])

        columns = self.arena.column_pass(size)
        folded = self.arena.take("folded", columns.folded_shape(len(sources) * planes), np.float32)
        fillings = columns.fold(list(zip(strips, rows, strict=True)), folded)
        targets = [Target(n, x.is_cross) for n, x in enumerate(sources) if x.is_cross is not None]
        moments = self.multiplier.moments(size, folded, fillings, targets)
        for pairing, by_target, total in zip(self.work.pairings, moments, sums, strict=True):
            for (_, is_cross), found in zip(targets, by_target, strict=True):
                is_twice = pairing.auto and not is_cross  # met from both ends
                found = found[:, : pairing.moment_count] / (1 + is_twice)
                total[patch, int(is_cross), self.level.band.chosen] += found
        return len(sources) * planes * size**2
