"""Writing a catalogue page by page, in the format that its suffix names."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ...support.writing import atomically

_FITS_BLOCK = 2880

Pages = Iterator[dict[str, Array]]


def _records(page: dict[str, Array]) -> Array:
    return np.rec.fromarrays(list(page.values()), names=list(page))  # type: ignore[call-overload, no-any-return]


def _write_fits(path: Path, pages: Pages) -> None:
    from astropy.io import fits

    first = next(pages)
    header = fits.BinTableHDU(_records(first)[:0], name="CATALOG").header
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for records in map(_records, itertools.chain([first], pages)):
            file.write(records.astype(records.dtype.newbyteorder(">")).tobytes())
            header["NAXIS2"] += len(records)
        file.write(bytes(-file.tell() % _FITS_BLOCK))
        file.seek(_FITS_BLOCK)  # the number of rows is only known now
        file.write(header.tostring().encode())


def _write_hdf5(path: Path, pages: Pages) -> None:
    import h5py

    with h5py.File(path, "w", locking=False) as file:
        for name, column in next(pages).items():
            file.create_dataset(name, data=column, maxshape=(None,))
        for page in pages:
            for name, column in page.items():
                file[name].resize((len(file[name]) + len(column),))
                file[name][-len(column) :] = column


def _write_parquet(path: Path, pages: Pages) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = next(pages)
    with pq.ParquetWriter(path, pa.table(first).schema) as writer:
        for page in itertools.chain([first], pages):
            writer.write_table(pa.table(page))


def _write_text(path: Path, pages: Pages) -> None:
    delimiter, comment = (",", "") if path.suffix.lower() == ".csv" else (" ", "# ")
    with path.open("w") as file:
        for number, page in enumerate(pages):
            header = "" if number else delimiter.join(page)
            np.savetxt(file, _records(page), "%.17g", delimiter, header=header, comments=comment)


_WRITERS = {
    ".fits": _write_fits,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
    ".parquet": _write_parquet,
    ".csv": _write_text,
    ".txt": _write_text,
}


def write_catalog(
    path: Path, pages: Iterable[dict[str, Array]], *, overwrite: bool = False
) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"cannot tell a format from the name {path}; end it with {', '.join(_WRITERS)}"
        )
    with atomically(path, overwrite=overwrite) as temporary:
        _WRITERS[path.suffix.lower()](temporary, iter(pages))
