"""``demo``: a mock from end to end."""

import argparse
import sys
from pathlib import Path

from ..domain.request import make_request
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..results.reference import read_theory
from ..results.solution import Solution
from ..results.table import summary
from ..run import pipeline
from ..support.errors import InputError
from .mock import write_mock

_GALAXIES = 60_000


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
    return write_mock(path, _GALAXIES, overwrite=True, seed=1, density=1.0, noise=0.1)


def _present(solution: Solution, truth: Path, figure: Path) -> None:
    from ..plots import curves, style

    theory = read_theory(truth, solution)
    print(summary(solution, expected=solution.predict(theory)))
    with style.styled():
        drawing = curves.Curves(solution, theory=theory, theory_label="the mock's truth")
        style.save(curves.panels(drawing, list(theory)), figure, overwrite=True)
    print(f"the estimate is drawn over the truth in {figure}")


def main(arguments: argparse.Namespace) -> None:
    team, folder = Team(arguments.comm), arguments.output
    report = Reporter(sys.stderr if team.rank == 0 else None)
    report.info(
        f"making a mock of {_GALAXIES:,} galaxies in {folder}; the first run also "
        "compiles the kernel"
    )
    truth = team.on_root(lambda: _make_mock(folder / "mock.fits"))
    options = {"min_sep": 1, "max_sep": 30, "nbins": 7, "patches": 36, "overwrite": True}
    request = make_request(folder / "mock.fits", None, options | {"output": folder / "result.h5"})
    solution = pipeline.run(team, request, report)
    team.on_root(lambda: _present(solution, truth, folder / "demo.png"))
