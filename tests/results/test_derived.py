"""Derived statistics, against published values, TreeCorr, closed forms and brute force."""

import h5py
import numpy as np
import pytest
import sacc
import treecorr
from scipy.stats import chi2
from spectra import ARCMIN, correlation, spectrum
from support import ROOT, assert_close, flat, public_data, save, sky

from lstpf_mpi import Catalog, InputError, LstpfWarning, correlate, load, read_config
from lstpf_mpi.estimate.filtering import filter_rows
from lstpf_mpi.model.basis import make_basis
from lstpf_mpi.model.filters import Derivation
from lstpf_mpi.model.geometry import GEOMETRIES
from lstpf_mpi.model.settings import Settings

FIELD = {"side": 2.0}


def integrated(derivation, settings, functions):
    """Apply the filters to functions given at the values' separations."""
    basis = make_basis(settings.basis, settings.intervals(GEOMETRIES["sphere"]))
    filters, parameters = derivation.filters(basis.intervals), functions(basis.sep)
    if settings.basis == "cubic":
        columns, entries = basis.value_rows()
        to_values = np.zeros((basis.size, basis.size))
        np.put_along_axis(to_values, columns, entries, axis=1)
        parameters = {name: np.linalg.solve(to_values, x) for name, x in parameters.items()}
    return filters.modes, {
        name: sum(filter_rows(basis, filters, term) @ parameters[term.statistic] for term in terms)
        for name, terms in filters.suited_to(tuple(parameters)).items()
    }


@pytest.mark.parametrize("pair, start", [("1_1", 0), ("3_5", 220), ("5_5", 280)])
def test_the_published_cosebis_of_kids_1000(pair, start):
    folder = public_data("kids1000")
    table = np.loadtxt(folder / f"xipm_4000_bins_{pair}.txt")
    settings, functions = (
        Settings(0.5, 300, 4000, basis="bin"),
        {"xi_plus": table[:, 3], "xi_minus": table[:, 4]},
    )
    found = integrated(Derivation(cosebis=20), settings, lambda _: functions)[1]
    basis = make_basis("bin", settings.intervals(GEOMETRIES["sphere"]))
    filters = Derivation(cosebis=20).filters(basis.intervals)
    variances = 2 * 0.27**4 / table[:, 10] * (2 if pair[0] == pair[2] else 1)
    sigma = np.sqrt(
        sum(
            filter_rows(basis, filters, term) ** 2 @ variances
            for term in filters.outputs["cosebis_e"]
        )
    )
    for name, file in (("cosebis_e", "cosebis_En_no_m_bias.txt"), ("cosebis_b", "cosebis_Bn.txt")):
        assert (
            np.abs((found[name] - np.loadtxt(folder / file)[start : start + 20]) / sigma).max()
            < 1e-3
        )


@pytest.mark.parametrize("derivation", [Derivation(cosebis=30), Derivation(pure_eb=True)])
def test_ambiguous_modes_vanish(derivation):
    settings = Settings(2, 40, 300, basis="cubic")

    def functions(sep):
        return {"xi_plus": 1 - (sep / 30) ** 2, "xi_minus": (3 / sep) ** 2 - (2.5 / sep) ** 4}

    scale = (40 * ARCMIN) ** 2 if derivation.cosebis else 1
    for values in integrated(derivation, settings, functions)[1].values():
        assert np.abs(values).max() < 1e-6 * scale


def e_mode(sep):
    orders = {"xi_plus": 0, "xi_minus": 4, "gamma_t": 2, "w": 0}
    return {name: correlation(order)(sep) for name, order in orders.items()}


@pytest.mark.parametrize("derivation", [Derivation(cosebis=10), Derivation(pure_eb=True)])
def test_an_e_mode_has_no_b(derivation):
    found = integrated(derivation, Settings(1, 60, 200, basis="cubic"), e_mode)[1]
    for name in (name for name in found if name.endswith("_b")):
        assert np.abs(found[name]).max() < 1e-5 * np.abs(found[name[:-1] + "e"]).max()


def test_band_powers_are_means_of_the_spectrum():
    settings, limits = Settings(0.02, 230, 400, basis="cubic"), np.geomspace(300, 1500, 4)
    found = integrated(Derivation(band_powers=(300, 1500, 3)), settings, e_mode)[1]
    ell = np.geomspace(limits[:-1], limits[1:], 2001)
    expected = np.mean(ell**2 * spectrum(ell), axis=0)
    for name in ("band_power_e", "band_power_ne", "band_power_nn"):
        assert_close(found[name], expected, 5e-3)
    assert np.abs(found["band_power_b"]).max() < 5e-3 * expected.max()


def test_aperture_masses_are_treecorr_s():
    table, lenses, radii = sky(2500, **FIELD), sky(500, 1, roles="", **FIELD), [3.0, 6.0, 10.0]
    options = {"min_sep": 0.3, "max_sep": 60, "nbins": 60}
    theirs = [treecorr.Catalog(**x, ra_units="deg", dec_units="deg") for x in (lenses, table)]
    gg, ng = (
        kind(**options, sep_units="arcmin", brute=True, metric="Arc")
        for kind in (treecorr.GGCorrelation, treecorr.NGCorrelation)
    )
    gg.process(theirs[1], num_threads=1)
    ng.process(*theirs, num_threads=1)
    expected = [
        np.r_[tuple(gg.calculateMapSq(R=np.array(radii))[n] for n in (0, 2))],
        np.concatenate(ng.calculateNMap(R=np.array(radii))[:2]),
    ]
    for catalogs, values in zip(([table], [lenses, table]), expected, strict=True):
        ours = correlate(*catalogs, basis="bin", patches=1, **options).derive(aperture_mass=radii)
        # TreeCorr samples each filter at a bin's mean, where we integrate it.
        assert np.abs((ours.value - values) / ours.error()).max() < 0.03


@pytest.fixture(scope="module")
def for_cosebis():
    return correlate(sky(6000, **FIELD), min_sep=2, max_sep=50, cosebis=8, patches=12)


def test_a_run_s_own_nodes_stand_for_fine_bins(for_cosebis):
    ours = for_cosebis.derive()
    fine = correlate(
        sky(6000, **FIELD), min_sep=2, max_sep=50, nbins=1500, basis="bin", patches=12
    ).derive(cosebis=8)
    assert len(for_cosebis.edges) < 40 and not ours.metadata["warnings"]
    assert np.abs((ours.value - fine.value) / fine.error("shot")).max() < 0.15
    for kind in ("shot", "jackknife"):
        assert_close(ours.error(kind) / fine.error(kind), np.ones(16), 0.06)


def test_coarse_intervals_are_warned_of_with_the_size_of_the_error():
    options = {"min_sep": 2, "max_sep": 50, "patches": 1, "basis": "bin"}
    errors = []
    for seed in range(6):
        fine = correlate(sky(3000, seed, **FIELD), nbins=600, **options)
        with pytest.warns(LstpfWarning, match="too coarse") as caught:
            coarse = fine.resolve(nbins=20).derive(cosebis=3)
        errors.append(((coarse.value - fine.derive(cosebis=3).value) / coarse.error())[[2, 5]])
    stated = float(str(caught[-1].message).partition("up to ")[2].split()[0])
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) / stated < 1.7


@pytest.mark.parametrize("engine", ["tree", "grid"])
def test_a_tolerance_holds_for_the_modes_and_is_doubted_in_a_narrower_range(engine, monkeypatch):
    options = {"min_sep": 4, "max_sep": 60, "cosebis": 4, "patches": 2}
    exact = correlate(sky(24_000, side=3), **options).derive()
    monkeypatch.setenv("LSTPF_ENGINE", engine)
    run = correlate(sky(24_000, side=3), tolerance=0.1, **options)
    errors = (run.derive().value - exact.value) / exact.error("shot")
    assert run.metadata["method"] == engine and 0 < np.sqrt(np.mean(errors**2)) < 0.1
    with pytest.warns(LstpfWarning, match="may err by about"):
        run.derive(cosebis=2, max_sep=run.edges[-5])


def test_covariances_are_those_of_the_linear_map():
    table = sky(3000, **FIELD)
    catalog = Catalog(table | {"bin": np.arange(3000) % 2}, bin_column="bin")
    run = correlate(catalog, min_sep=2, max_sep=40, nbins=12, basis="bin", patches=9)
    derived, filters = (
        run.derive(cosebis=2),
        Derivation(cosebis=2).filters(run._solution.measurement.intervals),
    )
    matrix = np.zeros((len(derived.value), len(run.value)))
    for first, second, name in derived._solution.correlations:
        for term in filters.outputs[name]:
            block = np.ix_(
                derived.select(name, first, second), run.select(term.statistic, first, second)
            )
            matrix[block] = filter_rows(run._solution.measurement.basis, filters, term)
    assert_close(derived.value, matrix @ run.value)
    for kind in ("shot", "jackknife", "bootstrap"):
        assert_close(derived.covariance(kind), matrix @ run.covariance(kind) @ matrix.T, 1e-9)
        assert_close(derived.error(kind), np.sqrt(np.diag(derived.covariance(kind))))
    theory = {"xi_plus": correlation(0), "xi_minus": correlation(4)}
    assert_close(derived.predict(theory), matrix @ run.predict(theory), 1e-9)
    rows = derived.select("cosebis_b")
    squared = derived.value[rows] @ np.linalg.solve(
        derived.covariance("shot", rows=rows), derived.value[rows]
    )
    assert derived.null_tests("shot") == {
        "cosebis_b": pytest.approx({"chi2": squared, "dof": 6, "p": chi2.sf(squared, 6)})
    }


def test_the_boost_factor_by_brute_force():
    lenses, randoms, sources = flat(200, 1, roles=""), flat(900, 2, roles=""), flat(1500)
    run = correlate(Catalog(lenses, randoms=randoms), sources, nodes=[5, 20, 60], patches=5)

    def pair_weights(table):
        distances = np.hypot(*(table[axis][:, None] - sources[axis] for axis in "xy"))
        return (
            np.histogram(distances, [5, 20, 60], weights=np.outer(table["w"], sources["w"]))[0]
            / table["w"].sum()
        )

    boost = run.derive(boost=True)
    assert_close(boost.value, pair_weights(lenses) / pair_weights(randoms))
    assert np.all(np.abs(boost.jackknife_samples - boost.value) < 0.2) and np.all(
        boost.error("shot") > 0
    )


@pytest.mark.parametrize(
    "flag, data_type",
    [
        ("", "galaxy_shear_cosebi_bb"),
        ("--band-powers 300,1500,3", "galaxy_shear_cl_bb"),
        ("--aperture-mass 5,8", "galaxy_shear_apmass2_cross"),
        ("--pure-eb", "galaxy_shear_xiPureB_plus"),
    ],
)
def test_derived_files_are_shown_drawn_and_exported(cli, for_cosebis, flag, data_type):
    for_cosebis.save("xi.h5")
    printed = cli(f"derive xi.h5 -o modes.h5 {flag} --errors shot")
    assert "degrees of freedom, p =" in printed
    assert printed.splitlines()[-1] in cli("show modes.h5 --errors shot")
    cli("plot modes.h5 -o modes.png")
    cli("plot modes.h5 -o matrix.png --kind correlation")
    cli("export modes.h5 -o modes.sacc --covariance shot")
    modes, exported = load("modes.h5"), sacc.Sacc.load_fits("modes.sacc")
    rows = modes.select(next(name for name in modes.statistic if name.endswith("_b")))
    scale = modes.sep[rows] ** 2 if "band" in flag else 1
    assert_close(exported.get_mean(data_type) * scale, modes.value[rows])
    variances = np.diag(exported.covariance.dense)[exported.indices(data_type)]
    assert_close(np.sqrt(variances) * scale, modes.error("shot")[rows])
    with h5py.File("modes.h5") as file:
        assert_close(file["covariance/jackknife"][()], modes.covariance())
    for command in ("solve modes.h5", "derive modes.h5 --cosebis 2", "show modes.h5 --binned"):
        assert "was derived from" in cli(command, 2)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"cosebis": 0}, "cosebis"),
        ({"cosebis": 2, "pure_eb": True}, "one statistic at a time"),
        ({"band_powers": (100, 50, 3)}, "multipoles"),
        ({"band_powers": (100, 500, 2.5)}, "number of bands"),
        ({"aperture_mass": [-1]}, "radii"),
        ({"boost": True}, "lenses with randoms"),
        ({"max_sep": 33.3}, "not an edge"),
    ],
)
def test_refusals(for_cosebis, arguments, message):
    with pytest.raises(InputError, match=message):
        for_cosebis.derive(**arguments)


def test_a_stored_derived_result_opens():
    """The file must never be regenerated."""
    stored = load(ROOT / "tests" / "stored" / "format-3" / "cosebis.h5")
    fresh = correlate(sky(), min_sep=5, max_sep=150, nbins=4, basis="cubic", patches=3).derive(
        cosebis=2
    )
    assert_close(stored.value, fresh.value)
    assert_close(stored.covariance("shot"), fresh.covariance("shot"))


def test_the_psf_config_gives_rho_and_tau(folder):
    stars, random = sky(600, 1, roles="", **FIELD), np.random.default_rng(0)
    stars |= {name: random.normal(0, 0.03, 600) for name in ("e1", "e2", "e1_model", "e2_model")}
    stars |= {"size": np.ones(600), "size_model": random.normal(1, 0.01, 600)}
    galaxies = sky(900, **FIELD)
    save(stars, "stars.fits")
    save({"e1": galaxies.pop("g1"), "e2": galaxies.pop("g2")} | galaxies, "galaxies.fits")
    (folder / "psf.toml").write_text((ROOT / "jobs" / "psf.toml").read_text())
    options = {"min_sep": 5, "max_sep": 50, "nbins": 3, "patches": 3, "basis": "bin"}
    result = correlate(**read_config("psf.toml") | options)
    assert len(set(zip(result.tracer1, result.tracer2, strict=True))) == 9
    residual = {"ra": stars["ra"], "dec": stars["dec"]} | {
        f"g{n}": stars[f"e{n}"] - stars[f"e{n}_model"] for n in "12"
    }
    assert_close(
        result.value[result.select(None, "residual", "residual")],
        correlate(residual, **options).value,
    )
