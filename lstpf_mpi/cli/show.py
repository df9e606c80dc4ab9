"""``show``: print a stored result."""

import argparse
import json

import numpy as np

from ..results import file
from ..results.reference import read_theory
from ..results.solution import Solution
from ..results.table import by_correlation, format_columns, heading, summary
from .options import add_errors, add_result, add_theory, numbers, spectra_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_errors(parser)
    views = parser.add_mutually_exclusive_group()
    add_theory(views, "whose expectation over the survey's pairs is printed too")
    views.add_argument(
        "--binned", action="store_true", help="print the standard binned estimate and its pairs"
    )
    views.add_argument("--slabs", action="store_true", help="print xi(rp, pi) or xi(s, mu) in bins")
    views.add_argument(
        "--at", type=numbers, metavar="A,B,...", help="print the fitted curve at these separations"
    )
    views.add_argument(
        "--metadata",
        action="store_true",
        help="print the settings, inputs, calibration and timings as JSON",
    )


def _binned(solution: Solution, errors: str | None) -> str:
    bins, columns = solution.as_bins(), solution.measurement.binned()
    shared = {name: columns[name] for name in ("mean_sep", "npairs", "weight")}
    series = {"{}": bins.value, "err({})": bins.error(errors)}
    return (
        heading(bins, errors)
        + "\n"
        + by_correlation(bins, bins.measurement.basis.sep, series, shared)
    )


def _slabs(solution: Solution) -> str:
    columns = solution.measurement.by_slab()
    keys = list(zip(*(columns.pop(x) for x in ("tracer1", "tracer2", "statistic")), strict=True))
    blocks = []
    for key in dict.fromkeys(keys):
        rows = [number for number, each in enumerate(keys) if each == key]
        blocks.append(f"{' x '.join(dict.fromkeys(key[:2]))}, the slabs of {key[2]}")
        blocks += format_columns({name: column[rows] for name, column in columns.items()})
    return "\n".join(blocks)


def _curves(solution: Solution, sep: list[float], errors: str | None) -> str:
    value, error = np.hstack(
        [
            solution.curve(sep, name, first, second, errors=errors)
            for first, second, name in solution.correlations
        ]
    )
    return (
        heading(solution, errors)
        + "\n"
        + by_correlation(solution, np.array(sep), {"{}": value, "err({})": error}, {})
    )


def main(arguments: argparse.Namespace) -> None:
    solution = file.read(arguments.result)
    metadata = solution.metadata
    if arguments.metadata:
        print(json.dumps(metadata, indent=2))
        return
    if arguments.binned:
        print(_binned(solution, arguments.errors))
    elif arguments.slabs:
        print(_slabs(solution))
    elif arguments.at:
        print(_curves(solution, arguments.at, arguments.errors))
    else:
        expected = (
            solution.predict(read_theory(arguments.theory, solution)) if arguments.theory else None
        )
        print(
            summary(
                solution,
                arguments.errors,
                expected=expected,
                spectra=spectra_of(arguments, solution),
            )
        )
    if "rms" in (verified := metadata.get("verification", {})):
        print(
            f"measured error of the {metadata['method']}: {verified['rms']:.3f} sigma rms, "
            f"{verified['max']:.3f} at most"
        )
    for warning in metadata["warnings"]:
        print(f"warning: {warning}")
