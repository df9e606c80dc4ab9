"""Columns that can be sliced: arrays in memory, or HDF5 datasets."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .table import Column, Page, Share, Table, vector_length, with_missing
from .units import stated_unit


def library_of(source: Any) -> str:
    return type(source).__module__.partition(".")[0]


def _from_objects(values: Array) -> Array:
    """Give a type to Python objects, among which None and NaN stand for missing values."""
    missing = np.array(
        [
            x is None or type(x).__name__ == "NAType" or (isinstance(x, float) and np.isnan(x))
            for x in values
        ],
        bool,
    )
    present = values[~missing].tolist()
    if all(isinstance(x, numbers.Real | np.bool_) for x in present):
        is_large = all(isinstance(x, int) and 0 <= x < 2**64 for x in present)
        typed = np.array(present, np.uint64 if is_large else None)
        values = np.zeros(len(values), typed.dtype)
        values[~missing] = typed
    return with_missing(values, missing)


def _plain(values: Any) -> Array:
    """Turn a slice of any library's column into an array."""
    if library_of(values) == "pyarrow":
        from .parquet import to_numpy

        return to_numpy(values)
    if library_of(values) == "pandas":
        dtype = getattr(values.dtype, "numpy_dtype", None)
        if dtype is not None and dtype.kind in "fiub":
            filled = values.to_numpy(dtype, na_value=dtype.type(0))
            return with_missing(filled, np.asarray(values.isna()))
    array = np.asarray(values)
    if array.dtype.names:
        return array
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        array = with_missing(array, np.broadcast_to(values.mask, array.shape))
    return _from_objects(array) if array.dtype.kind == "O" and array.ndim == 1 else array


def _sliceable(source: Any) -> Any:
    if library_of(source) == "pandas":
        return getattr(source, "array", source)
    if library_of(source) == "pyarrow":
        return source
    if library_of(source) == "h5py" and hasattr(source, "is_virtual"):
        from .hdf5_datasets import check_readable

        check_readable(source)
    return np.atleast_1d(source if isinstance(source, np.ndarray) else np.asarray(source))


class ColumnsTable(Table):
    def __init__(self, sources: Mapping[str, Any], units: Mapping[str, str]) -> None:
        self.sources = list(sources.values())
        columns = []
        for field, (name, source) in enumerate(sources.items()):
            dtype = getattr(source, "dtype", None)
            length = vector_length(dtype, source.shape[1:]) if isinstance(dtype, np.dtype) else 1
            columns.append(Column(name, field, units.get(name, ""), length))
        super().__init__(columns)

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        lengths = {self.names[field]: len(self.sources[field]) for field in fields}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the columns differ in length: {lengths}")
        for rows in share.pages(max(lengths.values())):
            yield [_plain(self.sources[field][rows]) for field in fields]


def tables_in_memory(source: Any) -> list[Table]:
    """Wrap a mapping, structured array, data frame, or a table of astropy or Arrow."""
    names = getattr(getattr(source, "dtype", None), "names", None)
    if names is None and not hasattr(source, "keys"):
        if hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns"):
            from .parquet import ArrowTable

            return [ArrowTable(source)]
        raise InputError(
            f"a catalogue is a file name or named columns, not {type(source).__name__}"
        )
    given = {str(name): source[name] for name in names or source.keys()}
    units = {name: stated_unit(column, name) for name, column in given.items()}
    return [ColumnsTable({name: _sliceable(column) for name, column in given.items()}, units)]
