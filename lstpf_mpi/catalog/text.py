"""CSV and white-space tables. Clean pages go through numpy's parser, the rest line by line."""

import contextlib
import functools
import gzip
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..encoding import detect_encoding, normalise
from ..errors import InputError
from .dialect import is_comment, sniff, split, trimmed
from .table import Page, Share, Table

_PAGE_BYTES = 1 << 22
_HEAD_BYTES = 1 << 20

# Some lines, and a way to count those before them should an error need it.
Chunk = tuple[str, Callable[[], int]]


class TextTable(Table):
    def __init__(self, path: Path, gzipped: bool) -> None:
        self.path, self.gzipped = path, gzipped
        with self._open() as file:
            head = file.read(_HEAD_BYTES)
        self.encoding = detect_encoding(head)
        text = normalise(head.decode(self.encoding, "replace"))
        if "\0" in text[:1000]:
            raise InputError("it is not a FITS, HDF5, Parquet or text file")
        if "\ufffd" in text[:-1] and self.encoding == "utf-8":
            text = normalise(head.decode("cp1252", "replace"))  # only names can depend on this
        lines = text.split("\n")
        self.dialect = sniff(lines[:-1] if len(head) == _HEAD_BYTES else lines)
        self.names = self.dialect.names
        # Only plain bytes can be entered in the middle.
        self.is_seekable = not gzipped and self.encoding == "utf-8" and b"\n" in head
        self.data_start = sum(map(len, head.splitlines(keepends=True)[: self.dialect.preamble]))

    def _open(self) -> io.BufferedIOBase:
        return gzip.GzipFile(self.path) if self.gzipped else self.path.open("rb")

    def unit(self, column: int) -> str:
        return self.dialect.units[column]

    def _lines_before(self, offset: int) -> int:
        with self._open() as file:
            sizes = (min(_PAGE_BYTES, offset - start) for start in range(0, offset, _PAGE_BYTES))
            return sum(file.read(size).count(b"\n") for size in sizes)

    def _byte_chunks(self, share: Share) -> Iterator[Chunk]:
        """Yield the lines that begin within a share of the bytes."""
        start, stop = (
            self.data_start + x for x in share.span(self.path.stat().st_size - self.data_start)
        )
        with self._open() as file:
            file.seek(start - (start > self.data_start))
            if start > self.data_start:
                file.readline()
            while (offset := file.tell()) < stop:
                raw = file.read(min(_PAGE_BYTES, stop - offset))
                if not raw:
                    raise InputError("it became shorter while it was being read")
                raw += b"" if raw.endswith(b"\n") else file.readline()
                yield raw.decode("utf-8", "replace"), functools.partial(self._lines_before, offset)

    def _streamed_chunks(self, share: Share) -> Iterator[Chunk]:
        """Decode everything, and yield the pages that are dealt to a share."""
        with io.TextIOWrapper(self._open(), self.encoding, "replace") as file:  # type: ignore[type-var]
            before = len(list(itertools.islice(file, self.dialect.preamble)))
            for page, lines in enumerate(iter(lambda: file.readlines(_PAGE_BYTES // 4), [])):
                if page % share.count == share.index:
                    yield "".join(lines), before.__int__
                before += len(lines)

    def _parse_clean(self, text: str, columns: Sequence[int]) -> Page:
        if "#" in text or "%" in text or "!" in text or "//" in text:
            text = "\n".join(line for line in text.split("\n") if not is_comment(line))
        if "#" in text or "'" in text:
            raise ValueError
        if self.dialect.decimal == ",":
            if "." in text or self.dialect.delimiter == ",":
                raise ValueError
            text = text.replace(",", ".")
        # Naming every column makes numpy check the length of each row.
        kinds = [(str(n), "f8" if n in columns else "U1") for n in range(len(self.names))]
        with warnings.catch_warnings(action="ignore"):  # a page may have no rows
            rows = np.loadtxt(
                text.split("\n"),
                kinds,
                comments=None,
                delimiter=self.dialect.delimiter,
                quotechar='"',
                ndmin=1,
            )
        if '"' in text and len(rows) != sum(bool(line.strip()) for line in text.split("\n")):
            raise ValueError  # an open quote has swallowed lines
        return [rows[str(column)] for column in columns]

    def _parse_line(self, line: str, columns: Sequence[int]) -> list[float] | None:
        fields = [] if is_comment(line) else split(line, self.dialect.delimiter)
        if not any(fields):
            return None
        if len(trimmed(fields, len(self.names))) != len(self.names):
            raise ValueError(f"it has {len(fields)} fields where the table has {len(self.names)}")
        row = []
        for column in columns:
            try:
                row.append(self.dialect.number(fields[column]))
            except ValueError as error:
                raise ValueError(f"in column {self.names[column] or column + 1}, {error}") from None
        return row

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        for raw, lines_before in (
            self._byte_chunks(share) if self.is_seekable else self._streamed_chunks(share)
        ):
            text = normalise(raw)
            try:
                page = self._parse_clean(text, columns)
            except ValueError:
                rows = []
                for number, line in enumerate(text.split("\n"), 1):
                    try:
                        rows.append(self._parse_line(line, columns))
                    except ValueError as error:
                        raise InputError(f"line {lines_before() + number}: {error}") from None
                page = list(np.array([row for row in rows if row]).reshape(-1, len(columns)).T)
            yield page


@contextlib.contextmanager
def open_tables(path: Path, gzipped: bool) -> Iterator[list[Table]]:
    yield [TextTable(path, gzipped)]
