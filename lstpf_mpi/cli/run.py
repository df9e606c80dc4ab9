"""``run``: measure correlations."""

import argparse
import sys
import time
from dataclasses import fields
from typing import Any

from ..catalog.description import Catalog
from ..config import read_config
from ..domain.inputs.request import Request, make_request
from ..model.settings import SEP_UNITS, Settings, Storage
from ..parallel.report import Reporter, duration
from ..parallel.team import Team
from ..results.table import summary
from ..run import pipeline
from ..support.errors import InputError
from ..support.validation import check_integer
from .catalogs import add_catalog_flags, apply_flags
from .distances import add_distance_flags
from .options import add_estimator, add_filters, add_output

_RANGE = ("min_sep", "max_sep", "nbins")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.argument_default = argparse.SUPPRESS  # so that only typed flags override a config
    parser.add_argument(
        "catalog",
        nargs="?",
        metavar="CATALOG",
        help="a FITS, HDF5, Parquet or text file, or a quoted glob",
    )
    parser.add_argument(
        "catalog2",
        nargs="?",
        metavar="CATALOG2",
        help="a second one, to cross-correlate with the first",
    )
    parser.add_argument(
        "--config", metavar="FILE", help="a TOML file of tracers and settings; flags override it"
    )
    add_output(parser, "the HDF5 file to write", required=False)

    group = parser.add_argument_group("estimator")
    add_estimator(group)
    group.add_argument(
        "--sep-units",
        metavar="UNIT",
        help=f"on the sphere: {', '.join(SEP_UNITS)} (default: arcmin)",
    )
    group.add_argument(
        "--spacing",
        choices=("log", "linear"),
        help="of the nodes and the interpolation (default: log)",
    )
    group.add_argument(
        "--metric", choices=("arc", "chord"), help="in which that is done (default: arc)"
    )
    group.add_argument(
        "--pair",
        dest="pairs",
        action="append",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="measure these tracers or bins; repeatable (default: all)",
    )
    group.add_argument(
        "--patches",
        type=int,
        metavar="N",
        help="jackknife patches; 1 for none (default: a patch column, or 64)",
    )
    group.add_argument(
        "--patch-centers",
        metavar="FILE",
        help="their centres, from a table, TreeCorr or an earlier result",
    )
    group.add_argument(
        "--tolerance",
        type=float,
        metavar="T",
        help="go faster, with an rms error of at most T shot-noise sigma (default: exact)",
    )
    group.add_argument(
        "--verify",
        action="store_true",
        help="measure the approximation's error on a share of the tile pairs",
    )
    group.add_argument(
        "--verify-share",
        dest="verify",
        type=float,
        metavar="F",
        help="the same, with this share in place of 0.01",
    )
    group.add_argument(
        "--strict",
        action="store_true",
        help="refuse rows with NaN or infinite values, rather than drop them",
    )
    description = "Give one in place of --nbins, for cubic intervals that suit it; then use derive."
    add_filters(parser.add_argument_group("statistics to come", description))
    add_distance_flags(parser)
    add_catalog_flags(parser)

    group = parser.add_argument_group("running")
    group.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="where finished work is kept (default: OUTPUT.checkpoint)",
    )
    group.add_argument("--checkpoint-interval", type=float, metavar="SECONDS", help="default: 600")
    group.add_argument(
        "--resume", action="store_true", help="continue from the checkpoint, if there is one"
    )
    group.add_argument(
        "--dry-run",
        action="store_true",
        help="check the inputs; predict pairs, time, memory and balance",
    )
    group.add_argument(
        "--ranks", type=int, metavar="N", help="the number of ranks that a dry run predicts for"
    )


def _arrange(flags: dict[str, Any]) -> Request:
    options = read_config(flags["config"]) if "config" in flags else {}
    typed = {
        field.name: flags[field.name]
        for field in (*fields(Settings), *fields(Storage))
        if field.name in flags
    }
    # A flag also replaces the config's other way of saying the same thing.
    for these, those in ((("nodes",), _RANGE), (("patches",), ("patch_centers",))):
        for new, old in ((these, those), (those, these)):
            if any(name in typed for name in new):
                options = {name: value for name, value in options.items() if name not in old}
    options |= typed

    configured = options.pop("catalog", [])
    files = [flags[name] for name in ("catalog", "catalog2") if name in flags]
    if configured and files:
        raise InputError("the config names its tracers' files, so give no CATALOG with it")
    if not configured and not files:
        raise InputError("give a CATALOG, or a --config with [tracers.NAME] tables")
    if options.get("output") is None and "dry_run" not in flags:
        raise InputError("give the result's file with -o")
    if "ranks" in flags and "dry_run" not in flags:
        raise InputError("--ranks is for --dry-run; a real run gets its ranks from mpirun or srun")
    catalogs = apply_flags(
        configured or [Catalog(name) for name in files], flags, from_config=bool(configured)
    )
    if configured:
        return make_request(catalogs, None, options)
    return make_request(catalogs[0], catalogs[1] if catalogs[1:] else None, options)


def main(arguments: argparse.Namespace) -> None:
    start, flags, team = time.perf_counter(), vars(arguments), Team(arguments.comm)
    report = Reporter(sys.stderr if team.rank == 0 else None)
    request = team.on_root(lambda: _arrange(flags))
    if "dry_run" in flags:
        check_integer("--ranks", flags.get("ranks", 1), 1, 10**6)
        expected = pipeline.dry_run(team, request, flags.get("ranks", team.size), report)
        if team.rank == 0:
            print("\n".join(expected.lines()))
        return
    solution = pipeline.run(team, request, report)
    if team.rank == 0:
        print(summary(solution, brief=True), flush=True)
        report.info(
            f"done in {duration(time.perf_counter() - start)}; the result is in "
            f"{request.storage.output_path}"
        )
