"""Parquet catalogues and Arrow tables, through pyarrow."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...support.arrays import Array
from ..columns import USUAL_NAMES
from .table import PAGE_ROWS, Column, Page, Share, Table, with_missing
from .units import UNIT_KEYS, astropy_header, decoded

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# A folder such as z=0.5 must not be recognised as a position, a value or a weight.
_RESERVED = {name for role, names in USUAL_NAMES.items() if role != "patch" for name in names}


def _is_vector(kind: Any) -> bool:
    types = pa.types
    return bool(
        (types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))
        and types.is_primitive(kind.value_type)
    )


def to_numpy(column: Any, length: int = 1) -> Array:
    """Convert a column. Lists become rows of `length` values, which short ones are missing."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if _is_vector(column.type):
        lists = column.cast(pa.large_list(column.type.value_type))
        sizes = lists.value_lengths().fill_null(0).to_numpy()
        places = np.arange(length if length > 1 else max(sizes.max(initial=0), 1))
        indices = (np.cumsum(sizes) - sizes)[:, None] + places
        chosen = pa.array(indices.ravel(), mask=(places >= sizes[:, None]).ravel())
        return to_numpy(lists.flatten().take(chosen)).reshape(indices.shape)
    if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    missing = column.is_null().to_numpy(zero_copy_only=False) if column.null_count else np.False_
    if column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
        column = column.fill_null(pa.scalar(0).cast(column.type))
    return with_missing(column.to_numpy(zero_copy_only=False), np.asarray(missing))


def _units(schema: Any) -> dict[str, str]:
    metadata, units = schema.metadata or {}, {}
    if b"table_meta_yaml" in metadata:
        units = astropy_header(decoded(metadata[b"table_meta_yaml"]))[0]
    votable = decoded(metadata.get(b"IVOA.VOTable-Parquet.content", ""))
    for tag in re.findall(r"<FIELD\s[^>]*>", votable):
        attributes = {key: text for key, _, text in re.findall(r"""(\w+)=(["'])(.*?)\2""", tag)}
        units[attributes.get("name", "")] = attributes.get("unit", "")
    for field in schema:
        for key, value in (field.metadata or {}).items():
            if decoded(key) in UNIT_KEYS:
                units[field.name] = decoded(value)
    return units


def _columns(schema: Any, first_rows: Callable[[str], Any]) -> list[Column]:
    units, columns = _units(schema), []
    for number, field in enumerate(schema):
        length = 1
        if _is_vector(field.type):
            length = getattr(field.type, "list_size", 0) or max(
                (len(row or ()) for row in first_rows(field.name).to_pylist()), default=1
            )
        columns.append(Column(field.name, number, units.get(field.name, ""), length))
    return columns


def _partitions(path: Path, names: list[str]) -> dict[str, str]:
    """Return the columns that Hive's folders, such as field=G9, stand for."""
    folders = itertools.takewhile(lambda part: "=" in part, path.absolute().parent.parts[::-1])
    present, found = {name.lower() for name in names}, {}
    for folder in reversed(list(folders)):
        key, value = map(unquote, folder.split("=", 1))
        if key.lower() not in present:
            found[f"partition_{key}" if key.lower() in _RESERVED else key] = value
    return found


def _constant(value: str, size: int, is_text: bool) -> Array:
    if value == _NO_PARTITION:
        return np.full(size, "" if is_text else np.nan)
    if not is_text:
        if value.lower() in ("true", "false"):
            return np.full(size, value.lower() == "true")
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return np.full(size, number(value))
    return np.full(size, value)


class ArrowTable(Table):
    def __init__(self, source: Any) -> None:
        self.table = source if isinstance(source, pa.Table | pa.RecordBatch) else pa.table(source)
        super().__init__(_columns(self.table.schema, lambda name: self.table[name][:100]))

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        for rows in share.pages(len(self.table)):
            yield [to_numpy(self.table.column(n)[rows], self.columns[n].length) for n in fields]


class _ParquetTable(Table):
    def __init__(self, file: Any, path: Path) -> None:
        self.file, self.constants = file, {}
        columns = _columns(file.schema_arrow, self._first_rows)
        for name, value in _partitions(path, file.schema_arrow.names).items():
            self.constants[len(columns)] = value
            columns.append(Column(name, len(columns)))
        super().__init__(columns)

    def _first_rows(self, name: str) -> Any:
        batches = self.file.iter_batches(100, columns=[name], use_threads=False)
        return next((batch[name] for batch in batches), pa.array([]))

    def _batches(self, names: list[str], share: Share) -> Iterator[Any]:
        start, stop = share.span(self.file.metadata.num_rows)
        group_stop = 0
        for group in range(self.file.num_row_groups):
            row, group_stop = group_stop, group_stop + self.file.metadata.row_group(group).num_rows
            if group_stop <= start or row >= stop:
                continue
            # A row group can only be decoded from its beginning.
            for batch in self.file.iter_batches(PAGE_ROWS, [group], names, use_threads=False):
                yield batch[max(start - row, 0) : stop - row]
                row += len(batch)
                if row >= stop:
                    return

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        names = [self.names[field] for field in fields if field not in self.constants]
        for batch in self._batches(names or self.names[:1], share):
            yield [
                _constant(self.constants[field], len(batch), field in as_text)
                if field in self.constants
                else to_numpy(batch[self.names[field]], self.columns[field].length)
                for field in fields
            ]


@contextlib.contextmanager
def open_tables(path: Path) -> Iterator[list[Table]]:
    with pq.ParquetFile(path) as file:
        yield [_ParquetTable(file, path)]
