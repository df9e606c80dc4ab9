"""The correlation matrix, and the map of patches."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..estimate.gaussian import Spectra
from ..model.statistics import STATISTICS
from ..results.reference import bin_numbers, fields_of
from ..results.solution import Solution
from ..support.arrays import Array


def correlation_matrix(
    solution: Solution, rows: Array, errors: str | None, spectra: Spectra | None
) -> Figure:
    covariance = solution.covariance(errors, rows=rows, spectra=spectra)
    sigma = np.sqrt(np.diag(covariance))
    sigma = np.where(sigma > 0, sigma, np.nan)
    figure = Figure((6.6, 5.6))
    axes = figure.subplots()
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.8")
    image = axes.imshow(
        covariance / np.outer(sigma, sigma), cmap=colours, vmin=-1, vmax=1, interpolation="nearest"
    )
    figure.colorbar(image, label=f"correlation ({solution.covariance_kind(errors)})")
    size, numbers = solution.run_length, bin_numbers(solution)
    symbols = {name: f"${each.symbol}$" for name, each in STATISTICS.items()}
    labels = [
        symbols.get(solution.statistic[row], solution.statistic[row])
        + (
            f" {numbers[solution.tracer1[row]]}–{numbers[solution.tracer2[row]]}"
            if len(fields_of(solution)) > 2
            else ""
        )
        for row in rows[::size]
    ]
    middles = size * (np.arange(len(labels)) + 0.5) - 0.5
    font_size = float(np.clip(220 / len(labels), 4, 12))
    axes.set_xticks(middles, labels, rotation=90 * (len(labels) > 6), fontsize=font_size)
    axes.set_yticks(middles, labels, fontsize=font_size)
    axes.tick_params(length=0)
    for border in middles[:-1] + size / 2:
        axes.axhline(border, color="k", linewidth=0.3)
        axes.axvline(border, color="k", linewidth=0.3)
    return figure


def _sky(positions: Array) -> tuple[Array, Array]:
    x, y, z = positions.T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(np.clip(z, -1, 1)))


def patch_map(solution: Solution) -> Figure:
    measurement = solution.measurement
    points, centres = measurement.footprint[:, :3].astype(float), measurement.patch_centres
    figure = Figure()
    axes = figure.subplots()
    stretch = 1.0
    if measurement.intervals.geometry.is_on_sky:
        points = measurement.intervals.geometry.of_patches.nearest_positions(points)
        (x, y), (centre_x, centre_y) = _sky(points), _sky(centres)
        ordered = np.sort(x)
        start = ordered[
            np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))
        ]  # cut at the widest gap
        x, centre_x = ((ra - start + 1e-3) % 360 + start - 1e-3 for ra in (x, centre_x))
        stretch = 1 / max(np.cos(np.radians(y)).mean(), 0.05)
        axes.xaxis.set_major_formatter(lambda ra, _: f"{ra % 360:.6g}")
        axes.xaxis.set_inverted(True)
        axes.set(xlabel="RA [deg]", ylabel="Dec [deg]")
    else:
        (x, y, _), (centre_x, centre_y, _) = points.T, centres.T
        axes.set(xlabel="$x$", ylabel="$y$")
    shape = float(np.clip(stretch * np.ptp(y) / max(np.ptp(x), 1e-30), 0.25, 1.0))
    figure.set_size_inches(6.5 / shape**0.4, 0.7 + 5.8 * shape**0.6)
    colours = matplotlib.colormaps["tab20"](measurement.footprint[:, 3].astype(int) * 7 % 20)
    axes.scatter(x, y, s=np.clip(9e4 / len(x), 2, 30), c=colours, linewidths=0, rasterized=True)
    for label, left, up in (
        zip(measurement.patch_labels, centre_x, centre_y, strict=True)
        if len(centres) <= 150
        else ()
    ):
        if np.isfinite(left):
            axes.text(left, up, str(label), ha="center", va="center", fontsize=8)
    axes.set_aspect(stretch, adjustable="datalim")
    return figure
