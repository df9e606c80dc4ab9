"""Measuring an engine's error on the user's data, from a random share of the tile pairs."""

import numpy as np

from ..domain.plan import Plan, share_out
from ..engines.base import Engine
from ..engines.cells.forest import OwnedPoints
from ..engines.exact import ExactEngine
from ..estimate.fit import Fit
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import Interrupted
from .job import Job
from .pair_stage import make_worker
from .summation import work_through


def _errors(job: Job, total: Array, approximate: Array, exact: Array) -> Array:
    """Return each value's error on the share, in units of the share's own shot noise."""
    corrected = total + exact - approximate
    noisy = corrected.copy()
    errors = []
    for as_run, better, share, mixed in zip(
        *(job.measurement(x).sums for x in (total, corrected, exact, noisy)), strict=True
    ):
        noise = mixed.pairing.channels["noise"]
        mixed.by_patch[..., noise] = share.by_patch[..., noise]
        sigma = np.sqrt(Fit(mixed, job.basis).shot_variance())
        errors.append(
            (Fit(as_run, job.basis).values() - Fit(better, job.basis).values())
            / np.where(sigma > 0, sigma, np.nan)
        )
    return np.concatenate(errors)


def _plan_trial(job: Job, owners: Array, ranks: int) -> list[tuple[Engine, Plan]]:
    """Return the run's engine and the exact one, each set to sum the same share of the pairs."""
    trial, tile_pairs = job.engine.trial(job.problem, job.settings.verify_share)
    engines = trial, ExactEngine.of_tile_pairs(job.problem, tile_pairs)
    return [
        (each, Plan(owners, share_out(owners, each.tasks, each.costs, ranks))) for each in engines
    ]


def verify(
    team: Team, job: Job, owned: list[OwnedPoints], owners: Array, total: Array, report: Reporter
) -> dict[str, object]:
    trials = team.on_root(lambda: _plan_trial(job, owners, team.size))
    tile_pairs = len(trials[-1][0].tasks)
    report.info(f"verifying on {tile_pairs:,} tile pairs")
    approximate, exact = both_sums = np.zeros((2, job.sum_count))
    for (engine, plan), sums in zip(trials, both_sums, strict=True):
        worker = make_worker(team, job, engine, owned, plan, sums, Reporter(), keep_points=True)
        if not work_through(team, worker, report, None, np.inf):
            raise Interrupted("stopped by a signal while verifying")
        team.allreduce(sums)
        del worker
    errors = team.on_root(lambda: _errors(job, total, approximate, exact))
    known = errors[np.isfinite(errors)]
    if not len(known):
        report.warn("the verified tile pairs hold no pairs in range; raise --verify-share")
        return {"tile_pairs": tile_pairs}
    rms, worst, tolerance = (
        float(np.sqrt(np.mean(known**2))),
        float(np.abs(known).max()),
        job.settings.tolerance or 0,
    )
    message = (
        f"the {job.engine.name}'s measured error is {rms:.3f} sigma rms and {worst:.3f} at most, "
        f"for tolerance {tolerance:g}"
    )
    (report.warn if rms > tolerance or worst > 3 * tolerance else report.info)(message)
    by_value = [float(error) if np.isfinite(error) else None for error in errors]
    return {"tile_pairs": tile_pairs, "rms": rms, "max": worst, "errors": by_value}
