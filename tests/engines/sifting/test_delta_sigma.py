"""The excess surface density."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, Planck15
from astropy.table import Table
from brute_distances import LensPairs
from support import assert_close, cap, lens_field, named, save

from lstpf_mpi import InputError, correlate, load

LENSES, RANDOMS = lens_field(120, 1, 0.15, 0.6), lens_field(200, 2, 0.15, 0.6)
SOURCES = lens_field(2000, 3, 0.1, 1.5, roles="g1 g2")
RANGE = {"nodes": np.geomspace(1, 16, 5), "delta_sigma": True}
Z = np.linspace(0.02, 2, 100)
NZ = Z, Z**2 * np.exp(-((Z / 0.5) ** 1.5))


def without_redshifts(table):
    return {name: column for name, column in table.items() if name != "redshift"}


def complex_values(result):
    return (
        result.value[result.select("delta_sigma")]
        + 1j * result.value[result.select("delta_sigma_cross")]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"basis": "cubic"},
        {"basis": "linear", "physical": True, "redshift_margin": 0.2, "cosmology": 0.25},
        {"basis": "bin", "nodes": [5, 50, 200]},
    ],
)
def test_against_brute_force(options, folder):
    options = RANGE | options
    correlate(named(LENSES), named(SOURCES), patches=5, output="ds.h5", **options)
    cosmology = FlatLambdaCDM(70, 0.25) if "cosmology" in options else Planck15
    result, pairs = load("ds.h5"), LensPairs(LENSES, SOURCES, cosmology, options)
    assert_close(complex_values(result), np.linalg.solve(pairs.a(), pairs.b(pairs.y)), 1e-7)
    inverse = np.linalg.inv(pairs.a())
    expected = inverse @ pairs.a(pairs.w * np.abs(pairs.y) ** 2 / 2) @ inverse
    assert_close(result.covariance("shot", rows=result.select("delta_sigma")), expected, 1e-7)
    assert result.binned()["npairs"].sum() == 2 * len(pairs.w)
    bins = np.searchsorted(options["nodes"], pairs.radius) - 1
    mean_logs = np.bincount(bins, pairs.w * np.log(pairs.radius)) / np.bincount(bins, pairs.w)
    found = result.binned()["log_mean_sep"][: len(mean_logs)]
    np.testing.assert_allclose(found, np.exp(mean_logs), rtol=1e-5)
    assert "Mpc/h" in result.plot().axes[0].get_xlabel()


def test_lenses_that_reach_across_the_sky():
    lenses, options = lens_field(30, 1, 0.002, 0.02, side=40), RANGE | {"basis": "linear"}
    sources = lens_field(2000, 3, 0.1, 1.5, roles="g1 g2", side=100)
    result = correlate(named(lenses), named(sources), patches=4, **options)
    pairs = LensPairs(lenses, sources, Planck15, options)
    assert_close(complex_values(result), np.linalg.solve(pairs.a(), pairs.b(pairs.y)), 1e-7)


def test_a_dense_field_with_a_source_on_the_pole():
    lenses, options = cap(30, 1, radius=0.3, roles=""), RANGE | {"basis": "bin", "patches": 1}
    sources = cap(20_000, 2, radius=1) | {"redshift": np.linspace(0.2, 1.2, 20_000)}
    lenses["redshift"], sources["dec"][-1], sources["g1"][-1] = np.full(30, 0.4), 90, 50
    result = correlate(named(lenses), named(sources), **options)
    pairs = LensPairs(lenses, sources, Planck15, options)
    assert_close(complex_values(result), np.linalg.solve(pairs.a(), pairs.b(pairs.y)), 1e-7)
    mean_logs = np.linalg.solve(pairs.a(), pairs.b(np.log(pairs.radius)))
    np.testing.assert_allclose(result.binned()["log_mean_sep"][:4], np.exp(mean_logs), rtol=1e-5)


def test_sources_with_only_an_nz(folder):
    np.savetxt("nz.txt", np.transpose(NZ))
    options = RANGE | {"basis": "cubic"}
    result = correlate(named(LENSES), named(without_redshifts(SOURCES), nz="nz.txt"), **options)
    pairs = LensPairs(LENSES, SOURCES, Planck15, options, NZ)
    assert_close(complex_values(result), np.linalg.solve(pairs.a(), pairs.b(pairs.y)), 1e-6)


@pytest.mark.parametrize("boost, physical, has_nz", [(0, 0, 0), (1, 1, 0), (1, 0, 1)])
def test_against_dsigma(boost, physical, has_nz, folder):
    from dsigma.precompute import precompute
    from dsigma.stacking import boost_factor, excess_surface_density

    sources = SOURCES | {"m": 0.1 * SOURCES["redshift"] - 0.2}
    theirs = Table(list(sources.values()), names=["ra", "dec", "e_1", "e_2", "w", "z", "m"])
    options = {"comoving": not physical, "cosmology": Planck15, "nside": 32}
    margin, ours = 0.1, named(sources, m="m")
    theirs["z_l_max"] = theirs["z"] - margin
    if has_nz:
        np.savetxt("nz.txt", np.transpose(NZ))
        margin, ours = None, named(without_redshifts(sources), m="m", nz="nz.txt")
        theirs["z_bin"], options["table_n"] = 0, Table({"z": NZ[0], "n": NZ[1][:, None]})
        theirs.remove_columns(["z", "z_l_max"])
    lenses, randoms = (
        precompute(
            Table(list(x.values()), names=["ra", "dec", "w_sys", "z"]),
            theirs,
            RANGE["nodes"],
            **options,
        )
        for x in (LENSES, RANDOMS)
    )
    expected = excess_surface_density(
        lenses,
        randoms,
        scalar_shear_response_correction=True,
        random_subtraction=True,
        boost_correction=bool(boost),
    )
    choices = {"physical": bool(physical), "boost_correction": bool(boost), "basis": "bin"}
    result = correlate(
        named(LENSES, randoms=RANDOMS), ours, redshift_margin=margin, **RANGE | choices
    )
    found = result.value[result.select("delta_sigma")]
    # Its boost leaves out the ratio of the mean m around lenses and randoms, which ours has.
    ratio = [
        1 + np.sum(x["w_sys"] * x["sum w_ls m"].T, 1) / np.sum(x["w_sys"] * x["sum w_ls"].T, 1)
        for x in (lenses, randoms)
    ]
    ratio = ratio[0] / ratio[1]
    assert_close(result.derive(boost=True).value, ratio * boost_factor(lenses, randoms), 1e-5)
    if boost:
        alone = excess_surface_density(lenses, scalar_shear_response_correction=True)
        expected = expected + (ratio - 1) * boost_factor(lenses, randoms) * alone
    assert_close(found, expected.value, 1e-5)


def test_the_command_line_with_bins(cli):
    save(LENSES, "lenses.fits"), save(SOURCES, "sources.fits")
    output = cli(
        "run lenses.fits sources.fits --delta-sigma --nodes 1,4,16 -o ds.h5 "
        "--columns ra=ra,dec=dec,redshift=redshift --bin-column redshift --bin-edges 0.1,0.3,0.6 "
        "--columns2 ra=ra,dec=dec,redshift=redshift,g1=g1,g2=g2"
    )
    assert "sep/(Mpc/h)" in output
    assert set(load("ds.h5").tracer1) == {"catalog1_1", "catalog1_2"}


@pytest.mark.parametrize(
    "lenses, sources, options, message",
    [
        (LENSES, RANDOMS, {}, "sources with g1 and g2"),
        (without_redshifts(LENSES), SOURCES, {}, "needs the role redshift"),
        (LENSES, without_redshifts(SOURCES), {}, "or else an n"),
        (LENSES, SOURCES, {"boost_correction": True}, "needs randoms"),
        (LENSES, SOURCES, {"redshift_margin": 3}, "no source lies behind"),
        (LENSES, SOURCES, {"redshift_margin": -0.1}, "at least 0"),
        (LENSES, SOURCES, {"pi_max": 3}, "contradict"),
        (LENSES, SOURCES, {"delta_sigma": False, "physical": True}, "needs delta_sigma"),
        (LENSES, SOURCES | {"redshift": SOURCES["redshift"] - 1}, {}, "negative redshifts"),
    ],
)
def test_refusals(lenses, sources, options, message):
    with pytest.raises(InputError, match=message):
        correlate(named(lenses), named(sources), **RANGE | options)
