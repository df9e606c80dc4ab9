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


def _draw(above: Any, below: Any, solution: Solution, statistic: str, truth: Truth) -> None:
    """Draw the estimates above, and the same less the truth below."""
    within = solution.measurement.intervals.sep_within(np.linspace(0, 1, _POINTS_PER_INTERVAL))
    sep = np.clip(within.ravel(), *solution.edges[[0, -1]])
    curve, error = solution.curve(sep, statistic)
    rows = solution.select(statistic)
    nodes, at_nodes = solution.sep[rows], solution.value[rows]

    bins = solution.as_bins()
    rows = bins.select(statistic)
    binned, bin_errors = bins.value[rows], bins.error(None)[rows]
    mean_sep = solution.measurement.binned()["log_mean_sep"][rows]
    staircase = np.repeat(binned, _POINTS_PER_INTERVAL)

    true, true_at_nodes, true_at_means = (truth(x)[statistic] for x in (sep, nodes, mean_sep))
    for axes, removed in ((above, 0), (below, 1)):
        fit = curve - removed * true
        label = rf"least squares, {solution.basis}, $\pm 1\sigma$"
        axes.fill_between(sep, fit - error, fit + error, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(sep, fit, color=BLUE, linewidth=1.6, label=label)
        axes.plot(nodes, at_nodes - removed * true_at_nodes, "o", color=BLUE, markersize=4)
        axes.plot(sep, true - removed * true, "k--", linewidth=1.1, label="the mock's truth")
        axes.plot(sep, staircase - removed * true, color=ORANGE, linewidth=1.1, label="bins")
        axes.errorbar(
            mean_sep,
            binned - removed * true_at_means,
            bin_errors,
            fmt="x",
            color=ORANGE,
            elinewidth=0.8,
            label=r"bins, at their mean $\log\,\theta$",
        )
        axes.ticklabel_format(axis="y", scilimits=(-2, 3))


def against_truth(solution: Solution, statistics: list[str], truth: Truth, title: str) -> Figure:
    """Draw a column for each statistic, with its residuals below."""
    figure = Figure((1.2 + 4.2 * len(statistics), 5.6))
    grid = figure.subplots(2, len(statistics), sharex=True, squeeze=False, height_ratios=(3, 2))
    for (above, below), statistic in zip(grid.T, statistics, strict=True):
        _draw(above, below, solution, statistic, truth)
        above.set(xscale="log", ylabel=f"${STATISTICS[statistic].symbol}$")
        below.set(xlabel=rf"$\theta$ [{solution.sep_units}]", ylabel="estimate − truth")
        below.set_xticks(solution.edges, [f"{edge:.2g}" for edge in solution.edges])
        below.set_xticks([], minor=True)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    figure.suptitle(title)
    return figure
