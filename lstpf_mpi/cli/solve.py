"""``solve``: solve a stored result again."""

import argparse
import sys
import warnings

from ..results.result import load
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
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = load(arguments.result).resolve(**changes)
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    if arguments.output:
        result.save(arguments.output, overwrite=arguments.overwrite)
    print(summary(result, brief=arguments.output is not None))
