"""The fitted curves with their bands, nodes and binned points."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..estimate.theory import find_curve
from ..model.statistics import STATISTICS
from ..model.statistics.base import LENSING, PROJECTED
from ..results.reference import bin_numbers
from ..results.solution import Key, Solution
from ..support.arrays import Array
from .style import BLUE, GREEN, GREY, ORANGE

SCALES = ("scaled", "symlog", "linear")  # scaled is sep times the value; all show negative values
_MOST_MARKERS = 60


@dataclass
class Curves:
    solution: Solution
    errors: str | None = None
    scale: str = "scaled"
    theory: dict[Key, tuple[Array, Array]] = field(default_factory=dict)
    published: dict[Key, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        measurement = self.solution.measurement
        self.intervals, self.node_errors = measurement.intervals, self.solution.error(self.errors)
        self.bins = self.solution.as_bins()
        self.bin_errors, self.bin_seps = (
            self.bins.error(self.errors),
            self.solution.measurement.binned()["log_mean_sep"],
        )
        count = min(max(240 // len(self.intervals), 2), 16)
        self.grid = np.clip(
            self.intervals.sep_within(np.linspace(0, 1, count)).ravel(),
            *self.solution.edges[[0, -1]],
        )

    def _factor(self, sep: Array) -> Array:
        return sep if self.scale == "scaled" else np.ones(len(sep))

    def _points(
        self, axes: Any, sep: Array, value: Array, error: Array | None, **style: Any
    ) -> None:
        factor = self._factor(sep)
        axes.errorbar(
            sep,
            factor * value,
            None if error is None else factor * error,
            linestyle="none",
            elinewidth=0.8,
            **style,
        )

    def draw(self, axes: Any, key: Key) -> None:
        solution, (first, second, statistic) = self.solution, key
        is_sparse = len(self.intervals) <= _MOST_MARKERS
        axes.axhline(0, color=GREY, linewidth=0.6)
        for edge in solution.edges if len(self.intervals) <= 24 else ():
            axes.axvline(edge, color="0.9", linewidth=0.5, zorder=0)
        if solution.basis != "bin":
            value, error = self._factor(self.grid) * solution.curve(
                self.grid, statistic, first, second, errors=self.errors
            )
            label = (
                "log-linear"
                if (solution.basis, self.intervals.spacing) == ("linear", "log")
                else solution.basis
            )
            axes.fill_between(
                self.grid, value - error, value + error, color=BLUE, alpha=0.2, linewidth=0
            )
            axes.plot(self.grid, value, color=BLUE, linewidth=1.4, label=f"least squares, {label}")
            rows = solution.select(statistic, first, second)
            if is_sparse:
                self._points(
                    axes,
                    solution.sep[rows],
                    solution.value[rows],
                    None,
                    marker="o",
                    markersize=3.5,
                    color=BLUE,
                )
        if is_sparse or solution.basis == "bin":
            rows = self.bins.select(statistic, first, second)
            style = {"marker": "x", "markersize": 5, "color": ORANGE, "label": "binned"}
            self._points(
                axes, self.bin_seps[rows], self.bins.value[rows], self.bin_errors[rows], **style
            )
        if key in self.theory:
            table_sep = self.theory[key][0]
            grid = self.grid[(self.grid >= table_sep[0]) & (self.grid <= table_sep[-1])]
            curve = find_curve(self.theory[key], first, second, "xi")
            assert curve is not None
            axes.plot(
                grid,
                self._factor(grid) * curve(grid),
                "k--",
                linewidth=1.1,
                label="theory",
            )
        if key in self.published:
            sep, value, error = self.published[key].T
            style = {"marker": "o", "markerfacecolor": "none", "color": GREEN, "label": "published"}
            self._points(axes, sep, value, error if error.any() else None, **style)

        axes.set_xscale("log" if self.intervals.spacing == "log" else "linear")
        if self.intervals.spacing == "log" and solution.edges[-1] < 50 * solution.edges[0]:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
        if self.scale == "symlog":
            errors = self.node_errors[solution.select(statistic)]
            errors = errors[errors > 0]
            axes.set_yscale(
                "symlog", linthresh=10 ** np.floor(np.log10(errors.min())) if len(errors) else 1
            )
            axes.autoscale_view()
        else:
            axes.ticklabel_format(axis="y", scilimits=(-2, 3))

    @property
    def _sep_symbol(self) -> str:
        pairing = self.solution.measurement.sums[0].pairing
        if self.solution.sep_units:
            return r"\theta"
        if pairing.slabs:
            return r"r_\mathrm{p}" if pairing.slabs.pi_max else "s"
        return "R" if pairing.family == LENSING else "r"

    @property
    def x_label(self) -> str:
        unit = self.solution.sep_units or self.solution.length_unit
        return f"${self._sep_symbol}$" + f" [{unit}]" * bool(unit)

    def y_label(self, statistic: str) -> str:
        known, is_scaled = STATISTICS[statistic], self.scale == "scaled"
        is_spatial = statistic == "w" and self.intervals.geometry.dimensions == 3
        symbol = rf"{self._sep_symbol}\," * is_scaled + (r"\xi" if is_spatial else known.symbol)
        length = self.solution.sep_units or self.solution.length_unit
        power = is_scaled + (known.family == PROJECTED)
        unit = ["", length, f"({length})$^2$"][power] if length else ""
        if known.family == LENSING:
            unit = r"$10^6\,M_\odot$/pc" if is_scaled else r"$h\,M_\odot$/pc$^2$"
        return f"${symbol}$" + f" [{unit}]" * bool(unit)


def _add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=len(entries))


def panels(curves: Curves, keys: list[Key]) -> Figure:
    """Draw each statistic of one pair of tracers in its own panel."""
    figure = Figure((1.4 + 4 * len(keys), 3.7))
    for axes, key in zip(figure.subplots(1, len(keys), squeeze=False)[0], keys, strict=True):
        curves.draw(axes, key)
        axes.set(xlabel=curves.x_label, ylabel=curves.y_label(key[2]))
    _add_legend(figure)
    return figure


def triangles(curves: Curves, keys: list[Key]) -> Figure:
    """Draw a grid of the bins' pairs for each statistic; auto-correlations make a triangle."""
    numbers = bin_numbers(curves.solution)
    statistics = list(dict.fromkeys(key[2] for key in keys))
    groups = [[key for key in keys if key[2] == statistic] for statistic in statistics]
    names = [
        [sorted({key[side] for key in group}, key=numbers.__getitem__) for side in (0, 1)]
        for group in groups
    ]
    across = min(len(groups), 2)
    down = -(-len(groups) // across)
    width, height = (max(len(each[side]) for each in names) for side in (0, 1))
    figure = Figure((across * (0.9 + 1.75 * max(width, 2)), down * (0.8 + 1.45 * max(height, 2))))
    for part, group, (firsts, seconds) in zip(
        figure.subfigures(down, across, squeeze=False).flat, groups, names, strict=False
    ):
        grid = part.subplots(len(seconds), len(firsts), squeeze=False, sharex=True, sharey="row")
        for (row, column), axes in np.ndenumerate(grid):
            key = (firsts[column], seconds[row], group[0][2])
            if key not in group:
                axes.set_visible(False)
                continue
            curves.draw(axes, key)
            axes.text(
                0.06,
                0.92,
                f"{numbers[key[0]]}–{numbers[key[1]]}",
                transform=axes.transAxes,
                va="top",
            )
        part.supxlabel(curves.x_label)
        part.supylabel(curves.y_label(group[0][2]))
    _add_legend(figure)
    return figure
