"""``solve``: solve a stored result again."""

import argparse
import sys

from ..results import file
from ..results.resolving import resolve
from ..results.table import summary
from ..support.writing import check_writable
from .options import add_estimator, add_output, add_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_output(parser, "the HDF5 file for the new result (default: only print it)", required=False)
    add_estimator(
        parser.add_argument_group(
            "estimator", "Limits and nodes must be stored edges. By default all is as in the run."
        )
    )


def main(arguments: argparse.Namespace) -> None:
    if arguments.output:
        check_writable(arguments.output, overwrite=arguments.overwrite, inputs=[arguments.result])
    changes = {
        name: getattr(arguments, name)
        for name in ("basis", "min_sep", "max_sep", "nbins", "nodes", "jackknife")
    }
    solution, warnings = resolve(file.read(arguments.result), **changes)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if arguments.output:
        file.write(solution, arguments.output, arguments.overwrite)
    print(summary(solution, brief=arguments.output is not None))
