"""Flags and argument types that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from ..estimate.gaussian import Spectra
from ..results.reference import read_spectra
from ..results.solution import COVARIANCES, Solution


def numbers(text: str) -> list[float]:
    """Parse a list such as ``1,2.5,10``."""
    return [float(word) for word in text.split(",")]


def add_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, help="a file written by run")


def add_output(parser: Any, description: str, *, required: bool = True) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=required, metavar="FILE", help=description
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def add_errors(parser: argparse.ArgumentParser, flag: str = "--errors") -> None:
    parser.add_argument(
        flag, choices=COVARIANCES, help="default: jackknife, or shot if the run had one patch"
    )
    parser.add_argument(
        "--spectra",
        type=Path,
        metavar="FILE",
        help="for gaussian: a table of ell, with a column FIRST:SECOND for each two tracers",
    )


def spectra_of(arguments: argparse.Namespace, solution: Solution) -> Spectra | None:
    return read_spectra(arguments.spectra, solution) if arguments.spectra else None


def add_filters(group: Any) -> None:
    group.add_argument("--cosebis", type=int, metavar="N", help="the first N logarithmic COSEBIs")
    group.add_argument(
        "--band-powers",
        type=numbers,
        metavar="LMIN,LMAX,N",
        help="N logarithmic bands of ell**2 C_ell",
    )
    group.add_argument(
        "--aperture-mass", type=numbers, metavar="R1,R2,...", help="its dispersion, for these radii"
    )


def add_theory(parser: Any, use: str) -> None:
    parser.add_argument(
        "--theory",
        type=Path,
        metavar="FILE",
        help=f"a table of sep and a column per statistic, {use}",
    )


def add_estimator(group: Any) -> None:
    group.add_argument("--min-sep", type=float, metavar="SEP", help="the lowest separation")
    group.add_argument("--max-sep", type=float, metavar="SEP", help="the highest separation")
    group.add_argument(
        "--nbins", type=int, metavar="N", help="the number of intervals between them"
    )
    group.add_argument(
        "--nodes",
        type=numbers,
        metavar="A,B,...",
        help="the intervals' edges, in place of those three",
    )
    group.add_argument(
        "--basis",
        choices=("linear", "cubic", "bin"),
        help="the interpolation (a run's default: linear)",
    )
    group.add_argument(
        "--jackknife",
        choices=("match", "simple", "mean"),
        help="weighting of pairs across patches (a run's default: match)",
    )
