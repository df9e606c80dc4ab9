"""The real planner on a billion galaxies over 14,000 deg**2: python benchmarks/projection.py

No such catalogue is read. The tiles are cut from a sample, as in a run, and a
larger sample, scaled up, stands for their counts and bounds. So the figures
are a projection.
"""

import time
from dataclasses import replace

import numpy as np
from common import announce

from lstpf_mpi.domain import tiles
from lstpf_mpi.domain.plan import make_plan
from lstpf_mpi.domain.request import find_tracers, make_request
from lstpf_mpi.engines.choice import choose_engine
from lstpf_mpi.parallel.report import Reporter, byte_size, duration
from lstpf_mpi.parallel.team import Team
from lstpf_mpi.run.forecast import forecast
from lstpf_mpi.run.pipeline import prepare

GALAXIES, SAMPLE, AREA = 10**9, 4_000_000, 14_000


def sampled_density(random):
    """A polar cap whose depth varies by a factor of two."""
    ra, sine = (
        random.uniform(0, 360, 2 * SAMPLE),
        random.uniform(-1, -1 + 2 * AREA / 41_253, 2 * SAMPLE),
    )
    depth = 0.75 + 0.25 * np.sin(np.radians(7 * ra)) * np.cos(30 * sine)
    kept = np.flatnonzero(random.random(2 * SAMPLE) < depth)[:SAMPLE]
    return {
        "ra": ra[kept],
        "dec": np.degrees(np.arcsin(sine[kept])),
        "g1": np.ones(SAMPLE),
        "g2": np.ones(SAMPLE),
    }


def main():
    announce()
    options = {"min_sep": 2.5, "max_sep": 250, "nbins": 20, "tolerance": 0.1, "patches": 256}
    request = make_request(sampled_density(np.random.default_rng(0)), None, options)
    wanted = tiles.tile_count(GALAXIES)
    tiles.tile_count = lambda points: wanted  # as many tiles as for the whole
    job, _ = prepare(Team(), find_tracers(Team(), request), request.settings, Reporter())
    tiling = replace(job.tiling, counts=job.tiling.counts * (GALAXIES // SAMPLE))
    problem = replace(job.problem, tiling=tiling)
    job = replace(job, problem=problem, engine=choose_engine(problem))

    print("| ranks | balance | halo share | memory per rank | Allreduce | pair stage | planning |")
    for ranks in (64, 256, 1024, 4096):
        start = time.perf_counter()
        plan = make_plan(tiling, job.engine, ranks)
        planning, expected = time.perf_counter() - start, forecast(job, plan, ranks)
        cells = (
            byte_size(expected.memory),
            byte_size(expected.allreduce_bytes),
            duration(expected.seconds),
            duration(planning),
        )
        print(
            f"| {ranks} | {expected.balance:.2f} | {expected.halo_share:.1f} | "
            f"{' | '.join(cells)} |"
        )


if __name__ == "__main__":
    main()
