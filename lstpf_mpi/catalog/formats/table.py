"""What every format's reader provides."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError

PAGE_ROWS = 1 << 15
MAX_ELEMENTS = 100  # longer vectors, such as spectra, would swamp the list of columns
Page = list[Array]


@dataclass(frozen=True)
class Share:
    """One of several near-equal parts of a table's rows."""

    index: int = 0
    count: int = 1

    def span(self, size: int) -> tuple[int, int]:
        return size * self.index // self.count, size * (self.index + 1) // self.count

    def pages(self, size: int, page_rows: int = PAGE_ROWS) -> Iterator[slice]:
        start, stop = self.span(size)
        return (slice(row, min(row + page_rows, stop)) for row in range(start, stop, page_rows))


@dataclass(frozen=True)
class Column:
    """Where a column is stored. A field is what the format stores under one name."""

    name: str
    field: int
    unit: str = ""
    length: int = 1  # numbers in each row
    element: int | None = None  # its place in a field of vectors
    is_alias: bool = False  # a second name for another column


def vector_length(dtype: np.dtype[Any], shape: Sequence[int] = ()) -> int:
    return math.prod((*shape, *dtype.shape)) if dtype.base.kind in "fiub" else 1


def with_missing(values: Array, missing: Array) -> Array:
    """Mark missing values: nothing in text, NaN in numbers, or a mask where floats would round."""
    if not missing.any():
        return values
    if values.dtype.kind in "SUO":
        return np.where(missing, b"" if values.dtype.kind == "S" else "", values)
    if values.dtype.kind == "f" or (
        values.dtype.kind in "iub" and np.all(np.abs(values[~missing].astype(float)) < 2**53)
    ):
        return np.where(missing, np.nan, values)
    return np.ma.MaskedArray(values, missing)


def _as_text(name: str, values: Array) -> Array:
    if values.dtype.kind in "OT":
        items = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in values.tolist()]
        if all(isinstance(item, str) for item in items):
            values = np.array(items, dtype=str)
    elif values.dtype.kind == "S":
        try:
            values = values.astype(str)
        except UnicodeDecodeError:
            values = np.strings.decode(values, "utf-8", "replace")
    if values.dtype.kind != "U":
        raise InputError(f"column '{name}' holds {values.dtype} values, not text")
    return np.strings.strip(values)


def _checked(column: Column, values: Array, is_text: bool) -> Array:
    """Check that a piece of a column holds one real number, or one text, per row."""
    if values.ndim > 1 and values.size == len(values):
        values = values.reshape(-1)
    if values.ndim != 1:
        advice = (
            f"choose one, as in {column.name}[0]"
            if column.length <= MAX_ELEMENTS
            else f"elements can be chosen only from vectors of up to {MAX_ELEMENTS}"
        )
        raise InputError(
            f"column '{column.name}' holds several values in each row, not one real number"
            + (f"; {advice}" if column.length > 1 else "")
        )
    if is_text:
        return _as_text(column.name, values)
    if values.dtype.kind not in "fiub":
        what = "text" if values.dtype.kind in "SUT" else f"{values.dtype} values"
        raise InputError(f"column '{column.name}' holds {what}, not one real number")
    return values


class Table:
    """Named columns that can be read in pages."""

    aliases: tuple[str, ...] = ("",)  # what selects this table among those of its file
    is_ordered = True  # whether the columns have numbers
    remark = ""  # what is odd about the table, and may explain an error

    def __init__(self, columns: Sequence[Column]) -> None:
        elements = [
            replace(column, name=f"{column.name}[{n}]", length=1, element=n)
            for column in columns
            if 1 < column.length <= MAX_ELEMENTS
            for n in range(column.length)
        ]
        taken = {column.name for column in columns}
        self.columns = [*columns, *(each for each in elements if each.name not in taken)]
        self.names = [column.name for column in self.columns]
        # astropy stores the mask of a column k beside it, as k.mask.
        fields = {column.name: column.field for column in columns}
        self._masks = {
            field: fields[f"{name}.mask"]
            for name, field in fields.items()
            if f"{name}.mask" in fields
        }

    def unit(self, column: int) -> str:
        return self.columns[column].unit

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        """Yield a share of the rows, one array per field, with missing values marked."""
        raise NotImplementedError

    def pages(
        self, columns: Sequence[int], share: Share, as_text: Collection[int] = ()
    ) -> Iterator[Page]:
        """Yield a share of the rows, one array per column.

        The columns in `as_text` come as unicode without padding, and the others as numbers of
        their own type. See `with_missing` for missing values.
        """
        wanted = {self.columns[n].field for n in columns}
        fields = sorted(wanted | {self._masks[field] for field in wanted & set(self._masks)})
        text_fields = {self.columns[n].field for n in as_text}
        for arrays in self.stored(fields, share, text_fields):
            page = dict(zip(fields, arrays, strict=True))
            if len(arrays[0]):
                yield [self._pick(self.columns[n], page, n in as_text) for n in columns]

    def _pick(self, column: Column, page: dict[int, Array], is_text: bool) -> Array:
        values = page[column.field]
        if column.field in self._masks:
            mask = page[self._masks[column.field]]
            if mask.shape == values.shape and mask.dtype.kind in "fiub":
                values = with_missing(values, np.asarray(mask) != 0)
        if column.element is not None:
            values = values.reshape(len(values), -1)[:, column.element]
        return _checked(column, values, is_text)
