"""``demo``: a mock from end to end."""

import argparse
import sys
from pathlib import Path

from ..domain.inputs.request import make_request
from ..mocks.gaussian_field import truth
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..results.reference import read_theory
from ..results.solution import Solution
from ..results.table import summary
from ..run import pipeline
from ..support.errors import InputError
from .mock import write_mock

# A wide field has little sample variance. With little shape noise too, a sparse catalogue is
# precise enough to show how bins and least squares differ. The intervals are about as wide as a
# cubic can be and still follow the truth to within the errors.
_GALAXIES = 200_000
_SIDE = 25  # degrees
_SHAPE_NOISE = 0.01
_SETTINGS = {"min_sep": 2, "max_sep": 16, "nbins": 6, "basis": "cubic"}
_STATISTICS = ["xi_plus", "xi_minus"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    description = (
        "a folder for the demo's files, which replace those of an earlier demo "
        "(default: lstpf_demo)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("lstpf_demo"), metavar="FOLDER", help=description
    )


def _make_mock(path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from error
    density = _GALAXIES / (60 * _SIDE) ** 2
    return write_mock(path, _GALAXIES, overwrite=True, seed=1, density=density, noise=_SHAPE_NOISE)


def _present(solution: Solution, truth_file: Path, figure: Path) -> None:
    from ..plots import demo, style

    print(summary(solution, expected=solution.predict(read_theory(truth_file, solution))))
    title = (
        f"The same pairs, binned and fitted: a mock of {_GALAXIES:,} galaxies on "
        f"{_SIDE**2} square degrees, with a shape noise of only {_SHAPE_NOISE}"
    )
    with style.styled():
        drawing = demo.against_truth(solution, _STATISTICS, truth, title)
        style.save(drawing, figure, overwrite=True)
    print(f"\nthe fit, the bins and the truth are drawn in {figure}")


def main(arguments: argparse.Namespace) -> None:
    team, folder = Team(arguments.comm), arguments.output
    report = Reporter(sys.stderr if team.rank == 0 else None)
    report.info(f"making a mock of {_GALAXIES:,} galaxies in {folder}")
    report.info("the first run also compiles the kernel")
    truth_file = team.on_root(lambda: _make_mock(folder / "mock.fits"))
    options = _SETTINGS | {"output": folder / "result.h5", "overwrite": True}
    request = make_request(folder / "mock.fits", None, options)
    solution = pipeline.run(team, request, report)
    team.on_root(lambda: _present(solution, truth_file, folder / "demo.png"))
