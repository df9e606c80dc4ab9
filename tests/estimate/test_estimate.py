"""Solving, resampling and predicting from the stored sums."""

import brute
import h5py
import numpy as np
import pytest
from support import RANGE, assert_close, assert_matches_brute, flat, joined, public_data, rows, sky

from lstpf_mpi import Catalog, CustomBasis, InputError, LstpfWarning, correlate, load


def labelled(table, count=5):
    return table | {"patch": np.argsort(np.argsort(table["ra"])) * count // len(table["ra"])}


@pytest.mark.parametrize("basis", ["linear", "cubic"])
def test_simple_sample_equals_a_run_without_the_patch(basis):
    table = labelled(sky(600))
    result = correlate(table, jackknife="simple", basis=basis, **RANGE)
    for patch in (0, 3):
        fresh = correlate(rows(table, table["patch"] != patch), basis=basis, **RANGE)
        assert_close(result.jackknife_samples[patch], fresh.value)


def test_landy_szalay_is_least_squares_and_its_samples_renormalise():
    data, randoms = (labelled(sky(size, size, roles="")) for size in (300, 700))
    result = correlate(Catalog(data, randoms=randoms), jackknife="simple", **RANGE)
    dd, dr, rr = (
        brute.Pairs(data, **RANGE),
        brute.Pairs(data, randoms, **RANGE),
        brute.Pairs(randoms, **RANGE),
    )
    ratio = randoms["w"].sum() / data["w"].sum()
    b = ratio**2 * dd.X.T @ dd.w - ratio * dr.X.T @ dr.w + rr.X.T @ rr.w
    inverse = np.linalg.inv(rr.normal_matrix(rr.w))
    assert_close(result.value, inverse @ b, 1e-10)
    noise = (
        ratio**4 * dd.normal_matrix(dd.w**2)
        + ratio**2 * dr.normal_matrix(dr.w**2)
        + rr.normal_matrix(rr.w**2)
    )
    assert_close(result.covariance("shot"), inverse @ noise @ inverse, 1e-10)
    fresh = correlate(
        Catalog(rows(data, data["patch"] != 2), randoms=rows(randoms, randoms["patch"] != 2)),
        **RANGE,
    )
    assert_close(result.jackknife_samples[2], fresh.value, 1e-10)


def test_bootstrap_reweights_pairs_by_their_patches():
    table = labelled(sky(roles="k"))
    result, pairs = correlate(table, **RANGE), brute.Pairs(table, **RANGE)
    draws = np.random.default_rng(3).multinomial(5, [0.2] * 5, 4)[:, table["patch"]]
    expected = [pairs.fit(pairs.y["xi"], (each[pairs.i] + each[pairs.j]) / 2) for each in draws]
    assert_close(result.bootstrap_samples(4, seed=3), np.array(expected), 1e-10)
    assert_close(result.covariance("bootstrap"), np.cov(result.bootstrap_samples().T))
    for kind in ("bootstrap", "jackknife", "shot"):
        assert_close(result.error(kind) ** 2, np.diag(result.covariance(kind)))


def dumbbells(seps, products):
    """Isolated pairs with given separations and products."""
    offsets = 1e4 * np.arange(len(seps))
    return {
        "x": np.r_[0 * offsets, seps],
        "y": np.r_[offsets, offsets],
        "k": np.r_[np.ones(len(seps)), products],
    }


@pytest.mark.parametrize("basis, degree", [("bin", 0), ("linear", 1), ("cubic", 3)])
def test_a_function_in_the_span_is_recovered(basis, degree):
    def xi(sep):
        return np.polyval([0.02, -0.1, 0.3, 1.0][3 - degree :], np.log(sep))

    seps = np.geomspace(5.01, 149, 60)
    result = correlate(dumbbells(seps, xi(seps)), basis=basis, patches=1, **RANGE)
    assert_close(result.value, xi(result.sep), 1e-13)
    assert_close(result.predict(xi), xi(result.sep), 1e-12)
    assert_close(result.curve([5, 7.7, 150])[0], xi(np.array([5, 7.7, 150])), 1e-13)


def test_undetermined_nodes_are_nan_and_named():
    # Nodes at 1, 2, 4, ... 64. The lone pair at 20 cannot fix both of its nodes.
    seps = np.array([1.2, 1.7, 3.0, 20.0])
    with pytest.warns(
        LstpfWarning, match=r"too few pairs.*nodes 4 \(8\), 5 \(16\), 6 \(32\), 7 \(64\)"
    ):
        result = correlate(dumbbells(seps, np.log(seps)), min_sep=1, max_sep=64, nbins=6, patches=1)
    assert_close(result.value, np.r_[np.log([1, 2, 4]), [np.nan] * 4])
    assert np.array_equal(np.isnan(np.diag(result.covariance())), np.isnan(result.value))
    assert np.isnan(result.curve(25.0)[0]) and np.isfinite(result.curve(3.0)[0])


def test_a_sample_that_loses_its_pairs_is_nan():
    table = dumbbells(np.array([1.5, 3.0, 3.1, 3.2]), np.arange(1.0, 5)) | {
        "patch": np.tile([7, 8, 9, 9], 2)
    }
    table["w"] = np.random.default_rng(0).uniform(0.1, 1, 8)
    with pytest.warns(LstpfWarning, match=r"without patch 7, at bin 1"):
        result = correlate(table, nodes=[1, 2, 4], basis="bin")
    assert np.isfinite(result.value).all()
    assert np.array_equal(
        np.isnan(result.jackknife_samples), [[True, False], [False, False], [False, False]]
    )
    assert np.isfinite(result.covariance()[1, 1])


def test_cubic_with_an_empty_stretch_solves_the_rest():
    seps = np.geomspace(16.1, 250, 50)
    result = correlate(
        dumbbells(seps, np.log(seps) ** 3),
        min_sep=1,
        max_sep=256,
        nbins=8,
        basis="cubic",
        patches=1,
    )
    assert_close(result.value, np.r_[[np.nan] * 4, np.log(result.sep[4:]) ** 3], 1e-10)


@pytest.mark.parametrize("basis", ["bin", "linear", "cubic"])
def test_resolving_equals_a_fresh_run(basis):
    stored = correlate(sky(700), basis="cubic", patches=5, **RANGE | {"nbins": 12})
    edges = stored.edges
    for changes, nodes in (
        ({}, edges),
        ({"nbins": 4}, edges[::3]),
        ({"min_sep": edges[2], "max_sep": float(f"{edges[10]:.5g}"), "nbins": 4}, edges[2:11:2]),
        ({"nodes": edges[[1, 4, 5, 9, 12]]}, edges[[1, 4, 5, 9, 12]]),
    ):
        again = stored.resolve(basis=basis, jackknife="mean", **changes)
        fresh = correlate(sky(700), basis=basis, patches=5, nodes=nodes, jackknife="mean")
        assert_close(again.value, fresh.value, 1e-10)
        for kind in ("shot", "jackknife"):
            assert_close(again.covariance(kind), fresh.covariance(kind), 1e-10)
    assert_close(stored.binned()["value"], stored.resolve(basis="bin").value)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"basis": "cubic"}, "only degree 1"),
        ({"nbins": 4}, "does not divide"),
        ({"max_sep": 100}, "not an edge"),
    ],
)
def test_impossible_resolving_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        correlate(sky(), **RANGE).resolve(**changes)


def test_custom_piecewise_polynomials_are_exact(folder):
    edges = np.geomspace(5, 150, 7)
    hats = CustomBasis(
        lambda sep: brute.design(np.log(sep), np.log(edges), "linear"), edges, degree=1
    )
    result = correlate(sky(), basis=hats, output="out.h5", **RANGE)
    assert_matches_brute(result, brute.Pairs(sky(), **RANGE))
    assert result.basis_error < 1e-12
    assert_close(load("out.h5").curve(33.0)[0], result.curve(33.0)[0])


def test_custom_functions_are_approximated_with_a_stated_error():
    def waves(sep):
        return np.cos(np.outer(np.log(sep), [0, 2, 5]))

    pairs = brute.Pairs(sky(), **RANGE)
    pairs.X = waves(pairs.sep)
    expected = np.concatenate(list(pairs.estimate().values()))
    for nbins, bound in ((6, 3e-2), (100, 1e-6)):
        result = correlate(sky(), basis=CustomBasis(waves, [1, 2, 3]), **RANGE | {"nbins": nbins})
        assert bound / 100 < result.basis_error < bound
        assert_close(result.value, expected, 3 * result.basis_error)


def theory(sep):
    return sep**-0.8 / (1 + sep / 100)


@pytest.mark.parametrize("basis", ["bin", "linear", "cubic"])
def test_prediction_equals_the_fit_to_noiseless_products(basis):
    table = joined(sky(1200), sky(700, 1, side=0.7))
    result, pairs = correlate(table, basis=basis, **RANGE), brute.Pairs(table, basis=basis, **RANGE)
    expected = pairs.fit(theory(pairs.sep))
    grid = np.geomspace(4, 200, 200)
    predicted = result.predict({"xi_plus": theory, "xi_minus": (grid, theory(grid))}).reshape(3, -1)
    np.testing.assert_allclose(predicted[:2], [expected, expected], rtol=5e-4)
    assert not predicted[2].any()
    with pytest.raises(InputError, match="covers 10 to 200"):
        result.predict(([10, 50, 200], [3, 2, 1]))


def test_biases_of_the_bases_on_real_positions():
    """The figures for a uniform pair density, which COSMOS has if its scales are shrunk."""
    import fitsio

    table = {
        name: fitsio.read(public_data("cosmos") / f"{name}.fits")[::2] for name in ("ra", "dec")
    }
    table["k"], shrink = np.ones(len(table["ra"])), 60
    for nbins, expected in ((9, (0.078, 0.040, 0.096, 0.008)), (20, (0.017, 0.009, 0.019, 0.0005))):
        cubic = correlate(
            table, min_sep=0.5 / shrink, max_sep=300 / shrink, nbins=nbins, basis="cubic", patches=1
        )
        bins, linear = cubic.resolve(basis="bin"), cubic.resolve(basis="linear")
        readings = (
            (bins, bins.sep),
            (bins, bins.binned()["log_mean_sep"]),
            (linear, linear.sep),
            (cubic, cubic.sep),
        )
        biases = [
            np.abs(each.predict(lambda sep: theory(shrink * sep)) / theory(shrink * at) - 1)[
                at > 0.2
            ].max()
            for each, at in readings
        ]
        np.testing.assert_allclose(biases, expected, rtol=0.1)


def test_curve_band_follows_the_covariance():
    result = correlate(sky(), patches=9, **RANGE)
    design = brute.design(np.log([6.0, 40.0]), np.log(result.edges), "linear")
    chosen = result.select("xi_minus")
    for kind in ("shot", "jackknife", "bootstrap"):
        value, error = result.curve([6.0, 40.0], "xi_minus", errors=kind)
        assert_close(value, design @ result.value[chosen])
        assert_close(error**2, np.diag(design @ result.covariance(kind, rows=chosen) @ design.T))
    with pytest.raises(InputError, match="only known from 5 to 150"):
        result.curve(151)


@pytest.mark.slow
def test_four_thousand_intervals_store_samples_in_place_of_the_covariance(folder):
    table = sky(3000)
    result = correlate(table, min_sep=20, max_sep=150, nbins=4000, patches=4, output="out.h5")
    with h5py.File("out.h5") as file:
        assert not len(file["covariance"]) and file["samples/jackknife"].shape == (4, 12003)
    coarse, fresh = (
        load("out.h5").resolve(nbins=5),
        correlate(table, min_sep=20, max_sep=150, nbins=5, patches=4),
    )
    assert_close(coarse.covariance(), fresh.covariance(), 1e-9)
    assert_close(
        np.diag(result.covariance("shot", rows=[7, 9000])), result.error("shot")[[7, 9000]] ** 2
    )


def test_warnings_about_patches():
    def warnings_of(**options):
        return " ".join(correlate(flat(2000, roles="k"), **options).metadata["warnings"])

    assert "too few to invert" in warnings_of(patches=6, **RANGE)
    assert "smaller than max_sep" in warnings_of(patches=30, **RANGE)
    assert not warnings_of(patches=30, **RANGE | {"max_sep": 30})
