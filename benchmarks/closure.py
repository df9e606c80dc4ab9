"""From a mock sky to an amplitude, with nothing of ours in the truth: python benchmarks/closure.py

glass draws two bins of curved-sky shear from camb's spectra. Each basis goes through one config
and a SACC export, and the amplitude of camb's correlation functions is fitted through the
export's windows. It needs: pip install glass camb.
"""

import tempfile
from pathlib import Path

import camb
import camb.correlations
import glass
import numpy as np
import sacc
from common import timed_process
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from lstpf_mpi import load
from lstpf_mpi.catalog.formats.writer import write_catalog

NSIDE, LMAX, SKIES, RADIUS, DENSITY, SHAPE_NOISE = 1024, 1200, 2, 70.0, 0.005, 0.012
EDGES, ARCMIN, ELL = np.geomspace(10, 300, 10), np.pi / 10800, np.arange(LMAX + 1)
PAIRS = [(0, 0), (1, 1), (0, 1)]  # in the order that glass takes
CONFIG = f"""min_sep = {EDGES[0]}\nmax_sep = {EDGES[-1]}\nnbins = 9\ntolerance = 0.1
[tracers.source]\nfiles = "mock.fits"\nbin_column = "zbin"\nflip_g1 = true\n"""


def convergence_spectra():
    """They are tapered, so that the maps hold all of the field."""
    model = camb.set_params(H0=70, omch2=0.122, ombh2=0.022, As=2e-9, NonLinear="NonLinear_both")
    model.Want_CMB = False
    model.set_for_lmax(LMAX)
    model.SourceWindows = [
        camb.sources.GaussianSourceWindow(redshift=z, source_type="lensing", sigma=0.1)
        for z in (0.5, 1.0)
    ]
    found = camb.get_results(model).get_source_cls_dict(lmax=LMAX, raw_cl=True)
    taper = np.exp(-((ELL / 500) ** 2)) * (ELL > 1)
    return {(a, b): found[f"W{a + 1}xW{b + 1}"] * taper for a, b in PAIRS}


def shear_spectrum(convergence):
    """Galaxies take their pixel's value, which smooths the field over a pixel."""
    pixel = np.exp(-ELL * (ELL + 1) * 4 * np.pi / (12 * NSIDE**2) / 12)
    return convergence * pixel * (ELL + 2) * (ELL - 1) / np.maximum(ELL * (ELL + 1), 1)


def correlations(spectrum, theta):
    as_polarisation = np.outer(ELL * (ELL + 1) * spectrum / (2 * np.pi), [0, 1, 0, 0])
    found = camb.correlations.cl2corr(as_polarisation, np.cos(theta * ARCMIN))
    return {"galaxy_shear_xi_plus": found[:, 1], "galaxy_shear_xi_minus": found[:, 2]}


def catalogue(spectra, random):
    fields = [glass.grf.Normal()] * 2
    for number, kappa in enumerate(
        glass.generate(fields, list(spectra.values()), NSIDE, rng=random)
    ):
        gamma1, gamma2 = glass.shear_from_convergence(kappa, LMAX, discretized=False)
        ra, dec, _ = next(glass.uniform_positions(DENSITY, rng=random, xp=np))
        ra, dec = ra[dec > 90 - RADIUS], dec[dec > 90 - RADIUS]
        shapes = glass.ellipticity_gaussian(len(ra), SHAPE_NOISE, rng=random, xp=np)
        g = glass.galaxy_shear(ra, dec, shapes, kappa, gamma1, gamma2, reduced_shear=False)
        yield {"ra": ra, "dec": dec, "g1": g.real, "g2": g.imag, "zbin": np.full(len(ra), number)}


def noiseless_estimator(table, basis):
    """Return angles, and the matrix from xi there to a plain least-squares fit over the pairs."""
    ra, dec = np.radians(table["ra"][:40_000]), np.radians(table["dec"][:40_000])
    tree = KDTree(np.c_[np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    fine = np.geomspace(EDGES[0], EDGES[-1], 9 * 50 + 1)
    pairs = tree.count_neighbors(tree, 2 * np.sin(fine * ARCMIN / 2), cumulative=False)[1:]
    theta, unit = np.sqrt(fine[1:] * fine[:-1]), np.eye(10)
    design = {
        "bin": np.repeat(np.eye(9), 50, axis=0),
        "linear": np.array([np.interp(np.log(theta), np.log(EDGES), row) for row in unit]).T,
        "cubic": CubicSpline(np.log(EDGES), unit)(np.log(theta)),
    }[basis]
    return theta, np.linalg.solve(design.T * pairs @ design, design.T * pairs)


def fit(data, spectra, table, basis):
    """Return the amplitude, its error, its bias from interpolation, and chi**2 per freedom."""
    model, noiseless = np.zeros((2, len(data.mean)))
    theta, estimator = noiseless_estimator(table, basis)
    for (a, b), spectrum in spectra.items():
        for kind, curve in correlations(spectrum, theta).items():
            rows = data.indices(kind, (f"source_{a + 1}", f"source_{b + 1}"))
            window = data.get_bandpower_windows(rows)
            model[rows] = correlations(spectrum, window.values)[kind] @ window.weight
            noiseless[rows] = estimator @ curve
    inverse = np.linalg.inv(data.covariance.dense)
    weights = inverse @ model / (model @ inverse @ model)
    residual = data.mean - weights @ data.mean * model
    error, chi2 = (model @ inverse @ model) ** -0.5, residual @ inverse @ residual
    return weights @ data.mean, error, weights @ noiseless - 1, chi2 / (len(model) - 1)


def main(folder):
    of_kappa = convergence_spectra()
    spectra = {pair: shear_spectrum(each) for pair, each in of_kappa.items()}
    names = [(f"source_{a + 1}", f"source_{b + 1}") for a, b in PAIRS]
    columns = np.transpose([ELL, *spectra.values()])[2:]
    np.savetxt(folder / "cl.txt", columns, header=" ".join(["ell", *map(":".join, names)]))
    (folder / "survey.toml").write_text(CONFIG)
    for seed in range(SKIES):
        tables = list(catalogue(of_kappa, np.random.default_rng(seed)))
        write_catalog(folder / "mock.fits", tables, overwrite=True)
        for basis in ("linear", "bin", "cubic"):
            for command in (
                f"run --config {folder}/survey.toml -o {folder}/xi.h5 --basis {basis}",
                f"export {folder}/xi.h5 -o {folder}/xi.sacc --covariance gaussian "
                f"--spectra {folder}/cl.txt",
            ):
                timed_process(["-m", "lstpf_mpi", *command.split(), "--overwrite"])
            found = fit(sacc.Sacc.load_fits(str(folder / "xi.sacc")), spectra, tables[0], basis)
            line = "amplitude {:.3f} +- {:.3f}, interpolation bias {:.3%}, chi2/dof {:.2f}"
            print(f"sky {seed}, {basis}: {line.format(*found)}", flush=True)
        by_name = {pair: (ELL[2:], x[2:]) for pair, x in zip(names, spectra.values(), strict=True)}
        modes = load(folder / "xi.h5").derive(cosebis=3)
        print(f"sky {seed}, B modes:", modes.null_tests("gaussian", spectra=by_name), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
