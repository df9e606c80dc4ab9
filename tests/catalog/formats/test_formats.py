"""Every way of storing one catalogue gives the same rows."""

import gzip
import shutil
from pathlib import Path

import fitsio
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from support import RANGE, assert_close, public_data, rows, save, sky

from lstpf_mpi import Catalog, InputError, correlate
from lstpf_mpi.catalog.formats.files import open_tables
from lstpf_mpi.catalog.formats.table import Share

TABLE = sky(300)
RECORDS = Table(TABLE).as_array()


def assert_same(catalog, table=TABLE, tolerance=1e-11):
    assert_close(
        correlate(catalog, patches=5, **RANGE).covariance(),
        correlate(table, patches=5, **RANGE).covariance(),
        tolerance,
    )


def gzipped(path):
    Path(f"{path}.gz").write_bytes(gzip.compress(Path(path).read_bytes()))
    return f"{path}.gz"


def compound(path):
    with h5py.File(path, "w") as file:
        file["deep/er/table"], file["notes/numbers"] = RECORDS, np.arange(3)
    return path


def ldac(path):
    fitsio.write(path, np.zeros(1, [("Field Header Card", "S80", 3)]), extname="LDAC_IMHEAD")
    wide = Table({f"other{n}": np.arange(300) for n in range(30)} | {"name": ["x"] * 300} | TABLE)
    fitsio.write(path, wide.as_array(), extname="LDAC_OBJECTS")
    return path


def ascii_table(path):
    columns = [fits.Column(name, "D26.17", array=column) for name, column in TABLE.items()]
    fits.TableHDU.from_columns(columns).writeto(path)
    return path


WRITERS = {
    **{
        name: lambda name=name: save(TABLE, name)
        for name in ("a.fits", "a.h5", "a.parquet", "a.csv", "a.txt")
    },
    "misleading suffix": lambda: shutil.move(save(TABLE, "a.parquet"), "a.fits"),
    "odd name": lambda: shutil.move(save(TABLE, "a.fits"), "a [1]+2 (x).fits"),
    "gzipped FITS": lambda: gzipped(ldac("a.cat")),
    "gzipped text": lambda: gzipped(save(TABLE, "a.csv")),
    "compound HDF5": lambda: compound("a.h5"),
    "LDAC": lambda: ldac("a.cat"),
    "ASCII FITS": lambda: ascii_table("a.fits"),
    "row groups": lambda: pq.write_table(pa.table(TABLE), "a.pqt", row_group_size=37) or "a.pqt",
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_agree_and_their_shares_partition_the_rows(folder, name):
    path = WRITERS[name]()
    assert_same(path)
    with open_tables(Path(path)) as tables:
        table = max(tables, key=lambda table: len(table.names))
        for count in (2, 7, 400):
            pages = [
                page[0]
                for index in range(count)
                for page in table.pages([table.names.index("w")], Share(index, count))
            ]
            assert_close(np.concatenate(pages), TABLE["w"], 1e-15)


def test_sources_in_memory_are_left_unchanged():
    copy = {name: column.copy() for name, column in TABLE.items()}
    correlate(Catalog(copy, flip_g1=True, c="mean", m=0.1), **RANGE)
    assert all(np.array_equal(copy[name], TABLE[name]) for name in TABLE)
    for source in (
        RECORDS,
        Table(TABLE),
        {name.upper(): list(column) for name, column in TABLE.items()},
    ):
        assert_same(source)


def test_many_files(folder):
    names = [
        save(rows(TABLE, slice(n, None, 9)), f"part{n}.{'fits' if n % 2 else 'csv'}")
        for n in range(9)
    ]
    assert_same("part*")
    assert_same(names[::-1])
    with pytest.raises(InputError, match="listed twice"):
        correlate(["part*", names[0]], **RANGE)


@pytest.mark.parametrize("compress", [str, gzipped])
def test_fits_units_scaling_and_nulls(folder, compress):
    stored = np.round(TABLE["w"] * 1000).astype(np.int16)
    stored[0] = -32768
    columns = [
        fits.Column("RA", "D", array=TABLE["ra"] / 15, unit="hourangle"),
        fits.Column("DEC", "D", array=np.radians(TABLE["dec"]), unit="Radians"),
        *(fits.Column(name, "D", array=TABLE[name]) for name in ("g1", "g2")),
        fits.Column("W", "I", array=stored, null=-32768),
        fits.Column("GOOD", "L", array=np.arange(300) != 1),
    ]
    fits.BinTableHDU.from_columns(columns).writeto("a.fits")
    with fitsio.FITS("a.fits", "rw") as file:
        file[1].write_keys({"TSCAL5": 0.001, "TZERO5": 0.25})
    assert_same(
        Catalog(compress("a.fits"), where="good == 1"),
        rows(TABLE | {"w": stored / 1000 + 0.25}, slice(2, None)),
        1e-10,
    )


def test_angle_units_and_masks_in_memory():
    assert_same(Catalog(TABLE | {"ra": TABLE["ra"] / 15}, angle_units="hours"), tolerance=1e-10)
    assert_same(TABLE | {"ra": TABLE["ra"] - 360}, tolerance=1e-10)
    table = Table(
        TABLE | {name: np.radians(TABLE[name]) for name in ("ra", "dec")},
        units={"ra": "rad", "dec": "rad"},
    )
    table["g1"] = MaskedColumn(table["g1"], mask=np.arange(300) < 4)
    assert_same(table, rows(TABLE, slice(4, None)), 1e-10)
    table["ra"].unit = "m"
    with pytest.raises(InputError, match="unit 'm'"):
        correlate(table, **RANGE)


def test_several_tables_need_a_choice(folder):
    for name, records in (("NORTH", RECORDS[:100]), ("SOUTH", RECORDS)):
        fitsio.write("a.fits", records, extname=name)
    with pytest.raises(InputError, match=r"several tables.*\(1, 2\)"):
        correlate("a.fits", **RANGE)
    assert_same(Catalog("a.fits", table="south"))
    assert_same(Catalog("a.fits", table=2))
    with pytest.raises(InputError, match="have no order"):
        correlate(Catalog(save(TABLE, "a.h5"), columns="ra=1,dec=2,k=3"), **RANGE)


@pytest.mark.parametrize("name", ["a.fits", "a.h5", "a.parquet", "a.fits.gz", "a.csv.gz"])
def test_truncated_files_are_refused(folder, name):
    path = Path(gzipped(save(TABLE, name[:-3])) if name.endswith("gz") else save(TABLE, name))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=name):
        correlate(path, **RANGE)


def test_a_real_ldac_file():
    path = public_data("ldac") / "DECam_00241238_01_cat.fits"
    objects = fitsio.read(path, 2)
    table = {"x": objects["X_IMAGE"], "y": objects["Y_IMAGE"], "k": objects["X2_IMAGE"]}
    assert_same(Catalog(path, columns="x=x_image,y=y_image,k=x2_image"), table)
