"""Transforming planes along y, a few columns at a time, and parting them into layers.

All layers are real, so kx >= 0 is enough. Every kernel is even or odd in ky, so ky and -ky are
taken together. A *folded* layer holds, for 16 values of ky >= 0, the real and imaginary parts at
ky, and then those at -ky.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compiler import vecmath
from ...compiler.emitted import bound, compile_emitted
from ...compiler.record import Integer, Pointer, Record
from ...compiler.simd import F32, F64, I64, Emitter, Memory, Value, transposed
from ...support.arrays import Array
from .rows import COLUMN_GROUP
from .transforms import PAD, Transform

LANES = 16
FOLDED_NUMBERS = 4 * LANES
_PIXELS_AT_ONCE = 1 << 13  # in the second cache, with their transform
_PREFETCHED_WORDS = 256
# The columns of a plane's row in `ColumnArguments.planes`.
_STRIPS, _FIRST_ROW, _ROW_COUNT, _PLANE_COLUMNS = range(4)


class ColumnArguments(Record):
    planes = Pointer(I64)
    plane = Integer()  # the next
    first_column = Integer()
    column_count = Integer()  # a multiple of 8
    size = Integer()
    # As [kx, and then their negatives; y]: in complex words before the transform, and after it.
    before = Pointer(F64)
    after = Pointer(F32)
    vector_count = Integer()  # in each column
    folded = Pointer(F32)  # [layer, vector]
    layer_pitch = Integer()


def _emit_gather(code: Emitter, memory: Memory) -> None:
    """Turn a plane's strips into columns. Rows that it lacks are left as they are."""
    arguments, group = ColumnArguments(code, memory), COLUMN_GROUP
    plane, count = arguments.planes + arguments.plane * _PLANE_COLUMNS, arguments.column_count
    columns, pitch = arguments.before + plane[_FIRST_ROW], arguments.size + PAD
    row_count, stored_columns = plane[_ROW_COUNT], arguments.size / 2 + group
    for is_negative in (0, 1):
        skipped = stored_columns * is_negative + arguments.first_column
        strips = code.memory(plane[_STRIPS], F64) + skipped * row_count
        with code.loop(0, count, group) as column, code.loop(0, row_count, group) as y:
            rows = strips + (column * row_count + y * group)
            (rows + _PREFETCHED_WORDS).prefetch(group**2)
            square = transposed([rows.vector(group * row, group) for row in range(group)])
            for number, vector in enumerate(square[::-1] if is_negative else square):
                columns[(count * is_negative + column + number) * pitch + y] = vector


def _emit_fold(code: Emitter, memory: Memory) -> None:
    """Tell two layers apart by the symmetry of a real grid's transform, which doubles each."""
    arguments = ColumnArguments(code, memory)
    columns, size, count = arguments.after, arguments.size, arguments.column_count
    pitch, vectors, layer_pitch = (size + PAD) * 2, arguments.vector_count, arguments.layer_pitch
    folded = arguments.folded + arguments.plane * 2 * layer_pitch

    def parts(column: Memory, start: Value, step: int) -> vecmath.Complex:
        both = column.vector(start * 2, 2 * LANES)
        real, imag = (both.shuffle(both, range(part, 2 * LANES, 2)[::step]) for part in (0, 1))
        return real, imag

    with code.loop(0, count * 2) as column:  # ky = 0 is its own mirror image
        columns[column * pitch + size * 2] = columns.vector(column * pitch, 2)
    with code.loop(0, count) as column, code.loop(0, vectors) as vector:
        ky, target = vector * LANES, folded + (column * vectors + vector) * FOLDED_NUMBERS
        (plus, plus_mirrored), (minus, minus_mirrored) = (
            (parts(each, ky, 1), parts(each, size - ky - (LANES - 1), -1))
            for each in (columns + column * pitch, columns + (count + column) * pitch)
        )
        for side, (here, opposite) in enumerate(((plus, minus_mirrored), (plus_mirrored, minus))):
            first, second = target + 2 * side * LANES, target + (layer_pitch + 2 * side * LANES)
            first[0], first[LANES] = here[0] + opposite[0], here[1] - opposite[1]
            second[0], second[LANES] = here[1] + opposite[1], opposite[0] - here[0]
    arguments.plane = arguments.plane + 1


@functools.cache
def _compile() -> tuple[Any, Any]:
    return compile_emitted(_emit_gather, "gather"), compile_emitted(_emit_fold, "fold")


class ColumnPass:
    """For grids of one size."""

    def __init__(self, size: int) -> None:
        self.size, self.vectors = size, size // 2 // LANES + 1
        self.count = COLUMN_GROUP
        while 4 * self.count * size <= _PIXELS_AT_ONCE and size // 2 % (2 * self.count) == 0:
            self.count *= 2
        self._transforms: dict[tuple[int, int], Transform] = {}

    def folded_shape(self, planes: int) -> tuple[int, ...]:
        return 2 * planes, self.count * self.vectors + 1, FOLDED_NUMBERS  # odd, for the caches

    def _transform(self, grid: int, count: int) -> Transform:
        """Each of a panel's grids has its own, in which the rows that it lacks stay blank."""
        if (grid, count) not in self._transforms:
            self._transforms[grid, count] = Transform(2 * count, self.size)
        return self._transforms[grid, count]

    def fold(self, grids: list[tuple[Array, range]], folded: Array) -> Iterator[tuple[int, int]]:
        """Take each grid's strips and rows. Yield the first vector and a count of each filling."""
        planes = np.array(
            [(plane.ctypes.data, rows.start, len(rows)) for stack, rows in grids for plane in stack]
        )
        arguments = ColumnArguments.filled(
            planes=planes,
            size=self.size,
            vector_count=self.vectors,
            folded=folded,
            layer_pitch=folded[0].size,
        )
        request, half = arguments[0], self.size // 2
        gather, fold = (bound(each, arguments) for each in _compile())
        for firsts, count in ((range(0, half, self.count), self.count), ([half], COLUMN_GROUP)):
            transforms = [self._transform(number, count) for number in range(len(grids))]
            for transform in transforms:
                transform.before.fill(0)
            request["column_count"] = count
            for first in firsts:
                request["plane"], request["first_column"] = 0, first
                for (stack, _), transform in zip(grids, transforms, strict=True):
                    request["before"], request["after"] = transform.addresses
                    for _ in range(len(stack)):
                        gather()
                        transform.execute()
                        fold()
                yield first * self.vectors, min(count, half + 1 - first) * self.vectors
