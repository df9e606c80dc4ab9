"""HDF5 catalogues: a compound dataset, or a group of columns."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py

from .table import ColumnsTable, Page, Share, Table


class _CompoundTable(Table):
    def __init__(self, dataset: Any) -> None:
        self.dataset, self.names = dataset, list(dataset.dtype.names)

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        wanted = self.dataset.fields(list({self.names[column] for column in columns}))
        for rows in share.pages(len(self.dataset)):
            page = wanted[rows]
            yield [self.numbers(column, page[self.names[column]]) for column in columns]


def _tables_under(group: Any, depth: int = 0) -> Iterator[Table]:
    def named(table: Table, path: str) -> Table:
        table.aliases = (path, path.lstrip("/"))
        return table

    columns = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group) and depth < 8:  # links can form loops
            yield from _tables_under(item, depth + 1)
        elif isinstance(item, h5py.Dataset) and item.ndim:
            if item.dtype.names:
                yield named(_CompoundTable(item), item.name)
            else:
                columns[name] = item
    if columns:
        table = named(ColumnsTable(columns), group.name)
        table.is_ordered = False
        yield table


@contextlib.contextmanager
def open_tables(path: Path) -> Iterator[list[Table]]:
    with h5py.File(path, "r", locking=False) as file:  # locks fail on Lustre and NFS
        yield list(_tables_under(file))
