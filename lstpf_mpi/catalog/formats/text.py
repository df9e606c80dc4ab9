"""CSV and white-space tables. Clean pages go through numpy's parser, the rest line by line."""

import contextlib
import functools
import gzip
import io
import itertools
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.encoding import detect_encoding, normalise
from ...support.errors import InputError
from .declared import declared_dialect
from .dialect import TRUTH, Dialect, is_comment, sniff, split, trimmed
from .quotes import LINE_FEED, LONGEST_FIELD, has_open_quote, join_quoted, restored
from .table import Column, Page, Share, Table, with_missing
from .units import name_and_unit

_PAGE_BYTES = 1 << 22
_HEAD_BYTES = 1 << 20
_MARGIN = 4 * LONGEST_FIELD  # around a page, to see the quotes that reach into it

# Some lines, and a way to count those before them should an error need it.
Chunk = tuple[str, Callable[[], int]]


def _columns(dialect: Dialect) -> list[Column]:
    """Take the units out of headings such as ra[rad], which remain as second names."""
    parts = [name_and_unit(heading) for heading in dialect.names]
    uses = Counter(name.lower() for name, _ in parts)
    columns, aliases = [], []
    for field, (heading, (name, unit)) in enumerate(zip(dialect.names, parts, strict=True)):
        unit = unit or dialect.units[field]
        columns.append(Column(name if uses[name.lower()] == 1 else heading, field, unit))
        if columns[-1].name != heading:
            aliases.append(Column(heading, field, unit, is_alias=True))
    return columns + aliases


def _line_start(raw: bytes, place: int) -> int:
    """Return where the first line begins at or after a place."""
    return place and (raw.find(b"\n", place - 1) + 1 or len(raw))


def _exact(rounded: Array, written: Array) -> Array:
    """Return a column as 64-bit integers, if it holds nothing else."""
    missing = np.isnan(rounded)
    if np.any(np.isinf(rounded) | ((rounded != np.floor(rounded)) & ~missing)):
        return rounded
    whole = [
        int(text) if text.lstrip("+-").isdecimal() else int(value)
        for text, value in zip(written.tolist(), np.nan_to_num(rounded).tolist(), strict=True)
    ]
    for dtype in (np.int64, np.uint64):
        with contextlib.suppress(OverflowError):
            return with_missing(np.array(whole, dtype), missing)
    return rounded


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
        lines = join_quoted(text.encode(), ",;|\t ").decode().split("\n")
        lines = lines[:-1] if len(head) == _HEAD_BYTES else lines
        self.dialect = declared_dialect(lines) or sniff(lines)
        super().__init__(_columns(self.dialect))
        self.width = len(self.dialect.names)
        self.preamble = sum(1 + line.count(LINE_FEED) for line in lines[: self.dialect.preamble])
        first_row = split("".join(lines[self.dialect.preamble :][:1]), self.dialect.delimiter)
        self.booleans = {n for n, field in enumerate(first_row) if field.lower() in TRUTH}
        # Only plain bytes can be entered in the middle.
        self.is_seekable = not gzipped and self.encoding == "utf-8" and b"\n" in head
        self.data_start = sum(map(len, head.splitlines(keepends=True)[: self.preamble]))

    def _open(self) -> io.BufferedIOBase:
        return gzip.GzipFile(self.path) if self.gzipped else self.path.open("rb")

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
            for offset in range(start, stop, _PAGE_BYTES):
                end, origin = (
                    min(offset + _PAGE_BYTES, stop),
                    max(offset - _MARGIN, self.data_start),
                )
                file.seek(origin)
                raw = file.read(end + _MARGIN - origin) + file.readline()
                if origin + len(raw) < end:
                    raise InputError("it became shorter while it was being read")
                raw = join_quoted(raw, self.dialect.delimiter)
                first, last = (_line_start(raw, place - origin) for place in (offset, end))
                yield (
                    raw[first:last].decode("utf-8", "replace"),
                    functools.partial(self._lines_before, origin + first),
                )

    def _streamed_chunks(self, share: Share) -> Iterator[Chunk]:
        """Decode everything, and yield the pages that are dealt to a share."""
        with io.TextIOWrapper(self._open(), self.encoding, "replace") as file:  # type: ignore[type-var]
            before, ahead = len(list(itertools.islice(file, self.preamble))), b""
            for page in itertools.count():
                raw = ahead + (file.read(_PAGE_BYTES // 4) + file.readline()).encode()
                if not raw:
                    return
                ahead = b""
                if has_open_quote(raw):
                    size = len(raw)
                    raw += (file.read(_MARGIN) + file.readline()).encode()
                    joined = join_quoted(raw, self.dialect.delimiter)
                    end = _line_start(joined, size)
                    raw, ahead = joined[:end], raw[end:]
                if page % share.count == share.index:
                    yield raw.decode(), before.__int__
                before += raw.count(b"\n") + raw.count(LINE_FEED.encode())

    def _parse_clean(self, text: str, columns: list[int], as_text: set[int]) -> Page:
        if "#" in text or "%" in text or "!" in text or "//" in text:
            text = "\n".join(line for line in text.split("\n") if not is_comment(line))
        if "#" in text or "'" in text:
            raise ValueError
        if self.dialect.decimal == ",":
            if as_text or "." in text or self.dialect.delimiter == ",":
                raise ValueError
            text = text.replace(",", ".")
        # Naming every column makes numpy check the length of each row.
        used = {n: "O" if n in as_text else "f8" for n in columns}
        kinds = [(str(n), used.get(n, "U1")) for n in range(self.width)]
        if as_text and self.dialect.delimiter and ' "' in text:
            raise ValueError  # numpy takes a quote after a blank as part of the text
        words: dict[Any, Any] = {n: self._boolean for n in self.booleans if used.get(n) == "f8"}
        with warnings.catch_warnings(action="ignore"):  # a page may have no rows
            rows = np.loadtxt(
                text.split("\n"),
                kinds,
                comments=None,
                delimiter=self.dialect.delimiter,
                quotechar='"',
                converters=words or None,
                ndmin=1,
            )
        if '"' in text and len(rows) != sum(bool(line.strip()) for line in text.split("\n")):
            raise ValueError  # an open quote has swallowed lines
        return [rows[str(column)] for column in columns]

    def _boolean(self, field: str) -> float:
        return self.dialect.number(field.strip())

    def _parse_line(self, line: str, columns: list[int], as_text: set[int]) -> list[Any] | None:
        fields = [] if is_comment(line) else split(line, self.dialect.delimiter)
        if not any(fields):
            return None
        if len(trimmed(fields, self.width)) != self.width:
            raise ValueError(f"it has {len(fields)} fields where the table has {self.width}")
        row = []
        for n in columns:
            try:
                row.append(fields[n] if n in as_text else self.dialect.number(fields[n]))
            except ValueError as error:
                raise ValueError(f"in column {self.names[n] or n + 1}, {error}") from None
        return row

    def _parse(self, chunk: Chunk, columns: list[int], as_text: set[int]) -> Page:
        text = self.dialect.delimited(normalise(chunk[0]))
        try:
            page: list[Any] = self._parse_clean(text, columns, as_text)
        except ValueError:
            rows, number = [], 1
            for line in text.split("\n"):
                try:
                    rows.append(self._parse_line(line, columns, as_text))
                except ValueError as error:
                    raise InputError(f"line {chunk[1]() + number}: {error}") from None
                number += 1 + line.count(LINE_FEED)
            page = [[row[n] for row in rows if row] for n in range(len(columns))]
        return [
            np.array([restored(x).strip() for x in values], str)
            if column in as_text
            else np.asarray(values, float)
            for column, values in zip(columns, page, strict=True)
        ]

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        for chunk in self._byte_chunks(share) if self.is_seekable else self._streamed_chunks(share):
            page = self._parse(chunk, fields, as_text)
            for n, field in enumerate(fields):
                # A float cannot hold every whole number from here on.
                if field not in as_text and np.any(
                    ((size := np.abs(page[n])) >= 2.0**53) & (size <= 2.0**64)
                ):
                    page[n] = _exact(page[n], self._parse(chunk, [field], {field})[0])
            yield page


@contextlib.contextmanager
def open_tables(path: Path, gzipped: bool) -> Iterator[list[Table]]:
    yield [TextTable(path, gzipped)]
