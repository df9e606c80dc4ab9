"""Bias and covariances over many mocks: python benchmarks/mock_statistics.py [DRAWS]

The positions are fixed, as in the paper, and a Gaussian E-mode field is drawn
on them by a Cholesky factor, independently of the package's own covariance code.
Each check prints its largest deviation in units of the sampling error.
"""

import sys
import warnings

import numpy as np

from lstpf_mpi import correlate, gaussian_covariance, pair_table
from lstpf_mpi.mocks.gaussian_field import truth

AMPLITUDE, NOISE = 0.02, 0.1
THEORY = {
    name: lambda sep, name=name: truth(sep, AMPLITUDE)[name] for name in ("xi_plus", "xi_minus")
}
VARIANCE = AMPLITUDE / 2 + NOISE**2


def positions(random, size, side):
    return {
        "x": random.uniform(0, side, size),
        "y": random.uniform(0, side, size),
        "w": random.uniform(0.5, 1.5, size),
    }


def field_factor(catalogs):
    """Return the matrix that turns white noise into (g1, g2) of the field at all the points."""
    z = np.concatenate([table["x"] + 1j * table["y"] for table in catalogs])
    offsets = z[:, None] - z
    plus, minus = (
        THEORY["xi_plus"](np.abs(offsets)),
        THEORY["xi_minus"](np.abs(offsets)) * np.exp(4j * np.angle(offsets)),
    )
    covariance = np.block([[plus + minus.real, minus.imag], [minus.imag, plus - minus.real]]) / 2
    return np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))


def draw(random, catalogs, factor=None):
    """Fill the catalogues with noise, and with the field if its factor is given."""
    sizes = [len(table["x"]) for table in catalogs]
    values = random.normal(0, NOISE, (2, sum(sizes)))
    if factor is not None:
        values += (factor @ random.normal(size=len(factor))).reshape(2, -1)
    parts = np.split(values, np.cumsum(sizes)[:-1], axis=1)
    return [table | {"g1": g1, "g2": g2} for table, (g1, g2) in zip(catalogs, parts, strict=True)]


def compare(label, values, covariance):
    deviations = values - values.mean(axis=0)
    terms = deviations[:, :, None] * deviations[:, None]
    pulls = (terms.mean(axis=0) - covariance) / terms.std(axis=0) * np.sqrt(len(values))
    ratio = np.mean(values.var(axis=0, ddof=1) / np.diag(covariance))
    print(
        f"{label}: scatter over claim {ratio:.3f}; rms pull {np.sqrt(np.mean(pulls**2)):.2f}, "
        f"largest {np.abs(pulls).max():.1f}",
        flush=True,
    )


def check_estimator(random, catalogs, draws):
    kind = "auto" if len(catalogs) == 1 else "cross"
    options = {"min_sep": 2, "max_sep": 40, "nbins": 5}
    factor = field_factor(catalogs)
    noisy = [correlate(*draw(random, catalogs), patches=1, **options) for _ in range(draws)]
    compare(
        f"{kind}, shot noise",
        np.array([r.value for r in noisy]),
        np.mean([r.covariance() for r in noisy], axis=0),
    )

    results = [
        correlate(*draw(random, catalogs, factor), patches=16, **options) for _ in range(draws)
    ]
    values = np.array([result.value for result in results])
    pulls = (values.mean(axis=0) - results[0].predict(THEORY)) / values.std(axis=0) * np.sqrt(draws)
    print(
        f"{kind}, mean against predict: rms pull {np.sqrt(np.mean(pulls**2)):.2f}, largest "
        f"{np.abs(pulls).max():.1f}"
    )
    compare(
        f"{kind}, eq. 8",
        values,
        gaussian_covariance(*draw(random, catalogs), theory=THEORY, variance=VARIANCE, **options),
    )
    ratios = np.sqrt(np.mean([result.error() ** 2 for result in results], axis=0)) / values.std(
        axis=0, ddof=1
    )
    print("  sep", *(f"{sep:.3g}" for sep in results[0].edges))
    for statistic in THEORY:
        print(
            f"  jackknife over scatter, {statistic}:",
            *(f"{x:.2f}" for x in ratios[results[0].select(statistic)]),
        )


def check_optimal_weights(random, draws):
    catalogs, options = [positions(random, 70, 25)], {"min_sep": 2, "max_sep": 9, "nbins": 3}
    factor = field_factor(catalogs)
    tables = [pair_table(*draw(random, catalogs, factor), **options) for _ in range(draws)]
    sigma = tables[0].sigma(THEORY, VARIANCE)
    precision = np.linalg.inv(sigma)
    usual, optimal = (
        np.array([table.solve(weights)[0] for table in tables]) for weights in (None, precision)
    )
    claims = tables[0].solve(sigma=sigma)[1], tables[0].solve_optimal(sigma)[1]
    compare("optimal weights", optimal, claims[1])
    claimed = np.diag(claims[1]) / np.diag(claims[0])
    print(
        f"optimal over usual variance: claimed {claimed.min():.2f} to {claimed.max():.2f}, mean "
        f"{claimed.mean():.2f}; measured mean "
        f"{np.mean(optimal.var(axis=0) / usual.var(axis=0)):.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, generator = int(sys.argv[1]) if sys.argv[1:] else 300, np.random.default_rng(0)
    check_estimator(generator, [positions(generator, 1200, 160)], count)
    check_estimator(
        generator, [positions(generator, 700, 160), positions(generator, 600, 130)], count
    )
    check_optimal_weights(generator, count)
