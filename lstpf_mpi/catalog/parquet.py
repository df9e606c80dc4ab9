"""Parquet catalogues, through pyarrow."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from .table import PAGE_ROWS, Page, Share, Table


def _to_numpy(column: Any) -> Any:
    if pa.types.is_decimal(column.type) or (pa.types.is_boolean(column.type) and column.null_count):
        column = column.cast(pa.float64())
    return column.to_numpy(zero_copy_only=False)


class _ParquetTable(Table):
    def __init__(self, file: Any) -> None:
        self.file, self.names = file, list(file.schema_arrow.names)

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        start, stop = share.span(self.file.metadata.num_rows)
        wanted = list({self.names[column] for column in columns})
        group_stop = 0
        for group in range(self.file.num_row_groups):
            row, group_stop = group_stop, group_stop + self.file.metadata.row_group(group).num_rows
            if group_stop <= start or row >= stop:
                continue
            # A row group can only be decoded from its beginning.
            for batch in self.file.iter_batches(PAGE_ROWS, [group], wanted, use_threads=False):
                own = batch[max(start - row, 0) : stop - row]
                yield [
                    self.numbers(column, _to_numpy(own[self.names[column]])) for column in columns
                ]
                row += len(batch)
                if row >= stop:
                    return


@contextlib.contextmanager
def open_tables(path: Path) -> Iterator[list[Table]]:
    with pq.ParquetFile(path) as file:
        yield [_ParquetTable(file)]
