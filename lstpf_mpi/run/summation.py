"""The pair stage: every rank sums its tasks, and keeps the others posted."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..engines.base import AddTasks
from ..model.pairing import Pairing
from ..parallel import stopping
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import RunError
from .task_board import TaskBoard

_SECONDS_PER_STEP = 0.05  # Open MPI 5 kills its ranks a quarter of a second after SIGTERM
COST_DONE, UNFINISHED, FAILED, STOPPING, SAVE_DUE = range(5)


def sum_shapes(pairings: Sequence[Pairing], patches: int, intervals: int) -> list[tuple[int, ...]]:
    return [(patches, 2, intervals, pairing.moment_count) for pairing in pairings]


def split_sums(flat: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """View one array, which one Allreduce can carry, as the sums of each pairing."""
    pieces = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


@dataclass
class Worker:
    """One rank's tasks, summed in steps short enough to stay responsive."""

    add: AddTasks
    board: TaskBoard
    costs: Array  # of each of the engine's tasks
    total_cost: float  # of all ranks' tasks
    statistics: dict[str, int]  # the size of its crew, and the bytes of its own trees and its halo
    sums: list[Array]
    cost_done: float = 0.0
    evaluations: int = 0
    seconds: float = 0.0  # of CPU time

    def __post_init__(self) -> None:
        self.is_finished = np.zeros(len(self.costs), bool)  # by this rank
        self._step_cost = 1e6

    @property
    def is_done(self) -> bool:
        return self.board.is_empty

    def step(self) -> None:
        tasks = self.board.take(self._step_cost)
        start, cpu_start = time.perf_counter(), time.process_time()
        self.evaluations += self.add(tasks, self.sums)
        self.seconds += time.process_time() - cpu_start
        self._step_cost *= np.clip(_SECONDS_PER_STEP / (time.perf_counter() - start), 0.25, 2)
        self.is_finished[tasks] = True
        self.cost_done += float(self.costs[tasks].sum())


def work_through(
    team: Team, worker: Worker, report: Reporter, save: Callable[[], None] | None, interval: float
) -> bool:
    """Sum all the tasks, or stop when asked. Returns whether all are done.

    The ranks pool their state in non-blocking reductions. Nobody waits for
    them, and all see the same sequence of outcomes, so all act alike on each.
    """
    start = last_save = time.monotonic()
    total_cost = max(worker.total_cost, 1.0)
    failure = None
    while True:
        status = np.zeros(5)
        status[[COST_DONE, UNFINISHED, FAILED]] = (
            worker.cost_done,
            not worker.is_done,
            failure is not None,
        )
        status[[STOPPING, SAVE_DUE]] = (
            stopping.requested.is_set(),
            time.monotonic() - last_save >= interval,
        )
        is_pooled = team.start_sum(status)
        while True:
            if not (worker.is_done or stopping.requested.is_set()) and failure is None:
                try:
                    worker.step()
                except Exception as error:
                    failure = error
            elif team.size > 1:
                time.sleep(1e-3)
            if is_pooled():
                break
        if status[FAILED] or status[STOPPING] or not status[UNFINISHED]:
            break
        report.progress(
            worker.cost_done / total_cost if team.size == 1 else status[COST_DONE] / total_cost,
            time.monotonic() - start,
        )
        if status[SAVE_DUE] and save is not None:
            _raise_everywhere(team, failure)
            save()
            last_save = time.monotonic()
    report.end_progress()
    _raise_everywhere(team, failure)
    if not status[UNFINISHED]:
        _check_tasks(team, worker)
    return not status[UNFINISHED]


def _check_tasks(team: Team, worker: Worker) -> None:
    """Make sure that the ranks did the planned tasks once, whoever took them."""
    both = worker.board.own_tasks, np.flatnonzero(worker.is_finished)
    planned, done = team.allreduce(np.array([[len(tasks), tasks.sum()] for tasks in both]))
    if not np.array_equal(planned, done):
        raise RunError(
            f"the ranks did not do their {planned[0]} tasks once each, so shared memory or its "
            "locks do not work on this system. Remove any checkpoint, and run with LSTPF_CREW=1"
        )


def _raise_everywhere(team: Team, failure: Exception | None) -> None:
    """A failed rank's sums may hold part of a task, so they must never be saved."""
    with team.together():
        if failure is not None:
            raise failure
