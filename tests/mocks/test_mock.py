"""Mocks have the correlations that they claim, and the estimator the statistics that it claims."""

import numpy as np
import pytest
from scipy.special import jv
from support import assert_close, sky

from lstpf_mpi import Catalog, correlate
from lstpf_mpi.catalog.formats.files import read_small_table
from lstpf_mpi.mocks.gaussian_field import mock_pages, truth

THEORY = {name: lambda sep, name=name: truth(sep)[name] for name in ("xi_plus", "xi_minus", "xi")}


def test_xi_minus_is_the_e_mode_partner_of_xi_plus():
    ell, theta = np.linspace(0, 1, 20_000) ** 3 * 6, np.linspace(0, 1, 3000) ** 3 * 900
    widths = 1.5 * 3.0 ** np.arange(5)
    shares = np.linalg.lstsq(
        np.exp(-0.5 * (theta[:, None] / widths) ** 2), truth(theta)["xi_plus"]
    )[0]
    power = np.exp(-0.5 * (ell[:, None] * widths) ** 2) @ (shares * widths**2)
    sep = np.array([0.1, 1, 10, 100])
    expected = np.trapezoid(ell * power * jv(4, sep[:, None] * ell), ell)
    np.testing.assert_allclose(truth(sep)["xi_minus"], expected, rtol=1e-4)


@pytest.mark.parametrize("columns", ["ra=ra,dec=dec,g1=g1,g2=g2,w=w", "ra=ra,dec=dec,k=k"])
def test_the_mean_over_mocks_is_the_prediction(columns):
    """Close to a pole, so that a wrong turn of the frame would show."""
    differences = []
    for seed in range(50):
        table = next(mock_pages(1200, seed=seed, density=0.3, noise=0.005, centre=(10, 88.8)))
        result = correlate(
            Catalog(table, columns=columns), min_sep=2, max_sep=40, nbins=4, patches=1
        )
        differences.append(result.value - result.predict(THEORY))
    errors = np.std(differences, axis=0) / np.sqrt(50)
    assert np.abs(np.mean(differences, axis=0) / errors).max() < 3.5
    assert errors.max() < 0.1 * truth(np.array(2.0))["xi"]


@pytest.mark.parametrize("is_cross", [False, True])
def test_shot_noise_matches_the_scatter_of_noise(is_cross):
    random, tables = (
        np.random.default_rng(1),
        [sky(150, seed, side=2) for seed in range(1 + is_cross)],
    )
    results = [
        correlate(
            *(
                table | {name: random.normal(0, 0.3, 150) for name in ("g1", "g2")}
                for table in tables
            ),
            min_sep=10,
            max_sep=80,
            nbins=2,
            patches=1,
        )
        for _ in range(200)
    ]
    claimed = np.mean([result.covariance("shot") for result in results], axis=0)
    whitened = np.linalg.solve(
        np.linalg.cholesky(claimed), np.array([result.value for result in results]).T
    )
    assert np.abs(np.cov(whitened) - np.eye(len(claimed))).max() < 0.35
    assert whitened.var() == pytest.approx(1, abs=0.1)


def test_the_command_is_seeded_and_has_holes(cli):
    for name, seed in (("a.fits", 1), ("b.csv", 1), ("c.h5", 2)):
        cli(f"mock -n 5e4 --seed {seed} --density 20 -o {name}")
    (names, a), (_, b), (_, c) = (read_small_table(name) for name in ("a.fits", "b.csv", "c.h5"))
    assert names == ["ra", "dec", "g1", "g2", "k", "w", "redshift"] and len(a) == 50_000
    assert np.array_equal(a, b) and not np.isin(a[:, 2], c).any()
    assert (np.histogram2d(a[:, 0], a[:, 1], 25)[0][1:-1, 1:-1] == 0).any()
    stored = np.loadtxt("a_truth.txt")
    assert_close(stored[:, 2], truth(stored[:, 0])["xi_minus"])
