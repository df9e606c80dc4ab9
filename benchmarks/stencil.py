"""The search for the proxies' places in pairs/stencil.py: python benchmarks/stencil.py

It minimises the variance of the error for a kernel with kinks. A penalty keeps
the proxies' mean error for smooth kernels near zero, since that error would
add up over the cells of a survey.
"""

import numpy as np
from scipy.optimize import minimize

from lstpf_mpi.pairs import stencil

POINTS, WEIGHTS = stencil.quadrature()
ANGLES = np.arange(12) * np.pi / 12
WAVES = 0.7 * np.column_stack([1.2 * np.cos(ANGLES), np.sin(ANGLES) / 1.2])
BIAS_SCALE = 2e-3  # a mean error of this size would count as a variance of 1


def variance(places, shares):
    among, between = stencil.covariance(places, places), stencil.covariance(POINTS, places)
    return WEIGHTS @ ((shares @ among - 2 * between) * shares).sum(axis=1)


def bias(places, shares):
    errors = shares @ np.exp(1j * places @ WAVES.T) - np.exp(1j * POINTS @ WAVES.T)
    return np.sqrt(np.mean(np.abs(WEIGHTS @ errors) ** 2))


def with_shares(half):
    places = np.vstack([half.reshape(8, 2), -half.reshape(8, 2)])
    return places, stencil.powers(POINTS, stencil.DEGREE) @ stencil.share_polynomials(places)


def gauss_grid():
    nodes = np.polynomial.legendre.leggauss(4)[0]
    places = np.array([(x, y) for x in nodes for y in nodes])

    def bicubics(where):
        return np.polynomial.polynomial.polyvander2d(*where.T, (3, 3))

    return places, bicubics(POINTS) @ np.linalg.inv(bicubics(places))


def cost(half):
    layout = with_shares(half)
    return np.log(variance(*layout) + (bias(*layout) / BIAS_SCALE) ** 2)


def main():
    random, grid = np.random.default_rng(1), gauss_grid()
    starts = (grid[0][:8].ravel() + random.normal(0, 0.2, 16) for _ in range(5))
    best = min((minimize(cost, start) for start in starts), key=lambda found: found.fun).x
    for name, half in (("in use", stencil.HALF_OF_PLACES), ("found", best)):
        layout = with_shares(half)
        print(
            f"{name}: {variance(*layout) / variance(*grid):.3f} of the variance of a "
            f"Gauss-Legendre grid, bias {bias(*layout):.0e}\n{half.reshape(8, 2).T.round(2)}"
        )


if __name__ == "__main__":
    main()
