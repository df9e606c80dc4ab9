"""Results as text, for the terminal."""

import itertools
import shutil

import numpy as np

from ..estimate.gaussian import Spectra
from ..support.arrays import Array
from .solution import Solution

_MOST_ROWS = 60


def _number_format(column: str) -> str:
    if column == "npairs":
        return ".0f"
    return (
        ".5g"
        if "sep" in column or column.startswith(("ell", "radius")) or column in ("n", "pi", "mu")
        else ".2e"
        if "err" in column
        else ".5e"
    )


def format_columns(columns: dict[str, Array], *, most_rows: int | None = None) -> list[str]:
    size = len(next(iter(columns.values())))
    shown = (
        np.arange(size)
        if most_rows is None or size <= most_rows
        else np.linspace(0, size - 1, most_rows).astype(int)
    )
    cells = [
        [name, *(format(x, _number_format(name)) for x in column[shown])]
        for name, column in columns.items()
    ]
    widths = [max(map(len, column)) for column in cells]
    lines = [
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in zip(*cells, strict=True)
    ]
    return lines + (
        [f"({len(shown)} of {size} rows; 'show' prints them all)"] if len(shown) < size else []
    )


def by_correlation(
    solution: Solution,
    sep: Array,
    series: dict[str, Array],
    shared: dict[str, Array],
    *,
    brief: bool = False,
) -> str:
    """Lay out each correlation as a table. ``series`` and ``shared`` run over all statistics.

    A series gets a column for each statistic; of shared ones, the first statistic's is shown.
    Statistics that would not fit the terminal go on in a table below.
    """
    blocks, start, width = [], 0, shutil.get_terminal_size().columns
    most_rows, first_column = (
        _MOST_ROWS if brief else None,
        {solution.mode_label: sep},
    )
    for pair, keys in itertools.groupby(solution.correlations, lambda key: key[:2]):
        tables = [first_column | {name: x[start : start + len(sep)] for name, x in shared.items()}]
        for _, _, statistic in keys:
            own = {
                name.format(statistic): x[start : start + len(sep)] for name, x in series.items()
            }
            if (
                len(tables[-1]) > 1
                and len(format_columns(tables[-1] | own, most_rows=most_rows)[0]) > width
            ):
                tables.append(dict(first_column))
            tables[-1] |= own
            start += len(sep)
        parts = ("\n".join(format_columns(table, most_rows=most_rows)) for table in tables)
        blocks.append(" x ".join(dict.fromkeys(pair)) + "\n" + "\n\n".join(parts))
    return "\n\n".join(blocks)


def heading(solution: Solution, errors: str | None) -> str:
    kind, metadata = solution.covariance_kind(errors), solution.metadata
    how = (
        "exact"
        if metadata["method"] == "exact"
        else f"tolerance {metadata['configuration']['tolerance']:g}"
    )
    patches = (
        "" if kind in ("shot", "gaussian") else f" from {len(solution.jackknife_samples)} patches"
    )
    return (
        f"{solution.basis} basis, {how}; {'shot-noise' if kind == 'shot' else kind} errors{patches}"
    )


def summary(
    solution: Solution,
    errors: str | None = None,
    *,
    expected: Array | None = None,
    brief: bool = False,
    spectra: Spectra | None = None,
) -> str:
    series = {"{}": solution.value, "err({})": solution.error(errors, spectra)}
    if expected is not None:
        series["theory({})"] = expected
    sep = solution.sep[: solution.run_length]
    lines = [heading(solution, errors), by_correlation(solution, sep, series, {}, brief=brief)]
    for name, test in solution.null_tests(errors, spectra).items():
        verdict = "chi2 = {chi2:.1f} for {dof} degrees of freedom, p = {p:.2g}".format(**test)
        lacking = f"the covariance of its {test['dof']} values has no inverse; try --errors shot"
        lines.append(f"{name}: {verdict if np.isfinite(test['chi2']) else lacking}")
    return "\n".join(lines)
