"""Where the proxies of a cell lie in its box, and how a point is shared out among them.

The shares are those of kriging for a kernel with kinks in random places and
directions, whose generalised covariance is distance**3. They are exact for
cubic polynomials. benchmarks/stencil.py finds the places that make the error
least; its variance is two thirds of that of a 4 x 4 Gauss-Legendre grid.
"""

import numpy as np

from ..arrays import Array, gauss_legendre

# In the box [-1, 1]**2, with its longer side first. The other eight are their mirror images.
HALF_OF_PLACES = np.array(
    [
        [-0.90, -0.67, -0.95, -0.83, -0.39, -0.12, -0.53, -0.24],
        [-0.82, -0.37, 0.16, 0.85, -0.89, -0.34, 0.35, 0.85],
    ]
).T
PLACES = np.vstack([HALF_OF_PLACES, -HALF_OF_PLACES])
DEGREE = 7  # of the polynomials that stand in for the shares
_ASPECTS = (1.0, 1.3, 1.6, 2.0)  # of a k-d tree's boxes


def powers(places: Array, degree: int) -> Array:
    x, y = places.T
    return np.column_stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])


def covariance(first: Array, second: Array) -> Array:
    squares = (first[:, None] - second) ** 2
    return np.asarray(np.mean([(squares @ [aspect, 1 / aspect]) ** 1.5 for aspect in _ASPECTS], 0))


def quadrature() -> tuple[Array, Array]:
    """Return a quadrature rule for the box."""
    nodes, weights = gauss_legendre(12)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    return 2 * grid - 1, np.outer(weights, weights).ravel()


def _kriging(places: Array, points: Array) -> Array:
    exact = powers(places, 3)
    system = np.block([[covariance(places, places), exact], [exact.T, np.zeros((10, 10))]])
    sides = np.vstack([covariance(places, points), powers(points, 3).T])
    return np.linalg.solve(system, sides)[: len(places)].T


def share_polynomials(places: Array) -> Array:
    """Return the matrix that takes a point's `powers` to its share for each proxy."""
    points, weights = quadrature()
    roots = np.sqrt(weights)[:, None]
    design, shares = powers(points, DEGREE) * roots, _kriging(places, points) * roots
    return np.asarray(np.linalg.lstsq(design, shares, rcond=None)[0])
