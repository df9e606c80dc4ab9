"""FITS tables.

The rows of binary tables are streamed as they are stored, since the libraries misread slices of
scaled columns and drop null booleans. The headers come from fitsio, which starts a second sooner,
or else from astropy: cfitsio inflates a gzipped file whole, and takes some characters in a name
for its own syntax.
"""

import contextlib
import gzip
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ..columns import USUAL_NAMES
from .maps import MapTable, is_map
from .table import PAGE_ROWS, Column, Page, Share, Table, vector_length, with_missing

_PAGE_BYTES = 1 << 25
_TYPES = {"L": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_TYPES |= {"C": ">c8", "M": ">c16", "P": "V8", "Q": "V16"}
_ASTROPY_NULL = 999999


class _FitsTable(Table):
    def __init__(self, header: Any, number: int, stream: Any, start: int) -> None:
        self.header, self.stream, self.start = header, stream, start
        self.aliases = (str(number), str(header.get("EXTNAME", "")).strip())
        super().__init__(
            [
                Column(self.text("TTYPE", n), n, self.text("TUNIT", n), self.length(n))
                for n in range(header["TFIELDS"])
            ]
        )

    def keyword(self, stem: str, field: int, default: Any = None) -> Any:
        return self.header.get(f"{stem}{field + 1}", default)

    def text(self, stem: str, field: int) -> str:
        return str(self.keyword(stem, field) or "").strip()

    def length(self, field: int) -> int:
        return 1

    def raw_pages(self, share: Share) -> Iterator[tuple[slice, bytes]]:
        width = self.header["NAXIS1"]
        page_rows = min(PAGE_ROWS, _PAGE_BYTES // max(width, 1) + 1)
        for rows in share.pages(self.header["NAXIS2"], page_rows):
            self.stream.seek(self.start + rows.start * width)
            raw = self.stream.read((rows.stop - rows.start) * width)
            if len(raw) < (rows.stop - rows.start) * width:
                raise InputError("the file ends before its last row")
            yield rows, raw


class _BinaryTable(_FitsTable):
    def _form(self, field: int) -> tuple[int, str]:
        match = re.match(r"(\d*)([LXBIJKAEDCMPQ])", self.text("TFORM", field).upper())
        if not match:
            raise InputError(f"column {field + 1} has no valid TFORM")
        return int(match[1] or 1), match[2]

    def _dtype(self, field: int) -> np.dtype[Any]:
        count, code = self._form(field)
        if code == "A":
            return np.dtype(f"S{count}")
        if code == "X":
            return np.dtype(("u1", (-(-count // 8),)))
        return np.dtype((_TYPES[code], () if count == 1 else (count,)))

    def length(self, field: int) -> int:
        count, code = self._form(field)
        return count if code == "X" else vector_length(self._dtype(field))

    def _physical(self, field: int, stored: Array) -> Array:
        count, code = self._form(field)
        if code == "L":
            return with_missing(stored == ord("T"), stored == 0)
        if code == "X":
            return np.unpackbits(stored, axis=1, count=count).astype(bool)
        if stored.dtype.kind not in "fiu":
            return stored
        scale, zero = float(self.keyword("TSCAL", field, 1)), float(self.keyword("TZERO", field, 0))
        null, size = self.keyword("TNULL", field), stored.itemsize
        missing = stored == null if isinstance(null, int) else np.zeros((), bool)
        if (scale, zero) == (1, 0):
            values = stored
        elif stored.dtype.kind == "i" and (scale, zero) == (1, 2 ** (8 * size - 1)):
            values = stored.astype(f"u{size}") ^ np.array(int(zero), f"u{size}")
            # The standard's TNULL is a stored value, but astropy writes the unsigned one.
            if isinstance(null, int) and (null >= zero or null == _ASTROPY_NULL % 256**size):
                missing = values == null
        elif stored.dtype.kind != "f" and scale == 1 and zero.is_integer() and abs(zero) < 2**53:
            values = stored.astype(np.int64) + int(zero)
        else:
            values = stored * scale + zero
        return with_missing(values, missing)

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        if self.header.get("ZTABLE"):
            raise InputError("the table is tile-compressed; unpack it first with funpack")
        record = np.dtype([(str(n), self._dtype(n)) for n in range(self.header["TFIELDS"])])
        if record.itemsize != self.header["NAXIS1"]:
            raise InputError("the widths of its columns do not add up to NAXIS1")
        for _, raw in self.raw_pages(share):
            records = np.frombuffer(raw, record)
            yield [self._physical(field, records[str(field)]) for field in fields]


class _AsciiTable(_FitsTable):
    def __init__(self, hdu: Any, number: int, stream: Any) -> None:
        super().__init__(hdu.header, number, stream, hdu.fileinfo()["datLoc"])
        self.hdu = hdu

    def _physical(self, field: int, rows: slice, raw: bytes) -> Array:
        values = np.asarray(self.hdu.data.field(field)[rows])  # astropy scales these itself
        if (null := self.keyword("TNULL", field)) is None:
            return values
        width = self.hdu.columns[field].format.width
        offset, stride = self.keyword("TBCOL", field) - 1, self.header["NAXIS1"]
        written = np.ndarray(len(values), f"S{width}", raw, offset, stride)
        return with_missing(values, np.strings.strip(written) == str(null).strip().encode())

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        for rows, raw in self.raw_pages(share):
            yield [self._physical(field, rows, raw) for field in fields]


def _binary_table(header: Any, number: int, stream: Any, start: int) -> Table:
    table = _BinaryTable(header, number, stream, start)
    has_positions = {name.lower() for name in table.names} & set(USUAL_NAMES["ra"])
    return MapTable(table, header) if is_map(header) and not has_positions else table


@contextlib.contextmanager
def open_tables(path: Path, gzipped: bool) -> Iterator[list[Table]]:
    name = str(path.absolute())
    with gzip.open(path) if gzipped else path.open("rb") as stream:
        if not gzipped and re.fullmatch(r"[\w/.,=@ -]+", name, re.ASCII):
            import fitsio

            with fitsio.FITS(name) as file:
                hdus = [(n, hdu) for n, hdu in enumerate(file) if hdu.get_exttype() != "IMAGE_HDU"]
                if all(hdu.get_exttype() == "BINARY_TBL" for _, hdu in hdus):
                    yield [
                        _binary_table(hdu.read_header(), n, stream, hdu.get_offsets()["data_start"])
                        for n, hdu in hdus
                    ]
                    return

        from astropy.io import fits

        with fits.open(path) as file:
            with warnings.catch_warnings(action="ignore"):  # a short file is reported when read
                hdus = [(n, hdu) for n, hdu in enumerate(file) if "TFIELDS" in hdu.header]
            yield [
                _AsciiTable(hdu, n, stream)
                if hdu.header["XTENSION"].strip() == "TABLE"
                else _binary_table(hdu.header, n, stream, hdu.fileinfo()["datLoc"])
                for n, hdu in hdus
            ]
