"""Bad input is refused with its cause, or dropped with a warning."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from support import RANGE, RANGE_FLAGS, assert_close, flat, rows, save, sky

from lstpf_mpi import Catalog, InputError, LstpfWarning, correlate


def spoiled(column, value, chosen=7):
    table = sky()
    table.setdefault(column, np.zeros(400))[chosen] = value
    return table


@pytest.mark.parametrize(
    "table, flags, cause",
    [
        (spoiled("w", -1), "", "negative weights"),
        (spoiled("dec", 91), "", "|Dec| > 90"),
        (spoiled("g1", np.nan), "--strict", "column g1 has NaN"),
        (spoiled("g1", 1e200), "", "as large as"),
        (spoiled("w", 0, slice(None)), "", "400 have zero weight"),
        (spoiled("patch", 0.5), "", "patch numbers"),
        (rows(sky(), slice(0)), "", "no rows"),
        (rows(sky(), slice(1)), "", "no pairs"),
        (sky(side=0.01), "", "extent is about 0.9"),
        (sky(side=0.01), "", "--sep-units"),
        (sky(roles=""), "", "needs --randoms"),
        (sky(roles="g1"), "", "only one of g1 and g2"),
        (sky(roles="k"), "--flip-g1", "--flip-g1 does not apply"),
        (flat(), "--sep-units deg", "applies on the sphere"),
        (flat(axes="xyz"), "--columns x=x,y=y,z=z,g1=g1,g2=g2", "only spin 0"),
        (sky(), "--columns ra=ra,dec=dec,k=kappa", "its columns are ra, dec, g1, g2, w"),
        (sky(), "--columns g1=g1,g2=g2", "all the roles"),
        (sky(), "--columns ra=1,dec=2,k=6", "from 1 to 5"),
        (sky(), "--columns ra=ra,dec=ra,k=g1", "same column"),
        (sky(), "--columns2 ra=1,dec=2", "only one"),
        (sky(), "--where '__import__(1) > 0'", "cannot read the condition"),
        (sky(), "--bin-column w --bin-edges 0,0.1,2", "bin 1 of column w has no rows"),
        (sky(), "--bin-column w", "needs --bin-edges"),
        (sky(), "--m=-1", "not positive"),
        (sky(), "--m 0.1,0.2", "each of the 1 bins"),
        (sky(), "--min-sep 200", "must be less than"),
        (sky(), "--min-sep 0", "must be positive"),
        (sky(), "--max-sep nan", "finite"),
        (sky(), "--max-sep 11000", "more than 180 deg"),
        (sky(), "--nbins 2 --basis cubic", "at least 3"),
        (sky(), "--nbins 1000000", "from 1 to 20000"),
        (sky(), "--patches 100000", "from 1 to 4096"),
        (sky(), "--patches 4096 --nbins 20000", "the limit is 8.0 GB"),
        (sky(), "--nodes 1,2", "not both"),
        (sky(), "--verify", "without one the run is exact"),
        (sky(), "--pair catalog,other", "choose from catalog"),
        (sky(), "--patch-centers nowhere.txt", "nowhere.txt"),
        (sky(), "-o missing/out.h5", "cannot write missing/out.h5"),
        (sky(), "-o a.fits --overwrite", "is also an input"),
        (sky(), "-o . --overwrite", "not a regular file"),
        (sky(), "--frobnicate", "unrecognized"),
    ],
)
def test_refusals(cli, folder, table, flags, cause):
    assert cause in cli(f"run {save(table, 'a.fits')} -o out.h5 {RANGE_FLAGS} {flags}", status=2)
    assert [path.name for path in folder.iterdir()] == ["a.fits"]


@pytest.mark.parametrize(
    "content, cause",
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"ra dec k\n", "no rows"),
        (bytes(range(256)), "not a FITS"),
    ],
)
def test_useless_files(cli, content, cause):
    if content is not None:
        Path("a").write_bytes(content)
    assert cause in cli(f"run a -o out.h5 {RANGE_FLAGS}", status=2)
    assert "cannot read a" in cli("show a", status=2)


def test_an_existing_output_is_refused_before_the_work(cli):
    Path("out.h5").write_text("precious")
    output = cli(f"run {save(sky(), 'a.fits')} -o out.h5 {RANGE_FLAGS}", status=2)
    assert (
        "--overwrite" in output
        and "rows" not in output
        and Path("out.h5").read_text() == "precious"
    )


def test_invalid_and_weightless_rows_equal_deleted_rows(cli):
    table = sky()
    table["g1"][:2], table["ra"][2], table["w"][3] = np.nan, np.inf, np.nan
    table["w"][4:9], table["dec"][4], table["g2"][5] = 0, -999, np.nan
    assert "dropped 4 rows" in cli(f"run {save(table, 'a.fits')} -o out.h5 {RANGE_FLAGS}")
    with h5py.File("out.h5") as file:
        assert file.attrs["rows_dropped"] == 4
        assert_close(
            file["covariance/jackknife"][()],
            correlate(rows(table, slice(9, None)), **RANGE).covariance(),
        )


@pytest.mark.parametrize(
    "catalogs, message",
    [
        ([spoiled("g2", -99, slice(3))], "column g2 is -99 in 3 rows"),
        ([sky(), sky()], "count twice"),
        ([sky(roles="") | {"k": np.linspace(1, 2, 400)}], "subtract_mean=True"),
        ([rows(sky(side=1), slice(20))], "only 20 of 64 patches"),
        ([spoiled("patch", 1, slice(200)), sky(seed=1)], "not all catalogues have a patch column"),
    ],
)
def test_warnings(catalogs, message):
    with pytest.warns(LstpfWarning, match=message):
        correlate(*catalogs, **RANGE)


def test_python_mistakes():
    for source, cause in (
        (np.zeros((5, 4)), "named columns"),
        (sky() | {"w": np.ones(3)}, "differ in length"),
        (sky() | {"g1": sky()["g1"] * 1j}, "not one real number"),
    ):
        with pytest.raises(InputError, match=cause):
            correlate(source, **RANGE)
    with pytest.raises(InputError, match="same kind of positions"):
        correlate(sky(), flat(), **RANGE)
    with pytest.raises(InputError, match="distinct names"):
        correlate(Catalog(sky(), name="a"), Catalog(sky(), name="a"), **RANGE)
