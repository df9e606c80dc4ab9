"""Results as text, for the terminal."""

import numpy as np

from ..support.arrays import Array
from .result import Result

_MOST_ROWS = 60


def format_columns(columns: dict[str, Array], *, most_rows: int | None = None) -> list[str]:
    size = len(next(iter(columns.values())))
    shown = (
        np.arange(size)
        if most_rows is None or size <= most_rows
        else np.linspace(0, size - 1, most_rows).astype(int)
    )
    cells = [
        [
            name,
            *(
                format(
                    x,
                    ".5g"
                    if "sep" in name
                    else ".0f"
                    if name == "npairs"
                    else ".2e"
                    if "err" in name
                    else ".5e",
                )
                for x in column[shown]
            ),
        ]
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
    result: Result,
    sep: Array,
    series: dict[str, Array],
    shared: dict[str, Array],
    *,
    brief: bool = False,
) -> str:
    """Lay out each correlation as a table. ``series`` and ``shared`` run over all statistics.

    A series gets a column for each statistic; of shared ones, the first statistic's is shown.
    """
    blocks, start = [], 0
    for sums in result._measurement.sums:
        columns = {f"sep/{result.sep_units}".rstrip("/"): sep}
        columns |= {name: values[start : start + len(sep)] for name, values in shared.items()}
        for statistic in sums.pairing.statistics:
            for name, values in series.items():
                columns[name.format(statistic)] = values[start : start + len(sep)]
            start += len(sep)
        blocks.append(
            "\n".join(
                [
                    sums.pairing.label,
                    *format_columns(columns, most_rows=_MOST_ROWS if brief else None),
                ]
            )
        )
    return "\n\n".join(blocks)


def heading(result: Result, errors: str | None) -> str:
    kind, metadata = result._kind(errors), result._metadata
    how = (
        "exact"
        if metadata["method"] == "exact"
        else f"tolerance {metadata['configuration']['tolerance']:g}"
    )
    patches = "" if kind == "shot" else f" from {len(result.jackknife_samples)} patches"
    return (
        f"{result.basis} basis, {how}; {'shot-noise' if kind == 'shot' else kind} errors{patches}"
    )


def summary(
    result: Result, errors: str | None = None, *, expected: Array | None = None, brief: bool = False
) -> str:
    series = {"{}": result.value, "err({})": result.error(errors)}
    if expected is not None:
        series["theory({})"] = expected
    return (
        heading(result, errors)
        + "\n"
        + by_correlation(result, result._measurement.basis.sep, series, {}, brief=brief)
    )
