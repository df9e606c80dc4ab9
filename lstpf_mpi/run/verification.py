"""Measuring the tree's error on the user's data, from a random share of the tile pairs."""

import numpy as np

from ..domain.plan import Plan, share_out
from ..engines.cells.forest import Holding
from ..engines.choice import make_method
from ..estimate.fit import Fit
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import Interrupted
from .job import Job
from .pair_stage import make_worker
from .summation import work_through

_FEWEST_TILE_PAIRS = 24


def _choose(job: Job, share: float) -> Array:
    """Draw tile pairs evenly along their distance, and so for every scale."""
    a, b = job.strategy.tile_pairs.T
    centres, random = job.tiling.centres, np.random.default_rng(0)
    chosen: list[Array] = []
    for group in (np.flatnonzero(a == b), np.flatnonzero(a != b)):
        group = random.permutation(group)
        group = group[
            np.argsort(np.linalg.norm(centres[a[group]] - centres[b[group]], axis=1), kind="stable")
        ]
        count = min(
            max(round(share * len(group)), _FEWEST_TILE_PAIRS // (1 if chosen else 8)), len(group)
        )
        chosen.append(
            group[((np.arange(count) + random.random()) * len(group) / max(count, 1)).astype(int)]
        )
    return np.sort(np.concatenate(chosen))


def _errors(job: Job, total: Array, by_tree: Array, exact: Array) -> Array:
    """Return each value's error on the share, in units of the share's own shot noise."""
    corrected = total + exact - by_tree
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


def verify(
    team: Team, job: Job, holdings: list[Holding], owners: Array, total: Array, report: Reporter
) -> dict[str, object]:
    def plan_share() -> Plan:
        tile_pairs = job.strategy.tile_pairs[_choose(job, job.settings.verify_share)]
        costs = job.tiling.counts.sum(axis=0)[tile_pairs].prod(axis=1).astype(float)
        return share_out(owners, tile_pairs, costs, team.size)

    plan = team.on_root(plan_share)
    report.info(
        f"verifying on {len(plan.tile_pairs):,} of {len(job.strategy.tile_pairs):,} tile pairs"
    )
    by_tree, exact = np.zeros((2, job.sum_count))
    for method, sums in (
        (job.method, by_tree),
        (make_method(job.exact_style, job.intervals, None, False), exact),
    ):
        worker = make_worker(team, job, holdings, plan, method, sums, Reporter(), keep_points=True)
        if not work_through(team, worker, report, None, np.inf):
            raise Interrupted("stopped by a signal while verifying")
        team.allreduce(sums)
        del worker
    errors = team.on_root(lambda: _errors(job, total, by_tree, exact))
    known = errors[np.isfinite(errors)]
    if not len(known):
        report.warn("the verified tile pairs hold no pairs in range; raise --verify-share")
        return {"tile_pairs": len(plan.tile_pairs)}
    rms, worst, tolerance = (
        float(np.sqrt(np.mean(known**2))),
        float(np.abs(known).max()),
        job.settings.tolerance or 0,
    )
    message = (
        f"the tree's measured error is {rms:.3f} sigma rms and {worst:.3f} at most, for tolerance "
        f"{tolerance:g}"
    )
    (report.warn if rms > tolerance or worst > 3 * tolerance else report.info)(message)
    by_value = [float(error) if np.isfinite(error) else None for error in errors]
    return {"tile_pairs": len(plan.tile_pairs), "rms": rms, "max": worst, "errors": by_value}
