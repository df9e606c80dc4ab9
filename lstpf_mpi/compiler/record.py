"""Named, typed arguments for emitted kernels.

A kernel takes one record. A subclass of `Record` declares its members::

    class Scaling(Record):
        values = Pointer(F32)
        count = Integer()
        factor = Number()

Python and numba fill in ``Scaling.filled()[0]`` by name. In the kernel, the same names give a
`Memory` for each pointer, and a `Value` for each integer or number.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..support.arrays import Array
from .simd import F64, I64, Emitter, Memory, Value


class _Member:
    stored_as: type = np.int64

    def __set_name__(self, owner: type[Record], name: str) -> None:
        self.place = len(owner.layout)
        owner.layout = [*owner.layout, (name, self.stored_as)]


class Integer(_Member):
    def __get__(self, record: Record, owner: type) -> Value:
        return record.words[self.place]

    def __set__(self, record: Record, value: Value) -> None:
        record.words[self.place] = value


class Number(_Member):
    """A number in double precision."""

    stored_as = np.float64

    def __get__(self, record: Record, owner: type) -> Value:
        return record.words[self.place].reinterpret(F64)

    def __set__(self, record: Record, value: Value) -> None:
        record.words[self.place] = value.reinterpret(I64)


class Pointer(_Member):
    """The address of an array, by default of numbers in the kernel's own precision."""

    def __init__(self, element: Any = None) -> None:
        self.element = element

    def __get__(self, record: Record, owner: type) -> Memory:
        element = record.real if self.element is None else self.element
        return record.code.memory(record.words[self.place], element)


class Record:
    layout: list[tuple[str, type]] = []

    def __init__(self, code: Emitter, memory: Memory, real: Any = F64) -> None:
        self.code, self.words, self.real = code, code.view(memory, I64), real

    @classmethod
    def filled(cls, **members: float | Array) -> Array:
        """Return an array of one record. The caller keeps alive the arrays that it points to."""
        record = np.zeros(1, np.dtype(cls.layout, align=True))
        for name, value in members.items():
            record[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
        return record

    @classmethod
    def holding(cls, tables: dict[str, Array], **members: float | Array) -> Array:
        """Like `filled`, with copies of some tables that live as long as the record does."""
        words = [table.tobytes() + bytes(-table.nbytes % 8) for table in tables.values()]
        record = cls.filled(**members)
        memory = np.frombuffer(b"".join([record.tobytes(), *words]), np.uint8).copy()
        record = memory[: record.nbytes].view(record.dtype)
        starts = np.cumsum([record.nbytes, *map(len, words)])
        for name, start in zip(tables, starts, strict=False):
            record[name] = memory.ctypes.data + start
        return record
