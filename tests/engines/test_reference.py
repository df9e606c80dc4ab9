"""Values from independent codes: 2pcf, and TreeCorr on real data."""

import brute
import numpy as np
import pytest
from support import REFERENCE, assert_close, assert_matches_brute, launch, public_data, rows, save

from lstpf_mpi import Catalog, correlate, load

SKY = "--min-sep 10 --max-sep 300 --metric chord"
SCALAR = "--columns ra=ra,dec=dec,k=k,w=w"
CASES = {
    "shear": ("sky_a", SKY),
    "shear_pole": ("pole", SKY),
    "shear_full_sky": ("full_sky", "--min-sep 300 --max-sep 9000 --metric chord"),
    "scalar": ("sky_a", f"{SKY} {SCALAR} --spacing linear"),
    "spin1": ("sky_a", f"{SKY} --spin 1"),
    "spin3": ("sky_a", f"{SKY} --spin 3"),
    "shear_cross": ("sky_a sky_b", SKY),
    "scalar_shear": ("sky_a sky_b", f"{SKY} {SCALAR} --columns2 ra=1,dec=2,g1=3,g2=4,w=6"),
    "plane": ("plane", "--min-sep 2 --max-sep 60"),
    "box": ("box", "--min-sep 5 --max-sep 60"),
}


def assert_matches_file(columns, name, tolerance):
    path = REFERENCE / f"expected_{name}.txt"
    names = path.read_text().splitlines()[1].split()[1:]
    for key, expected in zip(names, np.loadtxt(path).T, strict=True):
        chosen = columns["statistic"] == (key if key in columns["statistic"] else names[1])
        assert_close(columns.get(key, columns["value"])[chosen], expected, tolerance)


@pytest.mark.parametrize("name", CASES)
def test_matches_2pcf(cli, name):
    catalogs, flags = CASES[name]
    files = " ".join(f"'{REFERENCE / each}.txt'" for each in catalogs.split())
    cli(f"run {files} -o out.h5 --nbins 8 {flags}")
    assert_matches_file(vars(load("out.h5")), name, 1e-9)


@pytest.fixture(scope="module")
def cosmos():
    import fitsio

    names = {"ra": "ra", "dec": "dec", "g1": "e1", "g2": "e2", "w": "nhweight_int"}
    return {
        role: fitsio.read(public_data("cosmos") / f"{name}.fits") for role, name in names.items()
    }


@pytest.mark.mpi
@pytest.mark.slow
def test_cosmos_shear_on_two_ranks(cosmos, folder):
    save(cosmos, "cosmos.fits")
    launch("run cosmos.fits -o out.h5 --min-sep 0.1 --max-sep 10 --nbins 8 --basis bin", 2)
    binned = load("out.h5").binned()
    assert_matches_file(binned, "cosmos_bins", 1e-5)
    assert binned["npairs"][7] == 2817732702


def test_cosmos_tangential_shear(cosmos):
    groups = Catalog(public_data("cosmos") / "xray.txt", columns={"ra": 2, "dec": 3})
    result = correlate(groups, cosmos, min_sep=0.2, max_sep=10, nbins=5, basis="bin")
    assert_matches_file(result.binned(), "cosmos_gamma_t", 1e-5)


def test_meuse():
    import csv

    path = public_data("meuse") / "meuse.txt"
    with path.open() as file:
        records = list(csv.DictReader(file))
    table = {
        role: np.array([float(row[name]) for row in records])
        for role, name in (("x", "x"), ("y", "y"), ("k", "zinc"))
    }
    options = {"min_sep": 50.5, "max_sep": 1500.5, "nbins": 6}
    result = correlate(
        Catalog(path, columns="x=x,y=y,k=zinc", subtract_mean=True), patches=6, **options
    )
    assert_matches_brute(
        result, brute.Pairs(table | {"k": table["k"] - table["k"].mean()}, **options)
    )
    assert correlate(Catalog(path, columns="x=x,y=y,k=om"), **options).metadata["rows_dropped"] == 2


def test_mice():
    import fitsio

    path = public_data("mice") / "gal_cat.fits"
    data = fitsio.read(path)
    table = {"ra": data["ra"], "dec": data["dec"], "g1": data["gamma1"], "g2": data["gamma2"]}
    options = {"min_sep": 0.2, "max_sep": 30, "nbins": 7}
    result = correlate(Catalog(path, where="z_cgal < 0.17"), **options)
    nearby = rows(table, data["z_cgal"] < np.float32(0.17))
    assert len(nearby["ra"]) > 500
    assert_matches_brute(result, brute.Pairs(nearby, **options))


def test_mr19_pair_counts_equal_corrfunc():
    from scipy.io import FortranFile

    with FortranFile(public_data("mr19") / "Mr19_mock_northonly.rdcz.ff") as file:
        for _ in range(3):
            file.read_record("u1")
        ra, dec, _, weight = (file.read_reals("f8") for _ in range(4))
    expected = np.loadtxt(public_data("mr19") / "Mr19_mock_wtheta.DD")
    table = {"ra": ra, "dec": dec, "k": weight, "w": weight}
    binned = correlate(
        table, min_sep=0.01, max_sep=10, nbins=20, sep_units="deg", basis="bin"
    ).binned()
    np.testing.assert_array_equal(2 * binned["npairs"], expected[:, 0])
    np.testing.assert_allclose(binned["weight"] / binned["npairs"], expected[:, 4], rtol=1e-7)
