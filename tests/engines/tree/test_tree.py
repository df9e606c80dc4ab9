"""The promise of --tolerance, against exact summation."""

import numpy as np
import pytest
from support import assert_close, cap, flat, joined, rows, save, sky

from lstpf_mpi import Catalog, correlate, load
from lstpf_mpi.engines.tree.engine import TreeEngine
from lstpf_mpi.mocks.gaussian_field import mock_pages

RANGE = {"min_sep": 3, "max_sep": 120, "nbins": 9}
SIZE = 24_000


@pytest.fixture(autouse=True)
def always_the_tree(monkeypatch):
    """These catalogues are so small that exact summation would often be chosen."""
    monkeypatch.setenv("LSTPF_ENGINE", "tree")


def errors(*catalogs, tolerance, exact=None, **options):
    exact = exact or correlate(*catalogs, patches=6, **options)
    tree = correlate(*catalogs, patches=6, tolerance=tolerance, **options)
    assert tree.metadata["method"] == "tree"
    assert np.array_equal(np.isnan(tree.value), np.isnan(exact.value))
    assert_close(tree.error("shot") / exact.error("shot"), exact.value * 0 + 1, 0.02)
    # Errors in the patches' sums move a jackknife error by about their size over the root of 5.
    moved = (tree.error() - exact.error()) / np.maximum(exact.error(), exact.error("shot"))
    assert np.sqrt(np.nanmean(moved**2)) <= tolerance / np.sqrt(5)
    assert np.nanmax(np.abs(moved)) <= 3 * tolerance / np.sqrt(5)
    return ((tree.value - exact.value) / exact.error("shot"))[np.isfinite(exact.value)]


def assert_promise(*catalogs, tolerance=0.3, **options):
    found = errors(*catalogs, tolerance=tolerance, **options)
    assert 0 < np.sqrt(np.mean(found**2)) <= tolerance
    assert np.abs(found).max() <= 3 * tolerance


def clustered(size, seed, roles="g1 g2"):
    """Half the points are in clumps, and a band is masked."""
    random, table = np.random.default_rng(seed), sky(size, seed, roles=roles)
    for axis in ("ra", "dec"):
        centres = table[axis][np.arange(size // 2) % 40]
        table[axis][: size // 2] = centres + random.normal(0, 0.05, size // 2)
    return rows(table, np.abs(table["ra"] - 40.5) > 0.1)


@pytest.fixture(scope="module")
def exact_cubic():
    return correlate(clustered(SIZE, 1), basis="cubic", patches=6, **RANGE)


@pytest.mark.parametrize(
    "basis, tolerance",
    [
        ("linear", 0.3),
        ("linear", 0.1),
        ("linear", 0.03),
        ("linear", 0.01),
        ("cubic", 0.1),
        ("cubic", 0.01),
        ("bin", 0.3),
        ("bin", 0.1),
    ],
)
def test_promise_on_a_masked_and_clustered_mock(exact_cubic, basis, tolerance):
    exact = exact_cubic.resolve(basis=basis)
    assert_promise(clustered(SIZE, 1), tolerance=tolerance, exact=exact, basis=basis, **RANGE)


def test_full_sky_across_both_poles():
    assert_promise(cap(SIZE, 2), tolerance=0.1, min_sep=2, max_sep=120, nbins=6, sep_units="deg")


def test_cross_correlation_of_odd_and_even_spins():
    assert_promise(
        Catalog(sky(SIZE // 2), spin=1), Catalog(sky(SIZE // 2, 1, ra=41), spin=4), **RANGE
    )


def test_plane_with_linear_spacing_from_zero():
    assert_promise(flat(SIZE), tolerance=0.1, spacing="linear", **RANGE | {"min_sep": 0})


@pytest.mark.parametrize("options", [{"spacing": "linear", "nbins": 8}, {"nbins": 2}])
def test_pixels_whose_separations_fall_on_the_edges(options):
    """An interval is closed below, however single precision rounds."""
    y, x = np.divmod(np.arange(10_000.0), 100)
    table = flat(10_000) | {"x": x, "y": y}
    assert_promise(table, tolerance=0.1, basis="bin", min_sep=1, max_sep=25, **options)


@pytest.mark.parametrize("places", [30, 300])
def test_few_places_that_each_hold_many_rows(places):
    """Proxies are then free of error, yet a cell must not meet itself through them."""
    table, spots = flat(12_000), np.random.default_rng(0).integers(0, 64, (2, places))
    table["x"], table["y"] = spots[:, np.arange(12_000) % places]
    found = errors(table, tolerance=0.1, min_sep=0, max_sep=50.5, nbins=4, spacing="linear")
    assert np.abs(found).max() < 0.1


def test_space():
    assert_promise(flat(40_000, roles="k", axes="xyz", side=100), min_sep=10, max_sep=100, nbins=3)


def test_signal_without_noise():
    table = next(mock_pages(SIZE, density=0.5, noise=0))
    assert_promise(table, tolerance=0.1, **RANGE)
    assert_promise(
        Catalog(table | {"k": table["k"] + 0.05}, columns="ra=ra,dec=dec,k=k"),
        tolerance=0.1,
        **RANGE,
    )


def test_a_smooth_field_at_a_loose_tolerance():
    """All the points of a slice then err alike."""
    table = sky(SIZE, roles="", side=1)
    table["k"] = np.sin(21 * table["ra"]) * np.cos(17 * table["dec"])
    assert_promise(table, tolerance=0.6, min_sep=2, max_sep=35, nbins=4)


def test_counts_where_large_terms_cancel():
    randoms = sky(SIZE, 3, roles="")
    lenses = Catalog(joined(sky(6000, 4, roles=""), clustered(1500, 5, "")), randoms=randoms)
    assert_promise(lenses, tolerance=0.1, **RANGE)
    assert_promise(lenses, sky(SIZE // 2, 6), tolerance=0.1, **RANGE)


def test_range_beyond_the_field():
    assert_promise(sky(SIZE, side=1), tolerance=0.1, min_sep=1, max_sep=300, nbins=10)


@pytest.mark.parametrize("basis", ["linear", "bin"])
def test_a_dense_field_among_sparse_surroundings(basis):
    """Past the dense field's size, intervals have few pairs, but plenty at their lower edges."""
    table = joined(sky(SIZE, side=0.5), sky(2000, 1, side=5))
    assert_promise(table, tolerance=0.2, basis=basis, min_sep=4, max_sep=100, nbins=10)


@pytest.mark.parametrize("tolerance, precision", [(0.1, np.float32), (0.003, np.float64)])
def test_double_precision_only_where_single_would_not_do(monkeypatch, tolerance, precision):
    forests, start = [], TreeEngine.start
    monkeypatch.setattr(TreeEngine, "start", lambda *each: forests.append(each[1]) or start(*each))
    assert_promise(clustered(SIZE, 7), tolerance=tolerance, basis="cubic", **RANGE | {"nbins": 4})
    assert [forest.values.dtype for forest in forests] == [precision]


def test_exact_where_the_tree_cannot_win(monkeypatch):
    monkeypatch.undo()
    result = correlate(sky(), tolerance=0.1, **RANGE)
    assert result.metadata["method"] == "exact"
    np.testing.assert_array_equal(result.value, correlate(sky(), **RANGE).value)


def test_verify_measures_the_true_error(cli):
    table = sky(SIZE)
    true = errors(table, tolerance=0.3, **RANGE)
    whole = correlate(table, patches=6, tolerance=0.3, verify=1.0, **RANGE).metadata["verification"]
    assert_close(np.array(whole["errors"]), true, 1e-3)
    flags = "--min-sep 3 --max-sep 120 --nbins 9 --patches 6 --tolerance 0.3 --verify-share 0.1"
    assert "measured error" in cli(f"run {save(table, 'a.fits')} -o out.h5 {flags}")
    assert 0.5 < load("out.h5").metadata["verification"]["rms"] / whole["rms"] < 2
