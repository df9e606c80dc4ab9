"""HEALPix maps, as tables with a row for each pixel that is seen."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .table import PAGE_ROWS, Column, Page, Share, Table

UNSEEN = -1.6375e30
WEIGHT_COLUMN = "weight_map"
# Fields of our own making, after those of the file.
_RA, _DEC, _WEIGHT, _PIXEL = range(-4, 0)
_COORDINATES = {"C": "equatorial", "Q": "equatorial", "G": "galactic", "E": "ecliptic"}
_SPELLED_OUT = {"EQUATORIAL": "C", "ICRS": "C", "FK5": "C", "CELESTIAL": "C"}
_SPELLED_OUT |= {"GALACTIC": "G", "ECLIPTIC": "E"}


def _word(header: Any, keyword: str) -> str:
    return str(header.get(keyword) or "").strip().upper()


def is_map(header: Any) -> bool:
    return _word(header, "PIXTYPE") == "HEALPIX"


class MapTable(Table):
    """Adds the columns ra and dec to those of a FITS table, whose rows may hold many pixels."""

    def __init__(self, table: Table, header: Any) -> None:
        self.table, self.aliases, self.rows = table, table.aliases, int(header["NAXIS2"])
        stored = [each for each in table.columns if each.element is None]
        self.per_row = stored[0].length
        self.is_partial = _word(header, "INDXSCHM") == "EXPLICIT" or (
            not _word(header, "INDXSCHM") and stored[0].name.upper() == "PIXEL"
        )
        self.value_names = [each.name for each in stored[self.is_partial :]]
        super().__init__(
            [Column(each.name, each.field, each.unit) for each in stored]
            + [Column("ra", _RA, "deg"), Column("dec", _DEC, "deg")]
        )
        self._header = header
        self._open_weights: Callable[[], Any] | None = None

    @cached_property
    def nside(self) -> int:
        size = self.rows * self.per_row
        nside = self._header.get("NSIDE") or (0 if self.is_partial else round(np.sqrt(size / 12)))
        if not isinstance(nside, int) or nside < 1 or (self.is_nested and nside & (nside - 1)):
            raise InputError(f"the HEALPix map has no valid NSIDE, but {nside!r}")
        if not self.is_partial and self.first_pixel + size > 12 * nside**2 + self.per_row - 1:
            raise InputError(f"the map has {size} pixels, too many for its NSIDE of {nside}")
        last = self._header.get("LASTPIX", 12 * nside**2 - 1)
        if not self.is_partial and self.first_pixel + size <= min(last, 12 * nside**2 - 1):
            raise InputError(f"the map has {size} pixels, too few for its NSIDE of {nside}")
        return nside

    @property
    def first_pixel(self) -> int:
        return int(self._header.get("FIRSTPIX") or 0)

    @property
    def is_nested(self) -> bool:
        ordering = _word(self._header, "ORDERING")
        if ordering not in ("RING", "NESTED", "NEST"):
            raise InputError(f"a HEALPix map needs the ORDERING RING or NESTED, not '{ordering}'")
        return ordering != "RING"

    @property
    def coordinates(self) -> str | None:
        """The coordinate system, if the file states one."""
        word = _word(self._header, "COORDSYS")
        return _COORDINATES.get(_SPELLED_OUT.get(word, word))

    @property
    def polarisation(self) -> str:
        """COSMO or IAU; empty if the file does not say."""
        word = _word(self._header, "POLCCONV") or _word(self._header, "POL_CONV")
        if word not in ("", "COSMO", "IAU"):
            raise InputError(f"the map's POLCCONV must be COSMO or IAU, not '{word}'")
        return word

    def complete(self, roles: Mapping[str, str | int] | None) -> dict[str, str | int]:
        """Add the roles that a map fills by itself. A lone column is a scalar."""
        if roles is None and len(self.value_names) != 1:
            raise InputError(
                "say which columns of the HEALPix map to use, as in --columns k=NAME or "
                f"g1=NAME,g2=NAME; it has {', '.join(self.value_names)}"
            )
        given = {"k": self.value_names[0]} if roles is None else roles
        return {"ra": "ra", "dec": "dec", **given} | (
            {"w": WEIGHT_COLUMN} if self._open_weights and "w" not in given else {}
        )

    def add_weights(self, open_tables: Callable[[], Any]) -> None:
        """Add a column from the first one of another map, which is read when it is needed."""
        self._open_weights = open_tables
        self.columns.append(Column(WEIGHT_COLUMN, _WEIGHT))
        self.names.append(WEIGHT_COLUMN)

    @cached_property
    def _weights(self) -> Array:
        """The weight of every pixel, in this map's order; NaN where there is none."""
        import healpix

        assert self._open_weights is not None
        with self._open_weights() as tables:
            other = next((each for each in tables if isinstance(each, MapTable)), None)
            if other is None:
                raise InputError("a weight map must be a HEALPix map")
            if other.nside != self.nside:
                raise InputError(f"the weight map has NSIDE {other.nside}, not {self.nside}")
            if other.coordinates not in (None, self.coordinates or other.coordinates):
                raise InputError(f"the weight map is {other.coordinates}, not {self.coordinates}")
            weights = None
            for pixels, values in other.stored([_PIXEL, int(other.is_partial)], Share(), set()):
                if other.is_nested != self.is_nested:
                    reorder = healpix.nest2ring if other.is_nested else healpix.ring2nest
                    pixels = reorder(self.nside, pixels)
                if weights is None:
                    weights = np.full(12 * self.nside**2, np.nan, np.result_type(values, "f4"))
                weights[pixels] = values
            if weights is None:
                raise InputError("the weight map has no pixels")
        return weights

    def _is_seen(self, values: Array) -> Array:
        is_seen = np.isfinite(values)
        for blank in {UNSEEN, self._header.get("BAD_DATA", UNSEEN)}:
            is_seen &= np.abs(values - np.float64(blank)) > 1e-6 * abs(blank)
        return is_seen

    def _pixels(self, fields: list[int], share: Share) -> Iterator[dict[int, Array]]:
        """Yield pages of the file's own fields, with a row for each pixel, and its number."""
        fields = sorted({0, *fields})
        start = self.first_pixel + share.span(self.rows)[0] * self.per_row
        for arrays in self.table.stored(fields, share, set()):
            flat = {field: array.ravel() for field, array in zip(fields, arrays, strict=True)}
            size = len(flat[0])
            if any(len(array) != size for array in flat.values()):
                raise InputError("the map's columns differ in length")
            for first in range(0, size, PAGE_ROWS):
                page = {field: array[first : first + PAGE_ROWS] for field, array in flat.items()}
                numbers = page[0] if self.is_partial else start + first + np.arange(len(page[0]))
                yield page | {_PIXEL: numbers.astype(np.int64)}
            start += size

    def stored(self, fields: list[int], share: Share, as_text: set[int]) -> Iterator[Page]:
        import healpix

        count, of_file = 12 * self.nside**2, [field for field in fields if field >= 0]
        for page in self._pixels(of_file, share):
            pixels = page[_PIXEL]
            is_seen = (pixels >= 0) & (pixels < count)
            if self.is_partial and not is_seen.all():
                raise InputError(f"the map has pixel {pixels[~is_seen][0]}, past its NSIDE")
            if _WEIGHT in fields:
                page[_WEIGHT] = self._weights.take(pixels, mode="clip")
            for field in set(fields) & {*of_file, _WEIGHT}:
                is_seen &= self._is_seen(page[field])
            if is_seen.any():
                page = {field: array[is_seen] for field, array in page.items()}
                page[_RA], page[_DEC] = healpix.pix2ang(
                    self.nside, page[_PIXEL], nest=self.is_nested, lonlat=True
                )
                yield [page[field] for field in fields]
