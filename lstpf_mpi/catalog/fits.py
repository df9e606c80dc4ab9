"""FITS tables.

Simple ones go through fitsio, which starts a second sooner. The rest are
streamed, with astropy for the headers: cfitsio inflates a gzipped file whole,
takes some characters in a name for its own syntax, and misreads slices of
scaled columns.
"""

import contextlib
import gzip
import re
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

    def scaling(self, column: int) -> tuple[float, float]:
        return float(self.keyword("TSCAL", column, 1)), float(self.keyword("TZERO", column, 0))

    @property
    def is_binary(self) -> bool:
        return bool(self.header["XTENSION"].strip() == "BINTABLE")

    @property
    def is_simple(self) -> bool:
        return self.is_binary and all(
            self.scaling(n) == (1, 0)
            and re.fullmatch(r"\d*[LBIJKEDA]", self.keyword("TFORM", n).strip())
            for n in range(len(self.names))
        )

    def stored(self, columns: Sequence[int], rows: slice) -> Page:
        page = self.hdu[rows]
        return [page[page.dtype.names[column]] for column in columns]

    def _physical(self, column: int, stored: Array) -> Array:
        values, (scale, zero) = self.numbers(column, stored), self.scaling(column)
        if isinstance(null := self.keyword("TNULL", column), int):
            values = np.where(values == null, np.nan, values)
        return values if (scale, zero) == (1, 0) or not self.is_binary else values * scale + zero

    def pages(self, columns: Sequence[int], share: Share) -> Iterator[Page]:
        page_rows = min(PAGE_ROWS, _PAGE_BYTES // max(self.header["NAXIS1"], 1) + 1)
        for rows in share.pages(self.header["NAXIS2"], page_rows):
            yield list(map(self._physical, columns, self.stored(columns, rows)))


class _StreamedTable(_FitsTable):
    def __init__(self, hdu: Any, number: int, stream: Any) -> None:
        super().__init__(hdu, hdu.header, number)
        self.stream = stream

    def stored(self, columns: Sequence[int], rows: slice) -> Page:
        if not self.is_binary:  # astropy scales these itself
            return [self.hdu.data.field(column)[rows] for column in columns]
        width = self.header["NAXIS1"]
        self.stream.seek(self.hdu.fileinfo()["datLoc"] + rows.start * width)
        raw = self.stream.read((rows.stop - rows.start) * width)
        if len(raw) < (rows.stop - rows.start) * width:
            raise InputError("the file ends before its last row")
        records = np.frombuffer(raw, self.hdu.columns.dtype.newbyteorder(">"))
        page = []
        for column in columns:
            values, form = (
                records[self.hdu.columns.names[column]],
                self.keyword("TFORM", column).strip(),
            )
            if form.endswith("X"):
                raise InputError(f"column '{self.names[column]}' holds bits, not one real number")
            page.append(values == ord("T") if form.endswith("L") else values)
        return page


@contextlib.contextmanager
def open_tables(path: Path, gzipped: bool) -> Iterator[list[Table]]:
    name = str(path.absolute())
    if not gzipped and re.fullmatch(r"[\w/.,=@ -]+", name, re.ASCII):
        import fitsio

        with fitsio.FITS(name) as file:
            hdus = [(n, hdu) for n, hdu in enumerate(file) if hdu.get_exttype() != "IMAGE_HDU"]
            tables = [_FitsTable(hdu, hdu.read_header(), n) for n, hdu in hdus]
            if all(table.is_simple for table in tables):
                yield list(tables)
                return

    from astropy.io import fits

    with fits.open(path) as file, gzip.open(path) if gzipped else path.open("rb") as stream:
        with warnings.catch_warnings(action="ignore"):  # a short file is reported when read
            hdus = [(n, hdu) for n, hdu in enumerate(file) if "TFIELDS" in hdu.header]
        yield [_StreamedTable(hdu, n, stream) for n, hdu in hdus]
