"""Periodic boxes, and the sky with distances."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, LambdaCDM, Planck18
from brute_distances import Pairs, clustering_in_box, landy_szalay, reported, uniform_pairs
from support import ROOT, assert_close, cone, flat, joined, launch, named, rows, save

from lstpf_mpi import Catalog, InputError, correlate, load

PERIOD = [100.0, 80.0, 120.0]
LOG = {"nodes": np.geomspace(4, 40, 5)}
KINDS = {
    "r": LOG | {"basis": "cubic"},
    "r in bins from 0": {"nodes": np.linspace(0, 40, 5), "spacing": "linear", "basis": "bin"},
    "rp": LOG | {"basis": "linear", "pi_max": 45, "pi_bins": 3},
    "rp in uneven bins": {"nodes": [3, 11, 13, 30], "basis": "bin", "pi_max": 60, "pi_bins": 2},
    "s": {
        "nodes": [10, 20, 30, 40],
        "spacing": "linear",
        "basis": "cubic",
        "multipoles": [0, 2, 4],
    },
    "s in bins": {"nodes": [8, 16, 32], "basis": "bin", "multipoles": [0, 2], "mu_bins": 4},
}
kinds = pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)
PROJECTED = KINDS["rp"]


def box(size=500, seed=0, roles="", axes="xyz"):
    table = flat(size, seed, roles=roles, axes=axes, side=1)
    return table | {axis: table[axis] * side for axis, side in zip(axes, PERIOD, strict=False)}


def assert_same_counts(result, pairs, options):
    count = options.get("pi_bins") or options.get("mu_bins", 10)
    if len(options.keys() & {"pi_max", "multipoles"}):
        np.testing.assert_array_equal(result.slabs()["npairs"], pairs.counts(count))
    size = len(options["nodes"]) - 1
    np.testing.assert_array_equal(result.binned()["npairs"][:size], pairs.counts(1))


@kinds
def test_counts_in_a_box(options, folder):
    options = options | {"period": PERIOD}
    correlate(box(), output="xi.h5", **options)
    result = load("xi.h5")
    assert_close(result.value, clustering_in_box(box(), None, options), 1e-9)
    assert_same_counts(result, Pairs(box(), None, options), options)


@kinds
def test_counts_on_the_sky(options):
    data, randoms = cone(500), cone(900, 1)
    result = correlate(named(data, randoms=randoms), patches=5, **options)
    assert_close(result.value, landy_szalay(data, randoms, options), 1e-9)
    assert_same_counts(result, Pairs(data, None, options), options)


def test_two_tracers_in_a_box():
    options = PROJECTED | {"period": PERIOD}
    result = correlate(box(300), box(400, 1), **options)
    assert_close(result.value, clustering_in_box(box(300), box(400, 1), options), 1e-9)


def test_a_box_with_randoms_of_its_own():
    options = KINDS["r"] | {"period": PERIOD}
    result = correlate(Catalog(box(), randoms=box(700, 1)), patches=6, **options)
    assert_close(result.value, landy_szalay(box(), box(700, 1), options), 1e-9)


def test_counts_and_shear_in_two_dimensions():
    options = KINDS["r"] | {"period": PERIOD[:2]}
    counts, shear = box(200, axes="xy"), box(300, 1, "g1 g2", "xy")
    result = correlate([Catalog(counts), Catalog(shear)], **options)
    assert_close(result.value[result.select("w")], clustering_in_box(counts, None, options), 1e-9)
    around, among = Pairs(counts, shear, options), Pairs(shear, None, options)
    for name, pairs, y in (
        ("gamma_t", around, -around.values[1].real),
        ("xi_plus", among, (among.values[0] * among.values[1].conj()).real),
        ("xi_minus", among, (among.values[0] * among.values[1]).real),
    ):
        assert_close(result.value[result.select(name)], np.linalg.solve(pairs.a(), pairs.b(y)))


@pytest.mark.parametrize("kind", ["rp", "s"])
def test_a_scalar_with_its_jackknife_and_shot_noise(kind):
    options, table = KINDS[kind], cone(600, roles="k")
    table["patch"] = (table["ra"] > 40) + 2 * (table["dec"] > -30)
    result, pairs = (
        correlate(named(table), jackknife="simple", **options),
        Pairs(table, None, options),
    )
    y = np.prod(pairs.values, axis=0)
    assert_close(result.value, reported(np.linalg.solve(pairs.a(), pairs.b(y)), options), 1e-9)
    for patch, sample in enumerate(result.jackknife_samples):
        kept = (table["patch"][pairs.i] != patch) & (table["patch"][pairs.j] != patch)
        expected = np.linalg.solve(pairs.a(kept), pairs.b(kept * y))
        assert_close(sample, reported(expected, options), 1e-9)
    duals = np.array([reported(row, options) for row in np.linalg.inv(pairs.a())])
    assert_close(result.covariance("shot"), duals.T @ pairs.a(pairs.w * y * y) @ duals, 1e-8)


def test_alignments_in_a_box():
    options = PROJECTED | {"period": PERIOD}
    counts, shapes = box(300), box(400, 1, "g1 g2")
    result = correlate([Catalog(counts), Catalog(shapes)], **options)
    around, among = Pairs(counts, shapes, options), Pairs(shapes, None, options)
    uniform, (one, other) = uniform_pairs(options, 3)[0], among.values
    among.norm -= shapes["w"] @ shapes["w"] / 2
    for name, pairs, y in (
        ("wg_plus", around, around.values[1].real),
        ("wg_cross", around, around.values[1].imag),
        ("w_plus_plus", among, one.real * other.real),
        ("w_cross_cross", among, one.imag * other.imag),
    ):
        expected = reported(np.linalg.solve(uniform, pairs.b(y) / pairs.norm), options)
        assert_close(result.value[result.select(name)], expected, 1e-9)
    assert not any("alignments" in warning for warning in result.metadata["warnings"])


@pytest.mark.parametrize("dec", [-30, 80])
def test_alignments_on_the_sky(dec):
    counts, randoms, shape_randoms = (cone(n, n, dec=dec) for n in (300, 500, 450))
    shapes = cone(400, roles="g1 g2", dec=dec)
    tracers = [named(counts, randoms=randoms), named(shapes, randoms=shape_randoms)]
    result = correlate(tracers, patches=4, **PROJECTED)
    sd, sr, rr, ss, rs = (
        Pairs(*ends, PROJECTED)
        for ends in [(x, shapes) for x in (counts, randoms)]
        + [(randoms, shape_randoms), (shapes, None), (shape_randoms, None)]
    )
    b = sd.b(sd.values[1].real) / sd.norm - sr.b(sr.values[1].real) / sr.norm
    expected = reported(np.linalg.solve(rr.a() / rr.norm, b), PROJECTED)
    assert_close(result.value[result.select("wg_plus")], expected, 1e-9)
    b = ss.b(ss.values[0].real * ss.values[1].real) / ss.norm
    expected = reported(np.linalg.solve(rs.a() / rs.norm, b), PROJECTED)
    assert_close(result.value[result.select("w_plus_plus")], expected, 1e-9)
    counted = result.binned()
    assert counted["npairs"][counted["statistic"] == "wg_plus"].sum() == len(sd.w)


def test_radial_shapes_give_a_positive_wg_plus_and_want_randoms():
    lens = {"ra": np.array([40.0]), "dec": np.array([0.0]), "r": np.array([200.0])}
    east = {"ra": [43.0], "dec": [0.0], "r": [200.0], "g1": [0.25], "g2": [0.0]}
    options = {"nodes": [5, 20], "basis": "bin", "pi_max": 10, "pi_bins": 1, "patches": 1}
    result = correlate(named(lens), named(east), **options)
    assert result.value[result.select("wg_plus")] == pytest.approx(2 * 10 * 0.25)
    assert any("larger by 1 + xi" in warning for warning in result.metadata["warnings"])


def test_the_jackknife_of_a_box_is_that_of_many_randoms():
    """Strong waves across the box would spoil it if DR ignored where in a patch the points lie."""
    random, table = np.random.default_rng(5), box(8000)
    waves = np.cos(np.pi * table["x"] / 25 + 1) + np.cos(np.pi * table["y"] / 20 + 2)
    table = rows(table, 3 * random.random(8000) < 1.5 + 0.3 * waves)
    options = {"nodes": [6, 12, 18, 24], "basis": "bin", "period": PERIOD}
    analytic = correlate(table, patches=8, **options)
    lattice = (np.indices((40, 32, 48)).reshape(3, -1) + random.random((3, 61440))) * 2.5
    randoms = dict(zip("xyz", lattice, strict=True))
    drawn = correlate(
        Catalog(table, randoms=randoms), patch_centers=analytic.patch_centers, **options
    )
    found, expected = (x.jackknife_samples - x.value for x in (analytic, drawn))
    assert_close(found, expected, 0.1)


def test_points_are_wrapped_and_strays_are_warned_of():
    options = KINDS["r"] | {"period": PERIOD, "patches": 1}
    plain, table = correlate(box(), **options), box()
    assert not plain.metadata["warnings"]
    for shift, warns in ((-50, False), (3, False), (700, True)):
        moved = correlate(table | {"x": table["x"] + shift}, **options)
        assert_close(moved.value, plain.value, 1e-9)
        assert any("far outside" in each for each in moved.metadata["warnings"]) == warns
    loose = correlate(table, **options | {"period": 200})
    assert "does not fill" in loose.metadata["warnings"][0]


def test_a_lattice_has_its_pairs_in_the_slabs_above():
    table = dict(zip("xyz", 0.1 * np.indices((8, 8, 8)).reshape(3, -1), strict=True))
    options = {"nodes": [0.1, 0.2], "basis": "bin", "pi_max": 0.3, "pi_bins": 3, "period": 0.8}
    assert correlate(table, **options).slabs()["npairs"].tolist() == [2048, 4096, 4096]


@pytest.mark.parametrize(
    "given, model",
    [("planck18", Planck18), (0.31, FlatLambdaCDM(100, 0.31)), (Planck18, Planck18)],
)
def test_redshifts_become_distances_in_mpc_over_h(given, model):
    table = cone(roles="k")
    redshift = table.pop("r") / 300
    distance = model.comoving_distance(redshift).value * model.h
    options = {"nodes": [50, 150, 400], "multipoles": [0, 2], "patches": 3}
    found = correlate(named(table | {"redshift": redshift}), cosmology=given, **options)
    assert_close(found.value, correlate(named(table | {"r": distance}), **options).value, 1e-7)


def test_solving_again_and_curves():
    options = KINDS["s"] | {"period": PERIOD}
    result = correlate(box(), **options)
    again = result.resolve(basis="linear", nodes=[10, 30, 40])
    direct = correlate(box(), **options | {"basis": "linear", "nodes": [10, 30, 40]})
    assert_close(again.value, direct.value, 1e-9)
    assert_close(again.error(), direct.error(), 1e-3)
    value, error = result.curve(result.edges, "xi_2")
    assert_close(value, result.value[result.select("xi_2")])
    assert_close(error, result.error()[result.select("xi_2")])
    expected = result.predict({"xi_4": lambda s: 1 + s**3})
    assert_close(expected[result.select("xi_4")], 1 + result.edges**3, 1e-9)


def test_the_command_line(cli):
    save(box(), "box.fits")
    run = "run box.fits -o wp.h5 --period 100,80,120 --nodes 4,10,30 --pi-max 40 --pi-bins 2"
    assert "so the run is exact" in cli(f"{run} --tolerance 0.1")
    assert "npairs" in cli("show wp.h5 --slabs")
    for command in ("plot wp.h5 -o wp.png", "plot wp.h5 -o p.png --kind patches"):
        cli(command)
    cli("export wp.h5 -o wp.txt")
    assert "--format table" in cli("export wp.h5 -o wp.sacc", 2)
    assert "--format table" in cli("export wp.h5 -o wp.out --format treecorr", 2)
    assert "already holds" in cli(f"{run} --tolerance 0.1 --resume")
    for change in ("--pi-max 30", "--period 100,80,121"):
        assert "intervals" in cli(f"{run} --tolerance 0.1 --resume {change}", 2)


def test_a_stored_result():
    result = load(ROOT / "tests/stored/format-4/multipoles.h5")
    options = KINDS["s in bins"] | {"period": PERIOD}
    assert_close(result.resolve().value, clustering_in_box(box(), None, options), 1e-9)
    assert_same_counts(result, Pairs(box(), None, options), options)


def with_redshifts(redshift):
    table = cone(roles="k")
    return named({x: table[x] for x in ("ra", "dec", "k")} | {"redshift": redshift * table["w"]})


@pytest.mark.parametrize(
    "catalog, options, message",
    [
        (box(), {"period": [100, 70, 120]}, "max_sep is 40, which is more than half"),
        (box(), {"period": 100, "pi_max": 51}, "more than half"),
        (box(), {"period": [100, 100]}, "2 lengths, but"),
        (box(), {"period": -1}, "must be positive"),
        (box(), {"period": "big"}, "finite number"),
        (box(), {"period": 100, "patch_centers": [[1, 1, 1]]}, "equal sub-boxes"),
        (box(), {"period": 100, "pi_max": 5, "multipoles": [0]}, "contradict"),
        (box(), {"period": 100, "cosmology": 0.3}, "contradict"),
        (box(), {"period": 100, "multipoles": [0, 1]}, "even orders"),
        (box(), {"period": 100, "pi_bins": 4}, "needs pi_max"),
        (box(), {"pi_max": 4}, "needs randoms"),
        (box(axes="xy"), {"period": 100, "pi_max": 5}, "three dimensions"),
        (box(roles="g1 g2"), {"period": 100}, "only spin 0"),
        (named(cone(roles="k")), {"period": 100}, "for x, y"),
        (named(cone(roles="k")), {"sep_units": "deg"}, "for angles"),
        (named(cone(roles="k")), {"cosmology": 0.3}, "is for redshifts"),
        (named(cone(roles="k") | {"r": -cone()["r"]}), {}, "negative distances"),
        (named(cone(), randoms=flat(roles="")), {}, "randoms have positions like"),
        (with_redshifts(0.1), {}, "need cosmology"),
        (with_redshifts(-0.1), {"cosmology": 0.3}, "negative redshifts"),
        (with_redshifts(9000), {"cosmology": 0.3}, "km/s"),
        (with_redshifts(0.1), {"cosmology": "Plank18"}, "Planck18"),
        (with_redshifts(0.1), {"cosmology": 31}, "from 0 to 1"),
        (with_redshifts(0.1), {"cosmology": LambdaCDM(70, 0.3, 0.6)}, "must be flat"),
    ],
)
def test_refusals(catalog, options, message):
    with pytest.raises(InputError, match=message):
        correlate(catalog, **LOG, **options)


def test_points_near_the_observer_and_in_one_direction():
    table = cone(300, roles="k", side=120)
    table["r"] = table["r"] - 150
    table = joined(table, rows(table, slice(30)) | {"r": table["r"][:30] + 7})
    options = {
        "nodes": [0, 2, 4, 6],
        "spacing": "linear",
        "basis": "bin",
        "pi_max": 50,
        "pi_bins": 2,
    }
    result = correlate(named(table), patches=3, **options)
    assert_same_counts(result, Pairs(table, None, options), options)


def test_alignments_against_treecorr():
    """It projects shapes as on the sphere too, and holds them in single precision."""
    import treecorr

    counts, shapes = cone(300), cone(400, 1, roles="g1 g2")
    options = LOG | {"basis": "bin", "pi_max": 45, "pi_bins": 1, "patches": 1}
    result = correlate(named(counts), named(shapes), **options)
    theirs = treecorr.NGCorrelation(
        min_sep=4, max_sep=40, nbins=4, brute=True, metric="Rperp", min_rpar=-45, max_rpar=45
    )
    theirs.process(
        *(treecorr.Catalog(**x, ra_units="deg", dec_units="deg") for x in (counts, shapes))
    )
    assert_close(result.value[result.select("wg_plus")], -2 * 45 * theirs.xi, 1e-5)
    assert_close(result.value[result.select("wg_cross")], -2 * 45 * theirs.xi_im, 1e-5)


def test_points_on_either_side_of_the_observer():
    table = cone(200, roles="k", side=100)
    table["r"] = table["r"] / 20
    table = joined(table, table | {"ra": table["ra"] + 180, "dec": -table["dec"]})
    result = correlate(named(table), nodes=[5, 30], multipoles=[0, 2], patches=1)
    assert np.isfinite(result.value).all()


def test_the_tree_in_a_light_cone(monkeypatch):
    table, options = named(cone(20_000, roles="k")), LOG | {"patches": 4}
    exact = correlate(table, **options)
    monkeypatch.setenv("LSTPF_ENGINE", "tree")
    found = correlate(table, tolerance=0.3, **options)
    assert found.metadata["method"] == "tree"
    assert np.sqrt(np.mean(((found.value - exact.value) / exact.error("shot")) ** 2)) < 0.3


@pytest.mark.slow
def test_narrower_vectors(folder):
    """Other CPUs have their own code to fill the queue, and to take roots."""
    from lstpf_mpi.compiler.jit import cpu

    if "avx2" not in cpu()[1]:
        pytest.skip("this CPU cannot run code for the others")
    variables = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    flags = "--period 100,80,120 --nodes 8,16,32 --basis bin --multipoles 0,2 --patches 1"
    launch(f"run {save(box(), 'box.fits')} -o out.h5 {flags}", **variables)
    expected = clustering_in_box(box(), None, KINDS["s in bins"] | {"period": PERIOD})
    assert_close(load("out.h5").value, expected, 1e-9)
