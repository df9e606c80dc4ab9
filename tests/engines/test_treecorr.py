"""The bin basis against TreeCorr's brute force, which holds values in single precision."""

import numpy as np
import pytest
from support import RANGE, assert_close, public_data, rows, sky

from lstpf_mpi import Catalog, correlate

treecorr = pytest.importorskip("treecorr")
SINGLE = 2e-6


def patched(table):
    return table | {"patch": (np.floor(table["ra"]) % 4 + 4 * (table["dec"] > -30)).astype(int)}


def theirs(table, letter="g", **options):
    columns = {
        name.replace("g", letter) if name[0] == "g" else name: column
        for name, column in table.items()
    }
    return treecorr.Catalog(**columns, ra_units="deg", dec_units="deg", **options)


def measured(letters, *catalogs, settings=RANGE, **options):
    correlation = getattr(treecorr, f"{letters}Correlation")(
        **settings, sep_units="arcmin", brute=True, metric="Arc", **options
    )
    correlation.process(*catalogs, num_threads=1)
    return correlation


def ours(*catalogs, **options):
    return correlate(*catalogs, basis="bin", **RANGE | options)


@pytest.mark.parametrize("weighting", ["match", "simple", "mean"])
def test_shear_and_its_jackknife(weighting):
    table = patched(sky(1500))
    result, expected = ours(table, jackknife=weighting), measured("GG", theirs(table))
    assert_close(result.value[:12], np.r_[expected.xip, expected.xim], SINGLE)
    assert_close(result.value[12:], expected.xim_im, SINGLE)
    assert_close(
        result.covariance()[:12, :12],
        expected.estimate_cov("jackknife", cross_patch_weight=weighting),
        SINGLE,
    )
    binned = result.binned()
    np.testing.assert_array_equal(binned["npairs"][:6], expected.npairs)
    assert_close(binned["log_mean_sep"][:6], np.exp(expected.meanlogr), SINGLE)
    assert_close(binned["mean_sep"][:6], expected.meanr, 1e-4)


@pytest.mark.parametrize(
    "letters, roles, spin",
    [
        ("KK", "k", 0),
        ("NK", "", 0),
        ("KG", "k", 2),
        ("NG", "", 2),
        ("KV", "k", 1),
        ("NT", "", 3),
        ("GG", "g1 g2", 2),
        ("VV", "g1 g2", 1),
    ],
)
def test_cross_correlations(letters, roles, spin):
    first, second = sky(500, roles=roles), sky(700, 1, roles="g1 g2" if spin else "k", ra=41)
    result = ours(
        *(Catalog(table, spin=spin if "g1" in table else None) for table in (first, second))
    )
    expected = measured(letters, *(theirs(table, letters[1].lower()) for table in (first, second)))
    names = (
        ["xip", "xim", "xip_im", "xim_im"] if "g1" in first else ["xi", "xi_im"] if spin else ["xi"]
    )
    assert_close(result.value, np.concatenate([getattr(expected, name) for name in names]), SINGLE)


@pytest.mark.parametrize("name", ["centres.dat", "centres.fits"])
def test_patch_centres_written_by_treecorr(folder, name):
    catalog = theirs(sky(1500), npatch=6, rng=np.random.default_rng(1))
    catalog.write_patch_centers(name)
    expected = measured("GG", theirs(sky(1500), patch_centers=name)).estimate_cov(
        "jackknife", cross_patch_weight="match"
    )
    assert_close(ours(sky(1500), patch_centers=name).covariance()[:12, :12], expected, SINGLE)


def test_tomography_and_its_joint_covariance():
    table = patched(sky(2400))
    redshift = np.random.default_rng(5).uniform(0, 1, 2400)
    result = ours(Catalog(table | {"zb": redshift}, bin_column="zb", bin_edges=[0.1, 0.5, 0.9]))
    low, high = (
        theirs(rows(table, (redshift >= edge) & (redshift < edge + 0.4))) for edge in (0.1, 0.5)
    )
    expected = [measured("GG", low), measured("GG", low, high), measured("GG", high)]
    chosen = np.flatnonzero(np.isin(result.statistic, ["xi_plus", "xi_minus"]))
    assert_close(
        result.value[chosen],
        np.concatenate([np.r_[each.xip, each.xim] for each in expected]),
        SINGLE,
    )
    joint = treecorr.estimate_multi_cov(expected, "jackknife", cross_patch_weight="match")
    assert_close(result.covariance(rows=chosen), joint, SINGLE)


def test_compensated_tangential_shear():
    lenses, randoms, sources = (
        patched(sky(size, size, roles=roles))
        for size, roles in ((300, ""), (900, ""), (1000, "g1 g2"))
    )
    result = ours(Catalog(lenses, randoms=randoms), sources)
    expected, around_randoms = (
        measured("NG", theirs(table), theirs(sources)) for table in (lenses, randoms)
    )
    gamma_t, gamma_x, _ = expected.calculateXi(rg=around_randoms)
    assert_close(result.value, np.r_[gamma_t, gamma_x], SINGLE)
    assert_close(
        result.covariance()[:6, :6],
        expected.estimate_cov("jackknife", cross_patch_weight="match"),
        SINGLE,
    )


def assert_landy_szalay(result, counts, weighting, tolerance):
    expected = counts.pop("dd")
    assert_close(result.value, expected.calculateXi(**counts)[0], tolerance)
    assert_close(
        result.covariance(),
        expected.estimate_cov("jackknife", cross_patch_weight=weighting),
        tolerance,
    )
    np.testing.assert_array_equal(result.binned()["npairs"], expected.npairs)


@pytest.mark.parametrize("weighting", ["match", "simple"])
def test_landy_szalay_and_its_cross_form(weighting):
    tables = [patched(sky(size, size, roles="")) for size in (500, 1100, 400, 900)]
    d1, r1, d2, r2 = map(theirs, tables)
    first, second = Catalog(tables[0], randoms=tables[1]), Catalog(tables[2], randoms=tables[3])
    auto = {"dd": measured("NN", d1), "dr": measured("NN", d1, r1), "rr": measured("NN", r1)}
    assert_landy_szalay(ours(first, jackknife=weighting), auto, weighting, SINGLE)
    cross = {"dd": (d1, d2), "dr": (d1, r2), "rd": (r1, d2), "rr": (r1, r2)}
    cross = {name: measured("NN", *pair) for name, pair in cross.items()}
    assert_landy_szalay(ours(first, second, jackknife=weighting), cross, weighting, SINGLE)


def test_2dflens_with_its_own_patches():
    import pyarrow.parquet as pq

    paths = [public_data("2dflens") / f"2dflens_kidss_{name}.pqt" for name in ("data", "rand_5x")]
    settings = {"min_sep": 1, "max_sep": 20, "nbins": 6}
    names = {"ra": "RA", "dec": "Dec", "w": "wei", "patch": "patch"}
    data, randoms = (
        theirs({role: pq.read_table(path)[name].to_numpy() for role, name in names.items()})
        for path in paths
    )

    def count(
        *catalogs,
    ):  # without slop the tree counts as brute force does, a thousand times sooner
        correlation = treecorr.NNCorrelation(
            **settings, sep_units="arcmin", bin_slop=0, metric="Arc"
        )
        correlation.process(*catalogs, num_threads=1)
        return correlation

    result = ours(Catalog(paths[0], randoms=paths[1]), **settings)
    assert len(result.jackknife_samples) == 11
    assert_landy_szalay(
        result, {"dd": count(data), "dr": count(data, randoms), "rr": count(randoms)}, "match", 1e-5
    )
