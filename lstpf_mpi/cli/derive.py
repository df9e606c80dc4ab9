"""``derive``: COSEBIs, band powers and the like, from a stored result."""

import argparse
import sys
from dataclasses import fields

from ..model.filters import Derivation
from ..results import file
from ..results.deriving import derive
from ..results.table import summary
from ..support.writing import check_writable
from .options import add_errors, add_filters, add_output, add_result, spectra_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_output(parser, "the HDF5 file for the new result (default: only print it)", required=False)
    group = parser.add_argument_group(
        "statistic", "Give one. The default is the one that the run was told of."
    )
    add_filters(group)
    group.add_argument(
        "--pure-eb", action="store_true", help="the pure E and B parts of xi_plus and xi_minus"
    )
    group.add_argument(
        "--boost", action="store_true", help="the boost factor of lenses with randoms"
    )
    for end in ("min", "max"):
        parser.add_argument(
            f"--{end}-sep", type=float, metavar="SEP", help="one of the stored edges"
        )
    add_errors(parser)


def main(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_writable(arguments.output, overwrite=arguments.overwrite, inputs=[arguments.result])
    derivation = Derivation(
        **{each.name: getattr(arguments, each.name) for each in fields(Derivation)}
    )
    solution, warnings = derive(
        file.read(arguments.result), derivation, arguments.min_sep, arguments.max_sep
    )
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    table = summary(solution, arguments.errors, spectra=spectra_of(arguments, solution))
    if arguments.output:
        file.write(solution, arguments.output, arguments.overwrite)
    print(table)
