"""Programs for four real ranks, whose crews share the grids' work: python crews.py NAME."""

import gc
import os
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from ranks import grid_cases
from support import assert_close, joined, sky

from lstpf_mpi import InputError, Interrupted, RunError, correlate
from lstpf_mpi.parallel import crew
from lstpf_mpi.parallel.team import Team
from lstpf_mpi.run.summation import Worker
from lstpf_mpi.run.task_board import TaskBoard


def compare(comm, catalogs, options, expected=None, **more):
    """Check a run against that of one rank, and return its metadata."""
    expected = expected or on_one_rank(comm, catalogs, options)
    found = correlate(*catalogs, comm=comm, **options, **more)
    assert found.metadata["method"] == "grid"
    assert_close(found.value, expected.value)
    assert_close(found.covariance(), expected.covariance())
    return found.metadata


def on_one_rank(comm, catalogs, options):
    return Team(comm).on_root(lambda: correlate(*catalogs, **options))


def of_ranks(metadata, name):
    return [rank[name] for rank in metadata["ranks"]]


def any_size(comm, patch):
    # Far apart, pairs thin out and go to the tree, whose proxies need room in the shared forest.
    catalogs, methods = [sky(24_000, side=2.5)], set()
    for max_sep in (40, 200):
        options = {"min_sep": 0.5, "max_sep": max_sep, "nbins": 12, "tolerance": 0.1, "patches": 5}
        expected, borrowed = on_one_rank(comm, catalogs, options), []
        for size in (1, 2, 4):
            patch.setenv("LSTPF_CREW", str(size))
            metadata = compare(comm, catalogs, options, expected)
            assert of_ranks(metadata, "crew") == [size] * 4
            borrowed.append(sum(of_ranks(metadata, "halo_bytes")))
        assert borrowed[0] > borrowed[1] > borrowed[2] == 0
        methods |= {band["method"] for band in metadata["bands"]}
    assert methods == {"direct", "grid", "slices", "tree"}

    # Hosts that take turns with the ranks, and a rank that is alone.
    patch.setattr(crew, "_host", lambda: ["a", "b", "a", None][comm.rank])
    assert of_ranks(compare(comm, catalogs, options, expected), "crew") == [2, 1, 2, 1]


def few_tiles(comm, patch):
    """Some ranks own nothing."""
    patch.setattr("lstpf_mpi.domain.tiles.tile_count", lambda points: 2)
    options = {"min_sep": 4, "max_sep": 40, "nbins": 5, "tolerance": 0.3, "patches": 2}
    table = joined(sky(8000, side=2), sky(8000, 1, ra=41, side=2))
    for size in ("2", "4"):
        patch.setenv("LSTPF_CREW", size)
        assert min(of_ranks(compare(comm, [table], options), "own_bytes")) == 0


def verifying(comm, patch):
    catalogs, options = next(grid_cases())
    options |= {"verify": True}
    expected = on_one_rank(comm, catalogs, options)
    patch.setenv("LSTPF_CREW", "2")
    found = compare(comm, catalogs, options, expected)["verification"]
    assert found["rms"] == pytest.approx(expected.metadata["verification"]["rms"], rel=1e-6)


def helping(comm, patch):
    """Rank 0 does the work of stalled ranks, and a checkpoint records that."""
    catalogs, options = next(grid_cases())
    expected, take, helped = on_one_rank(comm, catalogs, options), TaskBoard.take, []

    def take_and_then_stop(board, cost):
        tasks = take(board, 0.0)
        helped.extend(np.setdiff1d(tasks, board.own_tasks))
        if len(helped) == 3:
            signal.raise_signal(signal.SIGUSR1)
        return tasks

    with patch.context() as stalled:
        if comm.rank:
            stalled.setattr(Worker, "step", lambda self: time.sleep(0.01))
        evaluations = of_ranks(compare(comm, catalogs, options, expected), "evaluations")
        assert evaluations[0] > 0 and evaluations[1:] == [0, 0, 0]
        stalled.setattr(TaskBoard, "take", take_and_then_stop)
        with pytest.raises(Interrupted):
            correlate(*catalogs, comm=comm, checkpoint="saved", **options)
    if comm.rank == 0:
        with np.load("saved") as saved:
            assert len(helped) == 3 and saved["done"][helped].all() and not saved["done"].all()
    compare(comm, catalogs, options, expected, checkpoint="saved", resume=True)


def contending(comm, patch):
    """The lock keeps ranks apart, even if one is put off while it holds it."""
    members = crew.form_crew(Team(comm))
    count = members.zeros((1,), np.int64)
    for _ in range(300):
        with members.lock():
            seen = int(count[0])
            time.sleep(1e-5)
            count[0] = seen + 1
    comm.Barrier()
    assert count[0] == 1200


def refusals(comm, patch):
    """Where memory cannot be shared, the ranks work alone."""
    catalogs, options = next(grid_cases())
    expected = on_one_rank(comm, catalogs, options)

    def crews():
        return of_ranks(compare(comm, catalogs, options, expected), "crew")

    for limit, sizes in ((resource.RLIMIT_AS, [1, 3, 3, 3]), (resource.RLIMIT_FSIZE, [1] * 4)):
        before = resource.getrlimit(limit)
        if comm.rank == 0:
            resource.setrlimit(limit, (1 << 40, before[1]))
        assert crews() == sizes
        resource.setrlimit(limit, before)
    with patch.context() as other_system:
        other_system.delattr(os, "memfd_create")
        assert crews() == [1] * 4
    patch.setenv("LSTPF_CREW", "2")
    if comm.rank == 3:
        patch.setattr(crew, "_open_file", lambda *_: None)
    assert crews() == [2, 2, 1, 1]
    for text in ("0", "-1", "many", "2.5"):
        patch.setenv("LSTPF_CREW", text)
        with pytest.raises(InputError, match="LSTPF_CREW must be"):
            crews()


def failures(comm, patch):
    """A failure of one member ends all, and leaves no shared memory behind."""

    def fail(*_, **__):
        raise MemoryError("planted")

    catalogs, options = next(grid_cases())
    for target in (
        "parallel.crew.map_file",
        "engines.base.grow_forest",
        "run.pair_stage.TaskBoard",
    ):
        with patch.context() as broken, pytest.raises(RunError, match="rank 2 failed.*planted"):
            if comm.rank == 2:
                broken.setattr(f"lstpf_mpi.{target}", fail)
            correlate(*catalogs, comm=comm, **options)
    with patch.context() as unshared, pytest.raises(RunError, match="once each.*LSTPF_CREW=1"):
        zeros = crew.Crew.zeros
        unshared.setattr(  # the task board alone is of whole numbers
            crew.Crew, "zeros", lambda *x: np.zeros(*x[1:]) if x[2] is np.int64 else zeros(*x)
        )
        correlate(*catalogs, comm=comm, **options)
    gc.collect()
    gc.disable()  # a run that succeeds must not wait for the collector
    assert of_ranks(compare(comm, catalogs, options), "crew") == [4] * 4
    assert "memfd:lstpf" not in Path("/proc/self/maps").read_text()
    assert not any("lstpf-" in str(each.resolve()) for each in Path("/proc/self/fd").iterdir())


if __name__ == "__main__":
    from mpi4py import MPI

    os.environ["LSTPF_ENGINE"] = "grid"
    for name in sys.argv[1:]:
        with pytest.MonkeyPatch.context() as patch:
            globals()[name](MPI.COMM_WORLD, patch)
