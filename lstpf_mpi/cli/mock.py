"""``mock``: write a mock catalogue and its true correlations."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.formats.writer import write_catalog
from ..mocks.gaussian_field import DEFAULT_AMPLITUDE, mock_pages, truth
from ..support.validation import check_integer, check_number
from ..support.writing import check_writable
from .options import add_output


def count(text: str) -> int:
    """Parse a whole number, which may be written as 3e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(
        parser,
        "a .fits, .h5, .parquet, .csv or .txt file; the truth goes beside it, in NAME_truth.txt",
    )
    parser.add_argument(
        "-n", "--size", type=count, default=100_000, help="the number of galaxies (default: 1e5)"
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--density", type=float, default=2.0, help="galaxies per square arcmin (default: 2)"
    )
    parser.add_argument(
        "--noise", type=float, default=0.28, help="shape noise per component (default: 0.28)"
    )
    parser.add_argument(
        "--amplitude",
        type=float,
        default=DEFAULT_AMPLITUDE,
        help="xi_plus at zero separation (default: 0.001)",
    )


def write_mock(
    path: Path, size: int, *, overwrite: bool, amplitude: float = DEFAULT_AMPLITUDE, **options: Any
) -> Path:
    """Write the catalogue and its truth, and return the latter's path."""
    truth_path = path.with_name(f"{path.stem}_truth.txt")
    for each in (path, truth_path):
        check_writable(each, overwrite=overwrite)
    write_catalog(path, mock_pages(size, amplitude=amplitude, **options), overwrite=overwrite)
    sep = np.geomspace(0.01, 1000, 251)
    write_catalog(truth_path, [{"sep": sep, **truth(sep, amplitude)}], overwrite=overwrite)
    return truth_path


def main(arguments: argparse.Namespace) -> None:
    check_integer("--size", arguments.size, 1, 10**11)
    check_integer("--seed", arguments.seed, 0, 2**63)
    check_number("--density", arguments.density, 1e-6, 1e6)
    check_number("--noise", arguments.noise)
    check_number("--amplitude", arguments.amplitude)
    options = {
        name: getattr(arguments, name)
        for name in ("seed", "density", "noise", "amplitude", "overwrite")
    }
    truth_path = write_mock(arguments.output, arguments.size, **options)
    print(
        f"wrote {arguments.size:,} mock galaxies to {arguments.output}, and their true "
        f"correlations (sep in arcmin) to {truth_path}"
    )
