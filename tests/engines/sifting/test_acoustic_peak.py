"""Mocks whose correlation function is known exactly: pairs of points, scattered at random.

If a point's companion lies at an offset drawn from p, then xi is p over the density of points.
"""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from scipy.integrate import quad
from support import named

from lstpf_mpi import correlate

OPTIONS = {"min_sep": 40, "max_sep": 160, "nbins": 15, "spacing": "linear", "basis": "cubic"}
OPTIONS |= {"multipoles": [0, 2, 4], "patches": 1}
REACH = 170.0


def multipoles(s):
    smooth, peak = 1 / (1 + (s / 45) ** 2), 0.25 * np.exp(-((s - 105) ** 2) / (2 * 12**2))
    return np.array([smooth + peak, 0 * s, -0.6 * smooth + 0.3 * peak, 0 * s, 0.2 * smooth])


NORM = quad(lambda s: 4 * np.pi * s * s * multipoles(s)[0], 0, REACH)[0]


def pairs_of_points(random, middles, sight):
    """Return both ends of a pair about each middle, with mu measured from a line of sight."""
    offsets, left = np.zeros_like(middles), np.arange(len(middles))
    while len(left):
        trial = random.normal(size=(len(left), 3))
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        s, mu = random.uniform(0, REACH, len(left)), (trial * sight[left]).sum(axis=1)
        is_taken = random.uniform(0, 7000, len(left)) < s * s * legval(mu, multipoles(s), False)
        offsets[left[is_taken]], left = (s[:, None] * trial)[is_taken], left[~is_taken]
    return np.concatenate([middles - offsets / 2, middles + offsets / 2])


def in_a_box(random, side=20000.0, count=300_000):
    middles = random.uniform(0, side, (count, 3))
    points = pairs_of_points(random, middles, np.tile([0, 0, 1], (count, 1)))
    table = dict(zip("xyz", points.T, strict=True))
    return correlate(table, period=side, **OPTIONS), 2 * count / side**3


def in_a_thin_shell(random, count=700_000):
    """The shell is so thin that wide pairs along the line of sight are scarce."""

    def scattered(size, low, high):
        directions = random.normal(size=(size, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return directions, np.cbrt(random.uniform(low**3, high**3, size))

    def table(points):
        x, y, z = points.T
        r = np.linalg.norm(points, axis=1)
        found = {"ra": np.degrees(np.arctan2(y, x)), "dec": np.degrees(np.arcsin(z / r)), "r": r}
        return {name: column[(r > 59900) & (r < 60100)] for name, column in found.items()}

    sight, distances = scattered(count, 59800, 60200)
    data = table(pairs_of_points(random, sight * distances[:, None], sight))
    directions, distances = scattered(2 * count, 59900, 60100)
    result = correlate(named(data, randoms=table(directions * distances[:, None])), **OPTIONS)
    return result, 2 * count / (4 / 3 * np.pi * (60200**3 - 59800**3))


@pytest.mark.parametrize("mock", [in_a_box, in_a_thin_shell])
def test_cubic_recovers_the_peak_and_the_multipoles(mock):
    result, density = mock(np.random.default_rng(0))
    truth = multipoles(result.edges)[::2].ravel() / (NORM * density)
    inverse, residual = np.linalg.inv(result.covariance("shot")), result.value - truth
    assert residual @ inverse @ residual < 80  # for 48 values, once in 400
    assert truth @ inverse @ truth > 200**2
    for name in ("xi_0", "xi_2", "xi_4"):
        template = truth * (result.statistic == name)
        error = (template @ inverse @ template) ** -0.5
        assert error < 0.1
        assert abs(template @ inverse @ residual) * error < 3.5
