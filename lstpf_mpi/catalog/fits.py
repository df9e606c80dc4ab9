"""FITS tables. Plain files go through fitsio, which starts fast; gzipped ones through astropy."""

import contextlib
import gzip
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .table import PAGE_ROWS, Page, Share, Table

_PAGE_BYTES = 1 << 25


class _FitsTable(Table):
    def __init__(self, hdu: Any, header: Any, number: int) -> None:
        self.hdu, self.header = hdu, header
        self.names = [str(self.keyword("TTYPE", n, "")).strip() for n in range(header["TFIELDS"])]
        self.aliases = (str(number), str(header.get("EXTNAME", "")).strip())

    def keyword(self, stem: str, column: int, default: Any = None) -> Any:
        return self.header.get(f"{stem}{column + 1}", default)

    def unit(self, column: int) -> str:
        return str(self.keyword("TUNIT", column) or "")

    def scaled(self, column: int, stored: Array) -> Array:
        scale, zero = self.keyword("TSCAL", column, 1), self.keyword("TZERO", column, 0)
        return stored if (scale, zero) == (1, 0) else stored * float(scale) + float(zero)

    def read(self, columns: Sequence[int], rows: slice) -> Page:
        names = [self.hdu.get_colnames()[column] for column in columns]
        if len(self.names) <= 4 * len(columns):  # whole rows are much faster, unless they are wide
            page = self.hdu[rows]
        else:
            page = self.hdu.read(columns=list(set(names)), rows=np.arange(rows.start, rows.stop))
        return [page[name] for name in names]

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        page_rows = min(PAGE_ROWS, _PAGE_BYTES // max(self.header["NAXIS1"], 1) + 1)
        for rows in share.pages(self.header["NAXIS2"], page_rows):
            page = []
            for column, values in zip(columns, self.read(columns, rows), strict=True):
                numbers, null = self.numbers(column, values), self.keyword("TNULL", column)
                if isinstance(null, int):
                    numbers = np.where(
                        numbers == self.scaled(column, np.array(null)), np.nan, numbers
                    )
                page.append(numbers)
            yield page


class _GzippedTable(_FitsTable):
    """Streams the rows, where both libraries would inflate the whole table on every rank."""

    stream: gzip.GzipFile

    def read(self, columns: Sequence[int], rows: slice) -> Page:
        if self.header["XTENSION"].strip() != "BINTABLE":
            return [self.hdu.data.field(column)[rows] for column in columns]
        width = self.header["NAXIS1"]
        self.stream.seek(self.hdu.fileinfo()["datLoc"] + rows.start * width)
        raw = self.stream.read((rows.stop - rows.start) * width)
        if len(raw) < (rows.stop - rows.start) * width:
            raise InputError("the file ends before its last row")
        records = np.frombuffer(raw, self.hdu.columns.dtype.newbyteorder(">"))
        stored = [records[self.hdu.columns.names[column]] for column in columns]
        return [
            values == ord("T")
            if self.keyword("TFORM", column).strip().endswith("L")
            else self.scaled(column, values)
            for column, values in zip(columns, stored, strict=True)
        ]


@contextlib.contextmanager
def open_tables(path: Path) -> Iterator[list[Table]]:
    import fitsio

    # An absolute path keeps cfitsio from taking the name for a URL.
    with fitsio.FITS(str(path.absolute())) as file:
        hdus = [(n, hdu) for n, hdu in enumerate(file) if hdu.get_exttype() != "IMAGE_HDU"]
        yield [_FitsTable(hdu, hdu.read_header(), n) for n, hdu in hdus]


@contextlib.contextmanager
def open_gzipped_tables(path: Path) -> Iterator[list[Table]]:
    from astropy.io import fits

    with fits.open(path) as file, gzip.GzipFile(path) as stream:
        with warnings.catch_warnings(action="ignore"):  # a short file is reported when read
            tables = [
                _GzippedTable(hdu, hdu.header, n)
                for n, hdu in enumerate(file)
                if "TFIELDS" in hdu.header
            ]
        for table in tables:
            table.stream = stream
        yield list(tables)
