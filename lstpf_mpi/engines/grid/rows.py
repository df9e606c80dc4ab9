"""Transforming a field's grid along x, a few rows at a time.

Two layers are transformed together, as the parts of one complex *plane*. Here each complex number
is moved as one word. The result is stored in *strips* of 8 columns, as [plane, sign, strip, y,
column]: for kx >= 0 upwards, and for kx <= 0 downwards.
"""

import functools
from typing import Any

from ...compiler.emitted import bound, compile_emitted
from ...compiler.record import Integer, Pointer, Record
from ...compiler.simd import F64, Emitter, Memory
from ...support.arrays import Array
from .transforms import PAD, Transform

ROW_GROUP = 16  # rows that are transformed together
COLUMN_GROUP = 8  # wavenumbers kx that share a cache line
_WORDS = 4  # that are moved at once


class RowArguments(Record):
    grid = Pointer(F64)  # [y, x, word]
    before = Pointer(F64)  # [plane, row of the group, x]
    after = Pointer(F64)
    strips = Pointer(F64)
    size = Integer()
    row_count = Integer()
    first_row = Integer()  # of the next group


def strips_shape(planes: int, size: int, rows: int) -> tuple[int, ...]:
    return planes, 2, size // 2 // COLUMN_GROUP + 1, rows, COLUMN_GROUP


def _emit_taking(arguments: RowArguments, planes: int, words: int) -> None:
    """Part a group of rows into planes, and leave them blank."""
    code, before, count = arguments.code, arguments.before, (arguments.size + PAD) * ROW_GROUP
    grid = arguments.grid + arguments.first_row * (arguments.size + PAD) * words
    with code.loop(0, count, _WORDS) as place:
        pixels = grid.vector(place * words, _WORDS * words)
        grid[place * words] = pixels.filled_with(0.0)
        for plane in range(planes):
            before[count * plane + place] = pixels.shuffle(
                pixels, range(plane, _WORDS * words, words)
            )


def _emit_storing(arguments: RowArguments, planes: int) -> None:
    """Move a transformed group to the strips, and go on to the next."""
    code, size, group = arguments.code, arguments.size, COLUMN_GROUP
    pitch, strip_count, row_count = size + PAD, size / (2 * group) + 1, arguments.row_count
    with code.loop(0, planes) as plane:
        rows = arguments.after + plane * ROW_GROUP * pitch
        with code.loop(0, ROW_GROUP) as row:
            rows[row * pitch + size] = rows[row * pitch]  # kx = 0 is the first of both signs
        for sign, (start, step) in enumerate(((0, group), (size + (1 - group), -group))):
            strips = arguments.strips + (plane * 2 + sign) * strip_count * row_count * group
            strips += arguments.first_row * group
            with code.loop(0, strip_count) as strip:
                source, target = rows + (strip * step + start), strips + strip * row_count * group
                for number in range(ROW_GROUP):
                    target[number * group] = source.vector(pitch * number, group)
    arguments.first_row = arguments.first_row + ROW_GROUP


@functools.cache
def _compile(planes: int, words: int) -> tuple[Any, Any]:
    def take(code: Emitter, memory: Memory) -> None:
        _emit_taking(RowArguments(code, memory), planes, words)

    def store(code: Emitter, memory: Memory) -> None:
        _emit_storing(RowArguments(code, memory), planes)

    return compile_emitted(take, f"take {planes} {words}"), compile_emitted(
        store, f"store {planes}"
    )


class RowPass:
    """For grids of one size, whose pixels have some words, of which the first are planes."""

    def __init__(self, size: int, planes: int, words: int) -> None:
        self.transform = transform = Transform(planes * ROW_GROUP, size)
        self.arguments = RowArguments.filled(
            before=transform.before, after=transform.after, size=size
        )
        take, store = (bound(each, self.arguments) for each in _compile(planes, words))
        self.steps = take, transform.execute, store

    def __call__(self, grid: Array, strips: Array) -> None:
        """Transform a grid into strips, and leave it blank."""
        request, (take, execute, store) = self.arguments[0], self.steps
        request["grid"], request["strips"] = grid.ctypes.data, strips.ctypes.data
        request["row_count"], request["first_row"] = len(grid), 0
        for _ in range(len(grid) // ROW_GROUP):
            take()
            execute()
            store()
