"""Mock catalogues: a Gaussian E-mode field of known correlations, plus shape noise.

The field is a sum of parts with Gaussian correlation functions, each drawn on
its own periodic grid in an equal-area projection about the field's centre.
The truth is that of a flat sky. Distances in the projection are off by about
rho**2 / 8 at rho radians from the centre, and the finest grid repeats after
25 degrees.
"""

from collections.abc import Iterator

import numpy as np

from ..model.intervals import RADIANS_PER
from ..support.arrays import Array

_WIDTHS = 1.5 * 3.0 ** np.arange(5)  # arcmin
_SHARES = _WIDTHS**-0.8 / np.sum(_WIDTHS**-0.8)
_LARGEST_GRID = 2048
_LARGEST_SIDE = 3600.0  # arcmin; a larger catalogue gets denser instead
_HOLE_CELL, _POINTING = 20.0, 60.0  # arcmin
_PAGE = 1 << 19

DEFAULT_AMPLITUDE = 1e-3


def truth(sep: Array, amplitude: float = DEFAULT_AMPLITUDE) -> dict[str, Array]:
    """Return xi_plus, xi_minus and the convergence's xi at separations in arcmin."""
    x = np.maximum(0.5 * (np.asarray(sep)[..., None] / _WIDTHS) ** 2, 1e-30)
    minus = np.where(
        x < 0.02,
        x**2 / 12 - x**3 / 20 + x**4 / 60,
        2 / x - 6 / x**2 + np.exp(-x) * (1 + 4 / x + 6 / x**2),
    )
    plus = amplitude * np.exp(-x) @ _SHARES
    return {"xi_plus": plus, "xi_minus": amplitude * minus @ _SHARES, "xi": plus}


def _spline_grids(
    width: float, variance: float, side: float, random: np.random.Generator
) -> list[Array]:
    """Return the cubic-spline coefficients of g1, g2 and k, on pixels of half the width."""
    from scipy import fft

    size = min(fft.next_fast_len(int(max(4 * side / width, 128))), _LARGEST_GRID)
    fx, fy = 2 * np.pi * fft.fftfreq(size)[:, None], 2 * np.pi * fft.rfftfreq(size)
    power = variance * 8 * np.pi * np.exp(-2 * (fx**2 + fy**2))
    spline_response = (2 + np.cos(fx)) * (2 + np.cos(fy)) / 9
    modes = fft.rfft2(random.standard_normal((size, size))) * np.sqrt(power) / spline_response
    angle = 2 * np.arctan2(fy, fx)
    angle[0, 0] = random.uniform(0, 2 * np.pi)  # the constant mode has no direction of its own
    return [
        fft.irfft2(modes * factor, (size, size)) for factor in (np.cos(angle), np.sin(angle), 1)
    ]


def _footprint(count: int, side: float, layout: Array, random: np.random.Generator) -> Array:
    """Draw flat positions, with a hole in every cell and a different depth in every pointing."""
    kept = np.empty((0, 2))
    while len(kept) < count:
        xy = random.uniform(0, side, (int(1.4 * (count - len(kept))) + 16, 2))
        hole = layout[tuple((xy // _HOLE_CELL).astype(int).T)]
        offset = xy % _HOLE_CELL - _HOLE_CELL * (0.25 + 0.5 * hole[:, :2])
        depth = 0.6 + 0.4 * layout[(*(xy // _POINTING).astype(int).T, 3)]
        radius = min(0.25 * _HOLE_CELL, side / 4) * hole[:, 2]
        kept = np.vstack(
            [kept, xy[(np.hypot(*offset.T) > radius) & (random.random(len(xy)) < depth)]]
        )
    return kept[:count]


def _on_sky(west: Array, north: Array, centre: tuple[float, float]) -> tuple[Array, Array, Array]:
    """Return RA and Dec in degrees, and the angle of the projection's x axis from West."""
    dec0 = np.radians(centre[1])
    squared = west**2 + north**2
    along, across = 1 - squared / 2, np.sqrt(1 - squared / 4)
    x, y = along * np.cos(dec0) - across * north * np.sin(dec0), -across * west
    dec, ra = np.arcsin(along * np.sin(dec0) + across * north * np.cos(dec0)), np.arctan2(y, x)
    turn = 2 * np.arctan2(
        np.sin(ra / 2) * np.sin((dec + dec0) / 2), np.cos(ra / 2) * np.cos((dec - dec0) / 2)
    )
    return (np.degrees(ra) + centre[0]) % 360, np.degrees(dec), turn


def mock_pages(
    size: int,
    *,
    seed: int = 0,
    density: float = 2.0,
    noise: float = 0.28,
    amplitude: float = DEFAULT_AMPLITUDE,
    centre: tuple[float, float] = (30.0, -30.0),
) -> Iterator[dict[str, Array]]:
    """Yield the columns of a square field, some rows at a time. ``density`` is per arcmin**2."""
    from scipy.ndimage import map_coordinates

    random = np.random.default_rng(seed)
    side = min(np.sqrt(size / density), _LARGEST_SIDE)
    grids = [
        _spline_grids(width, amplitude * share, side, random)
        for width, share in zip(_WIDTHS, _SHARES, strict=True)
    ]
    layout = random.random((int(side // _HOLE_CELL) + 1,) * 2 + (4,))
    for start in range(0, size, _PAGE):
        count = min(_PAGE, size - start)
        xy = _footprint(count, side, layout, random).T
        values = random.normal(0, noise, (3, count))
        for width, components in zip(_WIDTHS, grids, strict=True):
            values += [
                map_coordinates(grid, 2 * xy / width, mode="grid-wrap", prefilter=False)
                for grid in components
            ]
        west, north = (xy - side / 2) * RADIANS_PER["arcmin"]
        ra, dec, turn = _on_sky(west, north, centre)
        shear = (values[0] + 1j * values[1]) * np.exp(2j * turn)
        weights, redshifts = random.uniform(0.5, 1.5, count), random.gamma(4, 0.16, count)
        yield {
            "ra": ra,
            "dec": dec,
            "g1": shear.real,
            "g2": shear.imag,
            "k": values[2],
            "w": weights,
            "redshift": redshifts,
        }
