"""Checks that are too slow for the tests: python benchmarks/derived.py [mocks] [cosmos]

"mocks" sets the gaussian covariance against the scatter of masked mocks, in two bins with lenses.
"cosmos" sets COSEBIs from a run's own nodes against those from 4,000 exact bins.
"""

import sys
import warnings

import numpy as np
from common import cosmos as cosmos_table
from common import rms
from scipy.ndimage import map_coordinates

from lstpf_mpi import Catalog, correlate

MOCKS, SIDE, BOX, CELLS, ARCMIN = 300, 150.0, 512.0, 512, np.pi / 10800
# Each tracer's amplitude in two independent fields of unit variance, which are smooth on 4'.
AMPLITUDES = {"lens": (0.25, 0.0), "near": (0.05, 0.03), "far": (0.03, 0.08)}


def spectrum(ell):
    return 2 * np.pi * (4 * ARCMIN) ** 2 * np.exp(-((ell * 4 * ARCMIN) ** 2) / 2)


def positions(random, size):
    """A square with a hole, and a corner cut off."""
    x, y = random.uniform(0, SIDE, (2, size))
    is_kept = (np.hypot(x - 60, y - 80) > 15) & (x + y > 35)
    return {"x": x[is_kept], "y": y[is_kept]}


def mock(random):
    waves = 2 * np.pi * np.fft.fftfreq(CELLS, BOX / CELLS * ARCMIN)
    ell = waves[:, None] + 1j * waves
    roots = np.sqrt(spectrum(np.abs(ell))) * CELLS / (BOX * ARCMIN)
    modes = np.fft.fft2(random.normal(size=(2, CELLS, CELLS))) * roots

    def sampled(name, table, turn):
        grid = np.fft.ifft2(np.tensordot(AMPLITUDES[name], modes, 1) * turn)
        places = np.array([table["x"], table["y"]]) * CELLS / BOX
        return map_coordinates(grid, places, order=1)

    lenses = positions(random, 4000)
    is_kept = 2 * random.random(len(lenses["x"])) < 1 + sampled("lens", lenses, 1).real
    lenses = {axis: column[is_kept] for axis, column in lenses.items()}
    catalogs = [Catalog(lenses, name="lens", randoms=positions(random, 8000), angle_units="arcmin")]
    for name in ("near", "far"):
        table = positions(random, 4000)
        shear = sampled(name, table, np.exp(2j * np.angle(ell)))
        noise = random.normal(0, 0.2, (2, len(shear)))
        table |= {"g1": shear.real + noise[0], "g2": shear.imag + noise[1]}
        catalogs.append(Catalog(table, name=name, angle_units="arcmin"))
    return correlate(catalogs, min_sep=3, max_sep=30, nbins=4, patches=1)


def mocks():
    results = [mock(np.random.default_rng(seed)) for seed in range(MOCKS)]
    ell, first = np.geomspace(0.1, 1e4, 600), results[0]
    spectra = {
        (a, b): (ell, np.dot(AMPLITUDES[a], AMPLITUDES[b]) * spectrum(ell))
        for a in AMPLITUDES
        for b in AMPLITUDES
    }
    expected = np.mean([each.covariance("gaussian", spectra=spectra) for each in results[:5]], 0)
    found, sigma = (
        np.cov([each.value for each in results], rowvar=False),
        np.sqrt(np.diag(expected)),
    )
    ratios = np.sqrt(np.diag(found)) / sigma
    print(f"sampling error of each ratio: {1 / np.sqrt(2 * MOCKS):.3f}")
    for name in dict.fromkeys(first.statistic):
        rows = first.select(name)
        over_shot = np.max(sigma[rows] / first.error("shot")[rows])
        print(
            f"{name}: scatter over error {ratios[rows].mean():.3f} +- {ratios[rows].std():.3f}; "
            f"up to {over_shot:.1f} times the shot noise"
        )
    pulls = (found - expected) / np.sqrt((np.outer(sigma, sigma) ** 2 + expected**2) / MOCKS)
    print(f"rms pull of all elements: {rms(pulls):.2f}")


def cosmos():
    table, options = cosmos_table(), {"min_sep": 0.1, "max_sep": 5, "patches": 1}
    run = correlate(table, cosebis=20, **options)
    fine = correlate(table, nbins=4000, basis="bin", **options).derive(cosebis=20)
    errors = (run.derive().value - fine.value) / fine.error()
    print(
        f"{len(run.edges) - 1} intervals: {rms(errors):.3f} sigma rms, "
        f"{np.abs(errors).max():.3f} at most"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["mocks", "cosmos"]:
        {"mocks": mocks, "cosmos": cosmos}[name]()
