"""What a file states about its columns counts, in every format, and on any number of ranks."""

import gzip
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked

from lstpf_mpi import InputError
from lstpf_mpi.catalog.formats import text
from lstpf_mpi.catalog.formats.files import expand, open_tables, read_small_table
from lstpf_mpi.catalog.formats.table import Share

pytestmark = pytest.mark.usefixtures("folder")

RA, DEC, K = np.random.default_rng(1).random((3, 12))
GONE = np.arange(12) % 5 == 1
LARGE = np.arange(12) + 2**62 + 1
FIELD = ["G9", "G 12", "W1"] * 4
VECTOR = np.column_stack([K, -K])


def holder(tables, name):
    (table,) = [table for table in tables if name in table.names]
    return table


def read(source, name, *, as_text=False, shares=3):
    """Return a column as a list, with None for what is missing."""
    with open_tables(Path(source) if isinstance(source, str) else source) as tables:
        table = holder(tables, name)
        column = [table.names.index(name)]
        return [
            None if value != value else value
            for index in range(shares)
            for (page,) in table.pages(column, Share(index, shares), column * as_text)
            for value in page.tolist()
        ]


def unit(source, name):
    with open_tables(Path(source) if isinstance(source, str) else source) as tables:
        table = holder(tables, name)
        return table.unit(table.names.index(name))


def without_gone(values):
    return [None if gone else value for gone, value in zip(GONE, values.tolist(), strict=True)]


ASTROPY = {
    "a.fits": {},
    "a.fits.gz": {},
    "a.ecsv": {},
    "comma.ecsv": {"delimiter": ","},
    "masks.ecsv": {"serialize_method": "data_mask"},
    "a.parquet": {},
    "a.hdf5": {"path": "t", "serialize_meta": True},
    "a.tbl": {"format": "ascii.ipac"},
    "memory": {},
}


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize("name", ASTROPY)
def test_what_astropy_writes(name, kind):
    source = kind({"field": FIELD, "ra": RA * u.rad, "id": LARGE, "good": K > 0.5})
    source["k"], source["flag"] = MaskedColumn(K, mask=GONE), MaskedColumn(LARGE, mask=GONE)
    if name != "memory":
        source.write(name, **ASTROPY[name])
        source = name
    assert unit(source, "ra") == "rad"
    assert read(source, "ra") == RA.tolist()
    assert read(source, "k") == without_gone(K)
    assert read(source, "id") == LARGE.tolist()
    assert read(source, "flag") == without_gone(LARGE)
    assert read(source, "good") == (K > 0.5).tolist()
    assert read(source, "field", as_text=True) == FIELD


@pytest.mark.parametrize("name", ["a.fits", "a.parquet", "a.hdf5", "a.ecsv"])
@pytest.mark.parametrize("dtype", ["u2", "u4", "u8"])
def test_unsigned_integers(name, dtype):
    flags = np.array([0, 1, 2, 3, 4, 5, *(np.iinfo(dtype).max - n for n in range(6))], dtype)
    Table({"flag": flags, "some": MaskedColumn(flags, mask=GONE)}).write(name, **ASTROPY[name])
    assert read(name, "flag") == flags.tolist()
    assert read(name, "some") == without_gone(flags)


def test_columns_of_other_libraries():
    arrow = pa.table({"flag": pa.array(LARGE, mask=GONE), "good": pa.array(K > 0.5, mask=GONE)})
    arrow = pa.concat_tables([arrow[:5], arrow[5:]])
    pq.write_table(arrow, "a.parquet", row_group_size=5)
    for source in (
        "a.parquet",
        arrow,
        {name: arrow[name] for name in arrow.column_names},
        arrow.to_pandas(types_mapper=pd.ArrowDtype),
        pd.DataFrame({name: pd.array(column) for name, column in arrow.to_pydict().items()}),
        arrow.to_pydict(),
    ):
        assert read(source, "flag") == without_gone(LARGE)
        assert read(source, "good") == without_gone(K > 0.5)
    quantities = QTable({"ra": Masked(RA * u.rad, GONE)})
    assert (unit(quantities, "ra"), read(quantities, "ra")) == ("rad", without_gone(RA))
    for dtype in (object, "string", "category"):
        frame = pd.DataFrame({"field": pd.Series([None, *FIELD], dtype=dtype)})
        frame.to_parquet("b.parquet")
        for source in (frame, "b.parquet"):
            assert read(source, "field", as_text=True) == ["", *FIELD]
    with pytest.raises(InputError, match="not text"):
        read(arrow, "good", as_text=True)


def test_units_in_arrow_fields():
    schema = pa.schema([pa.field("ra", pa.float64(), metadata={"unit": "rad"})])
    pq.write_table(table := pa.table([RA], schema=schema), "a.parquet")
    assert unit(table, "ra") == unit("a.parquet", "ra") == "rad"


@pytest.mark.parametrize(
    "attributes",
    [{"units": ["", "rad"]}, {"ra_unit": "rad"}, {"TUNIT2": "rad"}, {"units": '{"ra": "rad"}'}],
)
def test_units_of_a_compound_dataset(attributes):
    with h5py.File("a.h5", "w") as file:
        file["t"] = np.rec.fromarrays([K, RA], names="k,ra")
        file["t"].attrs.update(attributes)
    assert (unit("a.h5", "k"), unit("a.h5", "ra")) == ("", "rad")


@pytest.mark.parametrize(
    "header, stated",
    [
        ("ra[rad] dec[rad] k", "rad"),
        ("# ra [rad] dec [rad] k", "rad"),
        ("# ra (rad), dec (rad), k", "rad"),
        ("# 1 ra first [rad]\n# 2 dec second [rad]\n# 3 k third", "rad"),
        ("# ra, dec, k", ""),
        ("#ra,dec,k", ""),
        ("ra[J2000] dec[J2000] k", ""),
    ],
)
def test_headers_over_white_space(header, stated):
    np.savetxt("a.txt", np.column_stack([RA, DEC, K]), header=header, comments="")
    assert (unit("a.txt", "dec"), read("a.txt", "dec")) == (stated, DEC.tolist())
    assert read_small_table("a.txt")[0] == ["ra", "dec", "k"]
    if "dec[rad]" in header:
        assert read("a.txt", "dec[rad]") == DEC.tolist()


def test_nulls_in_a_fits_ascii_table():
    column = fits.Column("n", "I5", array=np.where(GONE, -99, np.arange(12)), null="-99")
    fits.TableHDU.from_columns([fits.Column("k", "D26.17", array=K), column]).writeto("a.fits")
    assert read("a.fits", "n") == without_gone(np.arange(12))


def test_fits_that_holds_no_plain_rows():
    hdu = fits.BinTableHDU.from_columns([fits.Column("k", "PB()", array=[np.zeros(3, "u1")])])
    hdu.header["ZTABLE"] = True
    hdu.writeto("a.fits")
    with pytest.raises(InputError, match=r"tile-compressed.*funpack"):
        read("a.fits", "k")


@pytest.mark.parametrize("name", ["a.fits", "a.parquet", "a.hdf5", "memory"])
def test_vectors(name):
    source = Table({"e": MaskedColumn(VECTOR, mask=np.column_stack([GONE, GONE])), "ra": RA})
    if name != "memory":
        source.write(name, **ASTROPY[name])
        source = name
    assert read(source, "e[1]") == without_gone(-K)
    with pytest.raises(InputError, match=r"as in e\[0\]"):
        read(source, "e")


def test_lists_of_uneven_length():
    pq.write_table(pa.table({"e": [[1.0, 2.0], None, [3.0], [4.0, 5.0]]}), "a.parquet")
    assert read("a.parquet", "e[1]") == [2, None, None, 5]


def test_partitioned_folders():
    frame = pd.DataFrame({"k": K, "field": FIELD, "tomo": [3, 7] * 6})
    frame.to_parquet("set", partition_cols=["field", "tomo"])
    assert expand("set") == expand("set/**/*.parquet") == expand("set/**")
    found = [
        row
        for path in expand("set")
        for row in zip(
            read(path, "k"), read(path, "field", as_text=True), read(path, "tomo"), strict=True
        )
    ]
    assert sorted(found) == sorted(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "options", [{}, {"format": "table"}, {"format": "table", "data_columns": ["ra", "field"]}]
)
def test_pandas_hdf5(options):
    frame = pd.DataFrame({"ra": RA, "id": LARGE, "k": K, "good": GONE, "field": FIELD})
    if options:
        frame["tomo"] = pd.Categorical([3, 7] * 6)
    frame.to_hdf("a.h5", key="frame", **options)
    for name in frame.columns.drop("field"):
        assert read("a.h5", name) == frame[name].tolist()
    if options:
        assert read("a.h5", "field", as_text=True) == FIELD
    else:
        with pytest.raises(InputError, match="pickled"):
            read("a.h5", "field", as_text=True)


def test_groups_links_and_open_files():
    with h5py.File("shear.h5", "w") as file:
        file["inner/e1"] = K
    with h5py.File("a.h5", "w") as file:
        file["position/ra"], file["shear"] = RA, h5py.ExternalLink("shear.h5", "/inner")
        file["position/ra"].attrs["unit"] = "rad"
        file["lost"] = h5py.ExternalLink("lost.h5", "/inner")
    for name in ("e1", "shear/e1"):
        assert read("a.h5", name) == K.tolist()
    assert unit("a.h5", "position/ra") == "rad"
    with pytest.raises(InputError, match=r"in lost\.h5, which cannot be opened"):
        read("a.h5", "lost")
    for name, mode in (("a.h5", "r"), ("a.h5", "r+"), ("shear.h5", "r")):
        with h5py.File(name, mode) as file:
            assert read("a.h5", "shear/e1") == K.tolist()
            assert file.id.valid
    with h5py.File("a.h5") as file:
        assert read(file, "position/ra") == read(file["position"], "ra") == RA.tolist()


def test_virtual_datasets_need_their_sources():
    Path("in").mkdir()
    layout, gaps = h5py.VirtualLayout((12,), float), h5py.VirtualLayout((12,), float)
    for n in range(2):
        with h5py.File(f"in/{n}.h5", "w") as file:
            file["k"] = K[6 * n : 6 * n + 6]
        layout[6 * n : 6 * n + 6] = h5py.VirtualSource(f"{n}.h5", "k", (6,))
    gaps[:6] = h5py.VirtualSource("0.h5", "k", (6,))
    with h5py.File("in/a.h5", "w") as file:
        file.create_virtual_dataset("k", layout)
        file.create_virtual_dataset("gaps", gaps)
    assert read("in/a.h5", "k") == K.tolist()
    with h5py.File("in/1.h5"):
        assert read("in/a.h5", "k") == K.tolist()
    with pytest.raises(InputError, match="rows without a source"):
        read("in/a.h5", "gaps")
    Path("in/1.h5").unlink()
    with pytest.raises(InputError, match=r"1\.h5, which is missing"):
        read("in/a.h5", "k")
    with h5py.File("in/a.h5") as file, pytest.raises(InputError, match="which is missing"):
        read({"k": file["k"]}, "k")


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_quoted_line_breaks(monkeypatch, delimiter, end, compress):
    monkeypatch.setattr(text, "_PAGE_BYTES", 200)
    notes = ["two\nlines", "gal 7", 'a "b"\n1,2,3\n# c\nd', "plain", "e,\n\nf,"] * 8
    frame = pd.DataFrame({"note": notes, "k": np.arange(40) + 0.5, "last": notes[::-1]})
    content = frame.to_csv(sep=delimiter, index=False).replace("\n", end)
    Path("a.csv").write_bytes(compress(content.encode()))
    for shares in (1, 2, 7, 50):
        assert sorted(read("a.csv", "k", shares=shares)) == frame["k"].tolist()
    assert read("a.csv", "note", as_text=True, shares=1) == notes


def test_stray_quotes_swallow_no_rows():
    Path("a.csv").write_text('k,x,size\n1,0,12"\n# a "note\n2,0,b\n# ends"\n3,0,5"\n')
    assert read("a.csv", "k") == [1, 2, 3]


@pytest.mark.parametrize("names", [["gal 1"] * 12, ["NGC 224", "M31", "a b 3"] * 4])
def test_tabs_with_spaces_in_a_text(names):
    pd.DataFrame({"name": names, "ra": RA, "k": K}).to_csv("a.tsv", sep="\t", index=False)
    assert (read("a.tsv", "k"), read("a.tsv", "name", as_text=True)) == (K.tolist(), names)


def test_remarks_in_small_tables():
    frame = pd.DataFrame({"sep": [1.0, 2, 3], "remarks": ["as in 2020", "", "ok"], "xi": [4, 5, 6]})
    frame.to_csv("a.csv", index=False)
    frame.to_parquet("a.parquet")
    for name in ("a.csv", "a.parquet"):
        names, values = read_small_table(name)
        assert (names, values.tolist()) == (["sep", "xi"], [[1, 4], [2, 5], [3, 6]])
    Path("a.csv").write_text("sep,xi\n1,4\n2,oops\n3,6\n")
    with pytest.raises(InputError, match=r"line 3.*'oops'"):
        read_small_table("a.csv")
