"""Growing the trees, exchanging halos and summing, with checkpoints along the way."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from ..domain.crew_forests import grow_together
from ..domain.halos import exchange_halos
from ..domain.plan import Plan
from ..engines.base import Engine
from ..engines.cells.forest import OwnedPoints
from ..model.settings import Storage
from ..parallel.crew import Crew, form_crew
from ..parallel.launch import peak_memory
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import Interrupted, RunError
from . import checkpoint
from .checkpoint import Progress
from .job import Job
from .summation import Worker, split_sums, work_through
from .task_board import TaskBoard


def make_worker(
    team: Team,
    job: Job,
    engine: Engine,
    owned: list[OwnedPoints],
    plan: Plan,
    sums: Array,
    report: Reporter,
    *,
    keep_points: bool,
) -> Worker:
    crew = form_crew(team) if engine.works_in_crews else Crew(team)
    with report.timed("trees"), team.together():
        forest = grow_together(crew, engine, owned, job.tiling, plan, release=not keep_points)
    with report.timed("halos"):
        halo = exchange_halos(crew, forest.own, job.tiling, plan, engine)
    with report.timed("compile"), team.together():
        total_cost = float(plan.loads(engine.costs, team.size).sum())
        statistics = {"crew": len(crew)} | {
            name: sum(array.nbytes for array in trees.own)
            for name, trees in (("own_bytes", forest), ("halo_bytes", halo))
        }
        add, by_pairing = engine.start(forest.whole, halo.whole), split_sums(sums, job.shapes)
        add(np.zeros(0, int), by_pairing)
        board = TaskBoard(crew, plan, engine.costs, engine.sequence())
    return Worker(add, board, engine.costs, total_cost, statistics, by_pairing)


def earlier_progress(team: Team, job: Job, storage: Storage, report: Reporter) -> Progress:
    """Return the checkpoint's state if resuming, with its sums on rank 0 alone."""
    path = storage.checkpoint_path
    with team.together():
        progress = Progress(np.zeros(job.sum_count), np.zeros(len(job.engine.tasks), np.uint8))
        if team.rank == 0 and storage.resume and path is not None:
            if path.exists():
                progress = checkpoint.load(path, job.fingerprint)
                share = job.engine.costs[progress.done > 0].sum() / job.engine.costs.sum()
                report.info(f"resuming from {path}, which holds {share:.0%} of the work")
            else:
                report.info(f"there is no checkpoint {path} yet, so starting from the beginning")
    progress.done = team.broadcast(progress.done)
    return progress


def sum_pairs(
    team: Team, job: Job, worker: Worker, progress: Progress, storage: Storage, report: Reporter
) -> list[dict[str, float]]:
    """Complete ``progress`` on every rank, and return each rank's statistics on rank 0."""
    path = storage.checkpoint_path

    def save() -> None:
        assert path is not None
        with team.together():
            pooled = Progress(progress.sums.copy(), progress.done.copy())
            pooled.done[worker.is_finished] = 1
        team.allreduce(pooled.sums)
        team.allreduce(pooled.done, "MAX")
        team.on_root(lambda: checkpoint.save(path, job.fingerprint, pooled))

    def try_to_save() -> None:
        try:
            save()
        except RunError as error:
            report.warn(f"{error}; going on without this checkpoint")

    with report.timed("pairs"):
        finished = work_through(
            team, worker, report, try_to_save if path else None, storage.checkpoint_interval
        )
    if not finished:
        if path is None:
            raise Interrupted("stopped by a signal")
        save()
        raise Interrupted(
            f"stopped by a signal. The finished work is in {path}; continue with --resume"
        )
    with report.timed("allreduce"):
        team.allreduce(progress.sums)
    progress.done[:] = 1
    return team.gather(
        {
            "evaluations": worker.evaluations,
            "pair_seconds": worker.seconds,
            **worker.statistics,
            "peak_memory": peak_memory(),
        }
    )


def rescue(job: Job, progress: Progress, path: Path, error: Exception) -> RunError:
    """Put finished sums wherever there is room, and return the error that says where."""
    for place in (
        path,
        Path(tempfile.gettempdir()) / f"lstpf-{checkpoint.digest(job.fingerprint)[:8]}-{path.name}",
    ):
        try:
            checkpoint.save(place, job.fingerprint, progress)
        except RunError:
            continue
        return RunError(
            f"{error}. The sums are safe: to finish, run again with --resume --checkpoint '{place}'"
        )
    return RunError(
        f"{error}. Nor could the sums be saved, in {path} or in {tempfile.gettempdir()}"
    )
