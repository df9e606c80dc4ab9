"""``export``: write a result for a likelihood."""

import argparse
import os
import sys

from ..exports import FORMATS, export
from ..exports.names import NAMINGS
from ..parallel.report import Reporter
from ..results import file
from .options import add_errors, add_output, add_result, add_theory, spectra_of


def _tracer_and_file(text: str) -> tuple[str, str]:
    """Split TRACER=FILE, of which either part may itself hold an equals sign."""
    splits = [(text[:n], text[n + 1 :]) for n, letter in enumerate(text) if letter == "="]
    splits.append(("", text))
    return next((split for split in splits if os.path.exists(split[1])), splits[0])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_output(parser, "the file to write; a table's covariance goes beside it, in NAME_cov.txt")
    parser.add_argument(
        "--format", choices=FORMATS, help="default: by the suffix .sacc, .txt or .csv"
    )
    add_errors(parser, "--covariance")
    add_theory(parser, "whose bias from the basis is taken off the values")
    parser.add_argument(
        "--nz",
        action="append",
        default=[],
        type=_tracer_and_file,
        metavar="TRACER=FILE",
        help="the n(z) of a bin, or of all of a tracer's bins; repeatable",
    )
    parser.add_argument(
        "--naming",
        choices=NAMINGS,
        default="lstpf",
        help="des and txpipe write xip, nz_source, source_0, lens_0 and so on, and txpipe puts "
        "bins at exp(mean log theta) (default: the run's names, and xiP, NZ_SOURCE)",
    )


def main(arguments: argparse.Namespace) -> None:
    solution = file.read(arguments.result)
    paths, warnings = export(
        solution,
        arguments.output,
        arguments.format,
        arguments.covariance,
        dict(arguments.nz) or None,
        arguments.naming,
        arguments.overwrite,
        inputs=filter(None, (arguments.result, arguments.spectra, arguments.theory)),
        spectra=spectra_of(arguments, solution),
        theory=arguments.theory,
    )
    for warning in warnings:
        Reporter(sys.stderr).warn(warning)
    print(f"wrote {' and '.join(map(str, paths))}")
