"""``export``: write a result for a likelihood."""

import argparse
import sys

import numpy as np

from ..arrays import Array
from ..catalog.redshifts import read_nz
from ..errors import InputError
from ..report import Reporter
from ..results import export
from ..results.reference import fields_of
from ..results.result import Result, load
from ..writing import atomically, check_writable
from .options import add_errors, add_output, add_result

_BY_SUFFIX = {".sacc": "sacc", ".txt": "table", ".csv": "table", ".dat": "table"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_output(parser, "the file to write; a table's covariance goes beside it, in NAME_cov.txt")
    parser.add_argument(
        "--format",
        choices=("sacc", "2point", "table"),
        help="default: by the suffix .sacc, .txt or .csv",
    )
    add_errors(parser, "--covariance")
    parser.add_argument(
        "--nz",
        action="append",
        default=[],
        metavar="TRACER=FILE",
        help="the n(z) of a bin, or of all of a tracer's bins; repeatable",
    )


def _distributions(result: Result, assignments: list[str]) -> dict[str, Array]:
    nz = dict(result._measurement.nz)
    names = [
        name
        for name in result.metadata["tracers"]
        if name in {field.name for field in fields_of(result)}
    ]
    for assignment in assignments:
        tracer, _, path = assignment.partition("=") if "=" in assignment else ("", "", assignment)
        chosen = [name for name in names if not tracer or tracer in (name, name.rpartition("_")[0])]
        if not chosen:
            raise InputError(
                f"--nz names the tracer '{tracer}', but the result has {', '.join(names)}"
            )
        nz |= zip(chosen, read_nz(path, len(chosen)), strict=True)
    return nz


def main(arguments: argparse.Namespace) -> None:
    path, kind = arguments.output, arguments.covariance
    chosen = arguments.format or _BY_SUFFIX.get(path.suffix.lower())
    if chosen is None:
        raise InputError(f"say with --format whether {path} is to be sacc, 2point or table")
    paths = [path, path.with_name(f"{path.stem}_cov.txt")] if chosen == "table" else [path]
    for each in paths:
        check_writable(each, overwrite=arguments.overwrite, inputs=[arguments.result])
    result = load(arguments.result)
    with atomically(path, overwrite=arguments.overwrite) as temporary:
        if chosen == "table":
            export.write_table(
                result, temporary, kind, "," if path.suffix.lower() == ".csv" else " "
            )
            with atomically(paths[1], overwrite=arguments.overwrite) as beside:
                np.savetxt(beside, result.covariance(kind), "%.17g")
        else:
            write = export.write_sacc if chosen == "sacc" else export.write_twopoint
            write(
                result, temporary, kind, _distributions(result, arguments.nz), Reporter(sys.stderr)
            )
    print(f"wrote {' and '.join(map(str, paths))}")
