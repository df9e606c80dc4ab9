"""The promise of --tolerance with the grids forced on, against exact summation."""

import itertools
import json

import numpy as np
import pytest
from parts import twins, with_signal
from support import assert_close, cap, flat, joined, rows, save, sky

from lstpf_mpi import Catalog, correlate, load
from lstpf_mpi.engines.grid.lags import Harmonic, lag_kernels
from lstpf_mpi.engines.kernels.tables import spans
from lstpf_mpi.mocks.gaussian_field import mock_pages
from lstpf_mpi.model.band import Band
from lstpf_mpi.model.geometry.flat import PLANE
from lstpf_mpi.model.intervals import Intervals

RANGE = {"min_sep": 4, "max_sep": 48, "nbins": 7}
SIZE, PATCHES = 16_000, 5


@pytest.fixture(autouse=True)
def always_grids(monkeypatch):
    monkeypatch.setenv("LSTPF_ENGINE", "grid")


def field(size=SIZE, seed=0, **options):
    """A square with a masked band."""
    table = sky(size, seed, side=2.5, **options)
    return rows(table, np.abs(table["ra"] - 40.5) > 0.05)


def assert_promise(*catalogs, tolerance=0.2, patches=PATCHES, **options):
    exact = correlate(*catalogs, patches=patches, **options)
    found = correlate(*catalogs, patches=patches, tolerance=tolerance, **options)
    assert any(band["method"] == "grid" for band in found.metadata["bands"])
    assert np.array_equal(np.isnan(found.value), np.isnan(exact.value))
    sigma = exact.error("shot")
    errors = (found.value - exact.value) / sigma
    assert 0 < np.sqrt(np.nanmean(errors**2)) <= tolerance
    assert np.nanmax(np.abs(errors)) <= 3 * tolerance
    assert_close(found.error("shot") / sigma, exact.value * 0 + 1, 0.02)
    if patches > 1:
        # Errors in the patches' sums move a jackknife error by their size over the root of 4.
        moved = (found.error() - exact.error()) / np.maximum(exact.error(), sigma)
        assert np.sqrt(np.nanmean(moved**2)) <= tolerance / np.sqrt(patches - 1)
    return found, exact


@pytest.mark.parametrize(
    "basis, tolerance", [("linear", 0.2), ("linear", 0.05), ("cubic", 0.1), ("bin", 0.2)]
)
def test_promise_on_a_masked_field(basis, tolerance):
    found, exact = assert_promise(field(), tolerance=tolerance, basis=basis, **RANGE)
    poisson = 1 / np.sqrt(exact.binned()["npairs"])
    for name in ("npairs", "weight", "mean_sep"):
        assert np.all(np.abs(found.binned()[name] / exact.binned()[name] - 1) < 1.5 * poisson)


def test_unequal_tomographic_bins():
    table = field(2 * SIZE)
    table["zbin"] = np.searchsorted([0.1, 0.3, 0.6], np.linspace(0, 1, len(table["w"])))
    table["w"] = table["w"] * 10.0 ** (3 * table["zbin"])
    assert_promise(Catalog(table, bin_column="zbin"), **RANGE)


@pytest.mark.parametrize("spins", [(1, 4), (3, 3), (0, 1), (0, 0)])
def test_spins_and_scalars_that_overlap_in_part(spins):
    tables = [
        field(SIZE, n, roles="g1 g2" if spin else "k", ra=40 + n) for n, spin in enumerate(spins)
    ]
    assert_promise(*(Catalog(t, spin=spin) for t, spin in zip(tables, spins, strict=True)), **RANGE)


@pytest.mark.parametrize("basis", ["linear", "bin"])
def test_lenses_with_randoms_beside_sources(basis):
    lenses = Catalog(field(6000, 1, roles=""), name="lens", randoms=field(SIZE, 2, roles=""))
    assert_promise([lenses, Catalog(field(), name="source")], basis=basis, **RANGE)


@pytest.mark.parametrize("count", [3, 6])
def test_fields_on_the_same_points(count):
    """Six have more layers than fit a pixel. The scalar is their twin too, but not the last."""
    table = field(8000)
    positions = {name: table[name] for name in ("ra", "dec", "w")}
    others = [Catalog(positions | {"k": table["g1"]}, name="k"), Catalog(field(8000, 1), name="g")]
    assert_promise(twins(table, count) + others * (count == 3), **RANGE)


def test_lenses_without_randoms():
    assert_promise(field(6000, 1, roles=""), field(), **RANGE)


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": "linear", "min_sep": 0},
        {"patches": 1},
        {"patches": 30},
        {"min_sep": 20, "nbins": 2},
    ],
)
def test_plane(options):
    table = flat(SIZE, side=140)
    assert_promise(table | {"x": table["x"] + 1e5}, **RANGE | options)


def test_over_a_pole():
    assert_promise(cap(SIZE, 1, radius=1.4), **RANGE)


def test_wide_field_with_a_strong_signal():
    """Curvature and the weights' errors scale with the signal, and must not pass its noise."""
    table = cap(3 * SIZE, 2, radius=12)
    turn = np.exp(2j * np.radians(table["ra"])) * np.cos(np.radians(8 * table["dec"]))
    table["g1"], table["g2"] = table["g1"] + 0.3 * turn.real, table["g2"] + 0.3 * turn.imag
    found, _ = assert_promise(table, tolerance=0.1, min_sep=20, max_sep=200, nbins=7)
    assert np.max(found.value / found.error("shot")) > 300


def test_mock_with_little_noise():
    assert_promise(next(mock_pages(SIZE, density=0.7, noise=0.003)), **RANGE)


def test_two_distant_fields_in_one_patch():
    both = joined(field(), sky(SIZE, 1, ra=220, dec=30, side=2.5))
    assert_promise(both, patches=1, **RANGE)


def test_intervals_without_pairs_stay_undetermined():
    """Two small fields have no pairs between their size and their distance."""
    left, right = flat(8000, side=20), flat(8000, 1, side=20)
    both = joined(left, right | {"x": right["x"] + 100})
    found, _ = assert_promise(both, basis="bin", nodes=[3, 6, 12, 30, 50, 75, 130])
    assert np.isnan(found.value[:6]).tolist() == [False] * 3 + [True] * 2 + [False]


@pytest.mark.parametrize("basis", ["linear", "cubic"])
@pytest.mark.parametrize("ramps_every_power", [False, True])
def test_a_stored_plan_hands_over_to_the_tree(basis, ramps_every_power, monkeypatch):
    """Sheets, grids and the tree must agree on each handover, of either kind."""
    near, band, far = [0, 2, False, True, 0], [1, 5, True, True, 0], [4, 7, True, False, 0]
    steps = [[band, np.radians(0.4 / 60), "all", PATCHES]]
    as_dict = {"near": near, "steps": steps, "far": far, "rim": None}
    plan = json.dumps([near, far, *steps] if ramps_every_power else as_dict)
    monkeypatch.setattr("lstpf_mpi.run.pipeline.earlier_plan", lambda storage: plan)
    found, exact = assert_promise(with_signal(field(), 0.1), basis=basis, **RANGE)
    assert [each["method"] for each in found.metadata["bands"]] == ["direct", "grid", "tree"]
    pairs = [each.binned()["npairs"] for each in (found, exact)]
    assert np.abs((pairs[0] - pairs[1]) / np.sqrt(pairs[1])).max() < 1.5


def test_the_run_prints_and_stores_its_choice_and_verifies_it(cli):
    save(field(), "a.fits")
    flags = "--min-sep 4 --max-sep 48 --nbins 7 --patches 5"
    output = cli(f"run a.fits -o a.h5 {flags} --tolerance 0.2 --verify --verify-share 1")
    found, exact = load("a.h5"), correlate("a.fits", patches=5, **RANGE)
    bands = [band for band in found.metadata["bands"] if band["content"] != "weights"]
    assert (bands[0]["from"], bands[-1]["to"]) == (4, 48)
    for band in bands:
        assert f"{band['from']:.3g} to {band['to']:.3g} arcmin: {band['method']}" in output
    true_errors = (found.value - exact.value) / exact.error("shot")
    assert_close(found.metadata["verification"]["errors"], true_errors, 1e-2)

    partly = correlate("a.fits", patches=5, tolerance=0.2, verify=0.05, **RANGE)
    assert 0.4 < partly.metadata["verification"]["rms"] / np.sqrt(np.mean(true_errors**2)) < 2.5


@pytest.mark.parametrize("size", [1e-5, 1e-3, 0.05])
def test_a_chart_holds_every_point_of_a_ball(size):
    """The middle of a few points' box can lie well above the sphere, as well as below it."""
    from lstpf_mpi.engines.grid.window import chart_panel, project
    from lstpf_mpi.model.geometry.sphere import SPHERE

    random = np.random.default_rng(0)
    points = np.array([0.6, 0.5, 0.62]) + random.normal(0, size, (2000, 4, 3))
    points /= np.linalg.norm(points, axis=2, keepdims=True)
    middles = (points.min(axis=1) + points.max(axis=1)) / 2
    balls = np.c_[middles, np.linalg.norm(points - middles[:, None], axis=2).max(axis=1)]
    frame = chart_panel(balls, SPHERE).frame
    centres, radii = project(frame, balls, SPHERE)
    places = project(frame, np.pad(points.reshape(-1, 3), ((0, 0), (0, 1))), SPHERE)[0]
    apart = np.linalg.norm(places.reshape(-1, 4, 2) - centres[:, None], axis=2).max(axis=1)
    assert np.all(apart <= radii[:, 0]) and np.all(apart > 0.9 * radii[:, 0])


@pytest.mark.parametrize(
    "pixels, rises", [*itertools.product([8, 8.3, 9, 11], [False, True]), (6.5, True), (7.2, True)]
)
def test_kernels_keep_their_integrals_on_the_coarsest_grids(pixels, rises):
    """An error here would scale a whole interval's signal, however large the survey."""
    intervals = Intervals(np.array([1, 1.26, 1.6]), PLANE, "linear", "arc", "")
    pixel, powers = spans(intervals)[0] / pixels, {Harmonic(0, False): 1, Harmonic(4, False): 1}
    kernels = lag_kernels(intervals, Band(0, 2, rises), 1, pixel, powers).values()
    images = np.r_[1, [2] * 100]
    even, turned = (images[: len(x[0])] @ x[0] @ images[: len(x[0])] for x in kernels)
    area = np.pi * pixels**2 * (0.26 * (1 + 0.52 / 3) if rises else 1.26**2 - 1)
    assert abs(even / area - 1) < 3e-5 and abs(turned / area) < 3e-5
