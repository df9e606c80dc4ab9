"""Each band's estimated and measured time: python benchmarks/grid_costs.py FILE [FLAGS of run]

Use it to check the constants in lstpf_mpi/engines/grid/costs.py. Only a few tasks of each band
are summed, and their time is scaled up. A band's first task also prepares its kernels.
"""

import sys
import time

import numpy as np

from lstpf_mpi.cli import main
from lstpf_mpi.domain.exchange import redistribute
from lstpf_mpi.domain.inputs.request import find_tracers
from lstpf_mpi.domain.plan import make_plan
from lstpf_mpi.run import pipeline
from lstpf_mpi.run.pair_stage import make_worker

SECONDS_PER_BAND = 0.3


def seconds_for(worker, tasks):
    start = time.perf_counter()
    worker.add(np.sort(tasks), worker.sums)
    return time.perf_counter() - start


def time_the_bands(team, request, report):
    job, tiles = pipeline.prepare(team, find_tracers(team, request), request.settings, report)
    engine, plan = job.engine, make_plan(job.tiling, job.engine, 1)
    if engine.name != "grid":
        sys.exit("this run would use no grids; LSTPF_ENGINE=grid forces them")
    owned = redistribute(team, job.survey, tiles, job.tiling, plan)
    sums = np.zeros(job.sum_count)
    worker = make_worker(team, job, engine, owned, plan, sums, report, keep_points=False)
    print(*(f"{stage} {seconds:.2f}" for stage, seconds in report.timings.items()), sep=", ")
    estimates, total = engine.costs * job.problem.pair_nanoseconds * 1e-9, 0.0
    for band, first, stop in zip(
        engine.bands(), engine.first_tasks, engine.first_tasks[1:], strict=False
    ):
        tasks = np.roll(np.arange(first, stop), (first - stop) // 3)  # neighbours share work
        tasks = tasks[: np.searchsorted(np.cumsum(estimates[tasks]), SECONDS_PER_BAND) + 1]
        cold, warm = seconds_for(worker, tasks), seconds_for(worker, tasks)
        measured = warm * estimates[first:stop].sum() / estimates[tasks].sum()
        total += measured + cold - warm
        print(
            f"{estimates[first:stop].sum():6.2f} s estimated,",
            f"{measured:6.2f} + {cold - warm:.2f} s:",
            *(f"{x:.3g}" if isinstance(x, float) else x for x in band.values()),
        )
    print(f"{estimates.sum():6.2f} s estimated, {total:6.2f} s in all")
    sys.exit()


if __name__ == "__main__":
    pipeline.run = time_the_bands
    main(["run", *sys.argv[1:], "-o", "unwritten.h5"])
