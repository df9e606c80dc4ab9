"""``show``: print a stored result."""

import argparse
import json

import numpy as np

from ..results.reference import read_theory
from ..results.result import Result, load
from ..results.table import by_correlation, heading, summary
from .options import add_errors, add_result, add_theory, numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_errors(parser)
    views = parser.add_mutually_exclusive_group()
    add_theory(views, "whose expectation over the survey's pairs is printed too")
    views.add_argument(
        "--binned", action="store_true", help="print the standard binned estimate and its pairs"
    )
    views.add_argument(
        "--at", type=numbers, metavar="A,B,...", help="print the fitted curve at these separations"
    )
    views.add_argument(
        "--metadata",
        action="store_true",
        help="print the settings, inputs, calibration and timings as JSON",
    )


def _binned(result: Result, errors: str | None) -> str:
    bins, columns = result._as_bins(), result.binned()
    shared = {name: columns[name] for name in ("mean_sep", "npairs", "weight")}
    series = {"{}": bins.value, "err({})": bins.error(errors)}
    return (
        heading(bins, errors)
        + "\n"
        + by_correlation(bins, bins._measurement.basis.sep, series, shared)
    )


def _curves(result: Result, sep: list[float], errors: str | None) -> str:
    value, error = np.hstack(
        [
            result.curve(sep, name, first, second, errors=errors)
            for first, second, name in result._keys()
        ]
    )
    return (
        heading(result, errors)
        + "\n"
        + by_correlation(result, np.array(sep), {"{}": value, "err({})": error}, {})
    )


def main(arguments: argparse.Namespace) -> None:
    result = load(arguments.result)
    metadata = result.metadata
    if arguments.metadata:
        print(json.dumps(metadata, indent=2))
        return
    if arguments.binned:
        print(_binned(result, arguments.errors))
    elif arguments.at:
        print(_curves(result, arguments.at, arguments.errors))
    else:
        expected = (
            result.predict(read_theory(arguments.theory, result)) if arguments.theory else None
        )
        print(summary(result, arguments.errors, expected=expected))
    if "rms" in (verified := metadata.get("verification", {})):
        print(
            f"measured error of the tree: {verified['rms']:.3f} sigma rms, "
            f"{verified['max']:.3f} at most"
        )
    for warning in metadata["warnings"]:
        print(f"warning: {warning}")
