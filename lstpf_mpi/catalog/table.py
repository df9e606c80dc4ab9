"""What every format's reader provides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

PAGE_ROWS = 1 << 15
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


class Table:
    """Named columns that can be read in pages."""

    names: list[str]
    aliases: tuple[str, ...] = ("",)  # what selects this table among those of its file
    is_ordered = True  # whether the columns have numbers

    def unit(self, column: int) -> str:
        return ""

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        """Yield a share of the rows, one array per column, with NaN for missing values."""
        raise NotImplementedError

    def numbers(self, column: int, values: Any) -> Array:
        """Check that a piece of a column holds one real number per row."""
        array = np.asarray(values)
        if array.ndim > 1 and array.size == len(array):
            array = array.reshape(-1)
        if array.ndim != 1 or array.dtype.kind not in "fiub":
            what = f"{array.dtype} values" if array.ndim == 1 else "several values in each row"
            raise InputError(f"column '{self.names[column]}' holds {what}, not one real number")
        if np.ma.is_masked(values):
            return np.where(np.ma.getmaskarray(values).reshape(-1), np.nan, array)
        return array


class ColumnsTable(Table):
    """Anything whose columns can be sliced: arrays in memory, or HDF5 datasets."""

    def __init__(self, columns: dict[str, Any]) -> None:
        self.names, self.columns = list(columns), list(columns.values())

    def unit(self, column: int) -> str:
        source = self.columns[column]
        attributes = getattr(source, "attrs", {})
        unit = getattr(source, "unit", None) or attributes.get("unit", attributes.get("units", ""))
        return unit.decode() if isinstance(unit, bytes) else str(unit)

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        lengths = {self.names[column]: len(self.columns[column]) for column in columns}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the columns differ in length: {lengths}")
        for rows in share.pages(max(lengths.values())):
            yield [self.numbers(column, self.columns[column][rows]) for column in columns]


def table_in_memory(source: Any) -> Table:
    """Wrap a mapping, structured array, data frame or astropy table."""
    names = getattr(getattr(source, "dtype", None), "names", None)
    if names is None and not hasattr(source, "keys"):
        raise InputError(
            f"a catalogue is a file name or named columns, not {type(source).__name__}"
        )
    columns = {str(name): source[name] for name in names or source.keys()}
    columns = {
        name: x if isinstance(x, np.ndarray) else np.asarray(x) for name, x in columns.items()
    }
    return ColumnsTable({name: np.atleast_1d(column) for name, column in columns.items()})
