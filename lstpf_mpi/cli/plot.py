"""``plot``: draw a stored result."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.font_manager import FontProperties

from ..estimate.theory import PARITY_ODD
from ..plots import curves, maps, style
from ..results.reference import Key, read_reference, read_theory
from ..results.result import Result, load
from ..support.errors import InputError
from ..support.writing import check_writable
from .options import add_errors, add_output, add_result, add_theory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result(parser)
    add_output(parser, "a .png, .pdf or .svg file")
    parser.add_argument(
        "--kind",
        choices=("curves", "triangle", "correlation", "patches"),
        default="curves",
        help="default: curves, which for several pairs of tracers is the triangle",
    )
    parser.add_argument(
        "--statistic",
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


def _chosen_keys(result: Result, statistics: list[str] | None, pair: list[str] | None) -> list[Key]:
    if pair is not None and len(pair) != 2:
        raise InputError("--pair takes two tracers, as in --pair source_1,source_2")
    for statistic in statistics or [None]:  # type: ignore[list-item]
        result.select(statistic, *pair or ())
    keys = [key for key in result._keys() if pair is None or list(key[:2]) == pair]
    return [
        key for key in keys if (key[2] in statistics if statistics else key[2] not in PARITY_ODD)
    ]


def main(arguments: argparse.Namespace) -> None:
    check_writable(arguments.output, overwrite=arguments.overwrite, inputs=[arguments.result])
    result = load(arguments.result)
    keys = _chosen_keys(result, arguments.statistic, arguments.pair)
    with style.styled():
        if arguments.kind == "patches":
            figure = maps.patch_map(result)
        elif arguments.kind == "correlation":
            rows = np.concatenate(
                [result.select(name, first, second) for first, second, name in keys]
            )
            figure = maps.correlation_matrix(result, rows, arguments.errors)
        else:
            scale = arguments.scale or (
                "scaled" if result._measurement.intervals.spacing == "log" else "linear"
            )
            theory = read_theory(arguments.theory, result) if arguments.theory else {}
            published = read_reference(arguments.published, result) if arguments.published else {}
            is_grid = arguments.kind == "triangle" or len({key[:2] for key in keys}) > 1
            layout = curves.triangles if is_grid else curves.panels
            figure = layout(curves.Curves(result, arguments.errors, scale, theory, published), keys)
        if arguments.title and figure.legends:  # both sit above the panels
            figure.legends[0].set_title(arguments.title, prop=FontProperties(size=12))
        elif arguments.title:
            figure.suptitle(arguments.title)
        style.save(figure, arguments.output, arguments.overwrite)
    print(f"wrote {arguments.output}")
