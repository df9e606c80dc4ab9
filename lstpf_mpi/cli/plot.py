"""``plot``: draw a stored result."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..plots import curves
from ..plots.figure import KINDS, FigureRequest, draw
from ..results import file
from ..support.writing import check_writable
from .options import add_errors, add_output, add_result, add_theory, spectra_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_output(parser, "a .png, .pdf or .svg file")
    parser.add_argument(
        "--kind",
        choices=KINDS,
        default="curves",
        help="default: curves, which for several pairs of tracers is the triangle",
    )
    parser.add_argument(
        "--statistic",
        dest="statistics",
        metavar="STATISTIC",
        action="append",
        help="draw this one; repeatable (default: all but the parity-odd)",
    )
    parser.add_argument(
        "--pair",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="draw only these two tracers",
    )
    parser.add_argument(
        "--scale",
        choices=curves.SCALES,
        help="default: scaled, which is sep times the value; linear for linear spacing",
    )
    add_errors(parser)
    add_theory(parser, "drawn as a line")
    parser.add_argument(
        "--published", type=Path, metavar="FILE", help="a table like that, drawn as open circles"
    )
    parser.add_argument("--title")


def main(arguments: argparse.Namespace) -> None:
    check_writable(arguments.output, overwrite=arguments.overwrite, inputs=[arguments.result])
    solution = file.read(arguments.result)
    flags: dict[str, Any] = vars(arguments) | {"spectra": spectra_of(arguments, solution)}
    request = FigureRequest(**{key.name: flags[key.name] for key in fields(FigureRequest)})
    draw(solution, request, arguments.output, arguments.overwrite)
    print(f"wrote {arguments.output}")
