"""``doctor``: report on the installation, and try MPI."""

import argparse
import os
import socket
import sys
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_info

from ..compiler import jit
from ..compiler.internals import why_no_cache
from ..parallel.crew import form_crew
from ..parallel.launch import launched_tasks, library_name, world
from ..parallel.team import Team
from ..support.errors import InputError, RunError
from ..support.version import __version__


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes none."""


def _cache_state() -> str:
    if reason := why_no_cache():
        return f"none, so every run compiles: {reason}"
    folder = jit.cache_folder()
    if folder is None:
        return "nowhere is writable, so every run compiles; set NUMBA_CACHE_DIR"
    entries = jit.cached_entries(folder)
    return (
        f"{folder}: "
        f"{f'warm, {entries} compiled functions' if entries else 'empty; the first run compiles'}"
    )


def _try_collectives(team: Team) -> str:
    total = team.allreduce(np.array([team.rank + 1.0]))[0]
    received = np.zeros(1)
    team.exchange(
        {(team.rank + 1) % team.size: [np.array([float(team.rank)])]},
        {(team.rank - 1) % team.size: [received]},
    )
    with team.together():
        if total != team.size * (team.size + 1) / 2 or received[0] != (team.rank - 1) % team.size:
            raise RunError(f"MPI delivered wrong numbers to rank {team.rank}")
    return (
        "ok"
        if team.size > 1
        else "ok, but with one rank; try: mpirun -n 2 python -m lstpf_mpi doctor"
    )


def _describe_crews(sizes: list[int]) -> str:
    if max(sizes) == 1:
        return "none; each rank holds its own copy of what it borrows"
    return f"in crews of {' or '.join(map(str, sorted(set(sizes))))} ranks"


def main(arguments: argparse.Namespace) -> None:
    try:
        comm = arguments.comm or world()
        library = library_name()
    except InputError as error:  # a lone process can work without MPI
        comm, library = None, f"none, so runs use one process. {error}"
    team = Team(comm)
    cores = (
        os.sched_getaffinity(0)
        if hasattr(os, "sched_getaffinity")
        else set(range(os.cpu_count() or 1))
    )
    ranks = team.gather((socket.gethostname(), cores, f"{jit.vector_bits()} bits ({jit.cpu()[0]})"))
    collectives = _try_collectives(team)
    crews = team.gather(len(form_crew(team)))
    if team.rank:
        return
    hosts = [
        f"{host} ({count} ranks on "
        f"{len(set().union(*(rank[1] for rank in ranks if rank[0] == host)))} cores)"
        for host, count in Counter(rank[0] for rank in ranks).items()
    ]
    report = {
        "lstpf_mpi": f"{__version__}, on Python {sys.version.split()[0]}",
        "MPI library": library,
        "launcher": launched_tasks()[2],
        "ranks": team.size,
        "hosts": ", ".join(hosts),
        "shared memory": _describe_crews(crews),
        "collective": collectives,
        "vector width": ", ".join(sorted({rank[2] for rank in ranks})),
        "BLAS threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
        "cache": _cache_state(),
    }
    print("\n".join(f"{name:<13} {value}" for name, value in report.items()))
