"""The gaussian covariance from spectra, against eq. 8 on the very points."""

import numpy as np
import pytest
from spectra import correlation, spectrum
from support import assert_close, flat, rows, save

from lstpf_mpi import Catalog, InputError, correlate, gaussian_covariance

ELL, AMPLITUDE = np.geomspace(0.1, 3e4, 800), 0.05
SPECTRUM = ELL, AMPLITUDE * spectrum(ELL)
OPTIONS = {"min_sep": 3, "max_sep": 20, "nbins": 3}


def masked(size, seed, roles, name):
    table = flat(size, seed, roles=roles, side=100)
    table = rows(table, np.hypot(table["x"] - 40, table["y"] - 55) > 12)
    signs = np.random.default_rng(seed).choice([-0.3, 0.3], (2, len(table["x"])))
    return Catalog(
        table | dict(zip(roles.split(), signs, strict=False)), name=name, angle_units="arcmin"
    )


@pytest.mark.parametrize("roles, size, basis", [("k", 1800, "linear"), ("g1 g2", 1100, "bin")])
def test_errors_are_those_of_eq_8_out_to_a_fifth_of_the_side(roles, size, basis):
    catalog, orders = masked(size, 0, roles, "a"), {"xi": 0, "xi_plus": 0, "xi_minus": 4}
    theory = {name: correlation(order, amplitude=AMPLITUDE) for name, order in orders.items()}
    expected = gaussian_covariance(catalog, theory=theory, basis=basis, **OPTIONS)
    result = correlate(catalog, patches=1, basis=basis, **OPTIONS)
    found = result.covariance("gaussian", spectra={("a", "a"): SPECTRUM})
    sigma = np.sqrt(np.diag(expected))
    assert np.max(sigma / result.error("shot")) > 1.5  # or the test would show nothing
    ratios, is_null = np.sqrt(np.diag(found)) / sigma, result.statistic == "xi_minus_imag"
    assert np.abs(ratios[~is_null] - 1).max() < 0.05
    assert np.all(np.abs(ratios[is_null] - 1) < 0.1)  # the manual promises no more for these
    scale = np.sqrt(np.outer(np.diag(found), np.diag(found)))
    assert_close(found / scale, expected / np.outer(sigma, sigma), 0.1)


def test_scalar_with_shear():
    kappa, shear = masked(900, 0, "k", "a"), masked(900, 1, "g1 g2", "b")
    orders = {"xi": 0, "xi_plus": 0, "xi_minus": 4, "gamma_t": 2}
    theory = {name: correlation(order, amplitude=AMPLITUDE) for name, order in orders.items()}
    sigma = np.sqrt(np.diag(gaussian_covariance(kappa, shear, theory=theory, **OPTIONS)))
    result = correlate([kappa, shear], patches=1, **OPTIONS)
    spectra = dict.fromkeys([("a", "a"), ("b", "a"), ("b", "b")], SPECTRUM)
    found = result.error("gaussian", spectra=spectra)[result.select(None, "a", "b")]
    assert_close(found / sigma, np.ones(8), 0.05)
    with pytest.raises(InputError, match="spectrum of a and b"):
        result.error("gaussian", spectra={("a", "a"): SPECTRUM, ("b", "b"): SPECTRUM})
    with pytest.raises(InputError, match="own noise"):
        correlate(kappa, shear, patches=1, **OPTIONS).error("gaussian", spectra=spectra)


def test_commands_and_derived_statistics(cli):
    result = correlate(
        masked(2000, 0, "g1 g2", "a"), patches=1, basis="cubic", output="a.h5", **OPTIONS
    )
    spectra = {("a", "a"): SPECTRUM}
    save({"ell": ELL, "a:a": SPECTRUM[1]}, "cl.txt")
    cli("export a.h5 -o a.txt --covariance gaussian --spectra cl.txt")
    assert_close(np.loadtxt("a_cov.txt"), result.covariance("gaussian", spectra=spectra), 1e-6)
    assert "gaussian errors" in cli("show a.h5 --errors gaussian --spectra cl.txt")
    assert "takes --spectra" in cli("show a.h5 --errors gaussian", 2)

    # A pure E field adds variance to E modes, and much less to B modes.
    modes = result.derive(cosebis=1)
    added = (modes.error("gaussian", spectra=spectra) / modes.error("shot")) ** 2 - 1
    assert added[0] > 1 and abs(added[1]) < 0.1 * added[0]
