"""The demo's figure: a fitted curve and the bins of the same pairs, against a known truth."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..model.statistics import STATISTICS
from ..results.solution import Solution
from ..support.arrays import Array
from .style import BLUE, ORANGE

Truth = Callable[[Array], dict[str, Array]]  # each statistic, at some separations
_POINTS_PER_INTERVAL = 24


def _draw(
    axes: Any, solution: Solution, statistic: str, truth: Truth, *, is_residual: bool
) -> None:
    def shown(sep: Array, value: Array) -> Array:
        return value - truth(sep)[statistic] if is_residual else value

    within = solution.measurement.intervals.sep_within(np.linspace(0, 1, _POINTS_PER_INTERVAL))
    sep = np.clip(within.ravel(), *solution.edges[[0, -1]])

    bins = solution.as_bins()
    rows = bins.select(statistic)
    value, error = bins.value[rows], bins.error(None)[rows]
    staircase = np.repeat(value, _POINTS_PER_INTERVAL)
    axes.plot(sep, shown(sep, staircase), color=ORANGE, linewidth=1.1, label="bins")
    mean_sep = solution.measurement.binned()["log_mean_sep"][rows]
    axes.errorbar(
        mean_sep,
        shown(mean_sep, value),
        error,
        fmt="x",
        color=ORANGE,
        elinewidth=0.8,
        label=r"bins, at their mean $\log\,\theta$",
    )

    value, error = solution.curve(sep, statistic)
    band = shown(sep, value - error), shown(sep, value + error)
    axes.fill_between(sep, *band, color=BLUE, alpha=0.2, linewidth=0)
    label = rf"least squares, {solution.basis}, $\pm 1\sigma$"
    axes.plot(sep, shown(sep, value), color=BLUE, linewidth=1.6, label=label)
    rows = solution.select(statistic)
    nodes = solution.sep[rows]
    axes.plot(nodes, shown(nodes, solution.value[rows]), "o", color=BLUE, markersize=4)

    true = shown(sep, truth(sep)[statistic])
    axes.plot(sep, true, "k--", linewidth=1.1, label="the mock's truth")


def against_truth(solution: Solution, statistics: list[str], truth: Truth, title: str) -> Figure:
    """Draw a column for each statistic, with its residuals below."""
    figure = Figure((1.2 + 4.2 * len(statistics), 5.6))
    grid = figure.subplots(2, len(statistics), sharex=True, squeeze=False, height_ratios=(3, 2))
    for (above, below), statistic in zip(grid.T, statistics, strict=True):
        _draw(above, solution, statistic, truth, is_residual=False)
        _draw(below, solution, statistic, truth, is_residual=True)
        above.set(xscale="log", ylabel=f"${STATISTICS[statistic].symbol}$")
        for axes in (above, below):
            axes.ticklabel_format(axis="y", scilimits=(-2, 3))
        below.set(xlabel=rf"$\theta$ [{solution.sep_units}]", ylabel="estimate − truth")
        below.set_xticks(solution.edges, [f"{edge:.2g}" for edge in solution.edges])
        below.set_xticks([], minor=True)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    figure.suptitle(title)
    return figure
