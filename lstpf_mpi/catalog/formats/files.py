"""Finding a catalogue's files, and opening each by its content."""

import contextlib
import errno
import glob
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .memory import library_of, tables_in_memory
from .table import Share, Table

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _matches(pattern: str) -> list[str]:
    if os.path.isdir(pattern):  # a partitioned Parquet data set, perhaps
        return _matches(os.path.join(glob.escape(pattern), "**", "*.parquet")) or [pattern]
    if os.path.exists(pattern):
        return [pattern]
    matches = sorted(set(glob.glob(pattern, recursive=True)))
    return [match for match in matches if "**" not in pattern or not os.path.isdir(match)]


def expand(source: Any) -> list[Path] | None:
    """Return the files that a source names, or None if it is columns in memory."""
    patterns = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(patterns, list | tuple):
        return None
    if not patterns or not all(isinstance(pattern, str | os.PathLike) for pattern in patterns):
        raise InputError("a list of catalogue files must hold one or more file names")
    paths = []
    for pattern in (os.path.expanduser(pattern) for pattern in patterns):
        matches = _matches(pattern)
        if not matches:
            raise InputError(f"{pattern}: no such file")
        paths += [Path(match) for match in matches]
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path} is listed twice, which would count its rows twice")
        seen.add(path.resolve())
    return paths


def _open_by_content(path: Path) -> contextlib.AbstractContextManager[list[Table]]:
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file; for the files in a folder, use a glob")
    with path.open("rb") as file:
        head = file.read(4104)
    gzipped = head.startswith(b"\x1f\x8b")
    if gzipped:
        with gzip.open(path) as stream:
            head = stream.read(4104)
    if not head.strip():
        raise InputError("the file is empty")
    if head.startswith(b"SIMPLE  ="):
        from . import fits

        return fits.open_tables(path, gzipped)
    is_hdf5 = any(head.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096))
    if gzipped and (is_hdf5 or head.startswith(b"PAR1")):
        raise InputError("gzipped HDF5 and Parquet files cannot be read in parts; gunzip it first")
    if is_hdf5:
        from . import hdf5

        return hdf5.open_tables(path)
    if head.startswith(b"PAR1"):
        from . import parquet

        return parquet.open_tables(path)
    from . import text

    return text.open_tables(path, gzipped)


def _open_object(source: Any) -> list[Table]:
    if library_of(source) != "h5py":
        return tables_in_memory(source)
    from .hdf5 import tables_of_object

    return tables_of_object(source)


@contextlib.contextmanager
def open_tables(source: Any) -> Iterator[list[Table]]:
    """Open the tables of a file or of columns in memory. Errors inside name the file."""
    if not isinstance(source, Path):
        if not (tables := _open_object(source)):
            raise InputError(f"{source} holds no named columns")
        yield tables
        return
    remarks = []
    try:
        with _open_by_content(source) as tables:
            if not tables:
                raise InputError(
                    "it holds no table; if each column is an image or a file, join them first"
                )
            remarks = [table.remark for table in tables if table.remark]
            yield tables
    except (OSError, ValueError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())
        reason = reason if source.exists() else os.strerror(errno.ENOENT)
        prefix = "" if isinstance(error, InputError) else "cannot be read: "
        if remarks and remarks[0] not in reason:
            reason = f"{remarks[0]} ({reason})"
        raise InputError(f"{source}: {prefix}{reason}") from error


def _whole_column(table: Table, column: int, *, is_text: bool = False) -> Array:
    pages = [page[0] for page in table.pages([column], Share(), [column] if is_text else [])]
    if not is_text:
        pages = [np.ma.filled(page.astype(float), np.nan) for page in pages]
    return np.concatenate(pages) if pages else np.empty(0)


def _holds_remarks(table: Table, column: int) -> bool:
    """Tell words from numbers with a slip among them, which must stay an error."""
    try:
        entries = [entry for entry in _whole_column(table, column, is_text=True) if entry]
    except InputError:
        return False
    return 2 * sum(bool(re.match(r"[-+\u2212.,]*\d", entry)) for entry in entries) <= len(entries)


def read_small_table(
    path: str | os.PathLike[str], *, allow_missing: bool = False
) -> tuple[list[str], Array]:
    """Return the names and values of the columns of numbers in a file such as an n(z)."""
    with open_tables(Path(path)) as tables:
        table, names, columns = tables[0], [], []
        for number, column in enumerate(table.columns):
            is_expanded = f"{column.name}[0]" in table.names and column.length > 1
            if column.is_alias or is_expanded or column.name.endswith(".mask"):
                continue
            try:
                values = _whole_column(table, number)
            except InputError:
                if not _holds_remarks(table, number):
                    raise
                continue
            # A delimiter at the end of each line leaves a column with no name and no values.
            if column.name or not any(table.names) or not np.isnan(values).all():
                names.append(column.name)
                columns.append(values)
        if len({len(values) for values in columns}) > 1:
            raise InputError("its columns differ in length")
        rows = np.column_stack(columns) if columns else np.empty((0, 0))
        if not len(rows) or not (allow_missing or np.isfinite(rows).all()):
            raise InputError("it must have rows, and only finite numbers")
    return names, rows
