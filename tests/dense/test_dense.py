"""Eq. 8 and full weight matrices, against direct algebra and against simulation."""

import brute
import numpy as np
import pytest
from support import assert_close, flat, sky

from lstpf_mpi import InputError, correlate, gaussian_covariance, pair_table
from lstpf_mpi.dense import gaussian
from lstpf_mpi.mocks.gaussian_field import truth

OPTIONS = {"min_sep": 2, "max_sep": 14, "nbins": 3}
THEORY = {
    name: lambda sep, name=name: truth(sep, 0.1)[name] for name in ("xi_plus", "xi_minus", "xi")
}
THEORY["gamma_t"] = lambda sep: 0.02 * sep / (10 + sep)
CATALOGS = {
    "scalar": [sky(90, roles="k", side=0.6)],
    "shear": [sky(60, side=0.6)],
    "cross shear": [sky(30, side=0.6), sky(40, 1, side=0.6)],
    "scalar x shear": [flat(40, roles="k", side=36), flat(50, 1, side=36)],
}


@pytest.mark.parametrize("name", CATALOGS)
def test_traces_equal_the_explicit_sandwich(name, monkeypatch):
    monkeypatch.setattr(gaussian, "_GROUP_POINTS", 11)
    monkeypatch.setattr(gaussian, "_STRIP_BYTES", 2e5)
    for basis in ("linear", "cubic"):
        table = pair_table(*CATALOGS[name], basis=basis, **OPTIONS)
        value, expected = table.solve(sigma=table.sigma(THEORY, 0.2))
        assert_close(value, correlate(*CATALOGS[name], basis=basis, **OPTIONS).value, 1e-9)
        assert_close(
            gaussian_covariance(
                *CATALOGS[name], theory=THEORY, variance=0.2, basis=basis, **OPTIONS
            ),
            expected,
            1e-9,
        )


def test_scalar_sigma_is_isserlis():
    (catalog,), variance = CATALOGS["scalar"], np.linspace(0.2, 0.3, 90)
    i, j = np.indices((90, 90))
    covariance = THEORY["xi"](
        brute.pair_geometry(catalog, catalog, i, j)[0] / brute.RADIANS["arcmin"]
    )
    np.fill_diagonal(covariance, variance)
    table = pair_table(catalog, **OPTIONS)
    a, b = table.first, table.second
    expected = covariance[a][:, a] * covariance[b][:, b] + covariance[a][:, b] * covariance[b][:, a]
    assert_close(table.sigma(THEORY, variance), expected, 1e-9)


def test_without_signal_it_is_the_shot_noise():
    (catalog,) = CATALOGS["shear"]
    size = np.hypot(catalog["g1"], catalog["g2"])
    found = gaussian_covariance(catalog, theory=lambda sep: 0.0, variance=size**2 / 2, **OPTIONS)
    assert_close(found, correlate(catalog, **OPTIONS).covariance("shot"), 1e-9)


def plane_waves(positions, random, draws):
    """E-mode shear with a Gaussian correlation of width 4.5, made independently of the package."""
    k = random.normal(0, 1 / 4.5, (2, 6000))
    phases = np.exp(1j * positions @ k)
    amplitudes = (
        random.normal(size=(6000, draws)) + 1j * random.normal(size=(6000, draws))
    ) / np.sqrt(6000)
    turn = np.exp(2j * np.arctan2(k[1], k[0]))
    return sum(
        unit * ((phases * part) @ amplitudes).real
        for unit, part in ((1, turn.real), (1j, turn.imag))
    )


def test_shear_covariance_and_optimal_weights_match_the_scatter():
    catalog, random, draws = flat(70, side=25), np.random.default_rng(0), 3000
    fields = plane_waves(np.column_stack([catalog["x"], catalog["y"]]), random, draws)
    fields += 0.4 * (random.normal(size=fields.shape) + 1j * random.normal(size=fields.shape))

    def x(sep):
        return np.maximum(sep, 0.05) ** 2 / (2 * 4.5**2)

    theory = {
        "xi_plus": lambda sep: np.exp(-x(sep)),
        "xi_minus": lambda sep: (
            2 / x(sep) - 6 / x(sep) ** 2 + np.exp(-x(sep)) * (1 + 4 / x(sep) + 6 / x(sep) ** 2)
        ),
    }
    options = OPTIONS | {"max_sep": 9}
    table = pair_table(catalog, **options)
    products = np.array(
        [
            np.concatenate(
                list(brute.Pairs(catalog | {"g1": g.real, "g2": g.imag}, **options).y.values())
            )
            for g in fields.T
        ]
    )
    sigma = table.sigma(theory, 0.5 + 0.16)
    usual = gaussian_covariance(catalog, theory=theory, variance=0.5 + 0.16, **options)
    value, optimal = table.solve_optimal(sigma)
    precision = np.linalg.inv(sigma)
    assert_close(optimal, np.linalg.inv(table.X.T @ precision @ table.X), 1e-8)
    assert_close(table.solve(precision)[0], value, 1e-8)
    assert np.linalg.eigvalsh(usual - optimal).min() > -1e-12 and np.trace(
        optimal
    ) < 0.9 * np.trace(usual)
    for weights, expected in ((np.diag(table.weights), usual), (precision, optimal)):
        estimates = np.linalg.solve(table.X.T @ weights @ table.X, table.X.T @ weights @ products.T)
        # Products are far from Gaussian, so their own fourth moments give the sampling error.
        deviations = estimates - estimates.mean(axis=1, keepdims=True)
        terms = deviations[:, None] * deviations
        assert (
            np.abs((terms.mean(axis=2) - expected) / terms.std(axis=2) * np.sqrt(draws)).max() < 4.5
        )


def test_limits_are_refused():
    with pytest.raises(InputError, match="up to 8,000 points"):
        gaussian_covariance(sky(200_000), theory=THEORY, **OPTIONS)
    with pytest.raises(InputError, match="1 to 10,000 products"):
        pair_table(sky(500, side=0.3), **OPTIONS)
    with pytest.raises(InputError, match="lacks xi_minus"):
        gaussian_covariance(sky(50, side=0.3), theory={"xi_plus": THEORY["xi"]}, **OPTIONS)
