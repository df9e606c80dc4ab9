"""The real planner on a whole sky survey: python benchmarks/projection.py [BASIS]

That is 1.5e9 galaxies in 10 bins over 14,000 deg**2. No such catalogue is read. The tiles are cut
from a sample, as in a run, and a larger sample, scaled up, stands for their counts and bounds. So
the figures are a projection.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from common import RANGE, announce

from lstpf_mpi import Catalog
from lstpf_mpi.domain import decomposition, tiles
from lstpf_mpi.domain.inputs.request import find_tracers, make_request
from lstpf_mpi.domain.plan import make_plan
from lstpf_mpi.engines.choice import choose_engine
from lstpf_mpi.engines.texture import Texture
from lstpf_mpi.parallel.report import Reporter, byte_size, duration
from lstpf_mpi.parallel.team import Team
from lstpf_mpi.results.solution import jackknife_parts, solve
from lstpf_mpi.run.forecast import announcement, forecast
from lstpf_mpi.run.pipeline import prepare

GALAXIES, SAMPLE, AREA, BINS, PATCHES = 1_500_000_000, 6_000_000, 14_000, 10, 256


def sampled_density(random):
    """A polar cap whose depth varies by a factor of two."""
    ra = random.uniform(0, 360, 2 * SAMPLE)
    sine = random.uniform(-1, -1 + 2 * AREA / 41_253, 2 * SAMPLE)
    depth = 0.75 + 0.25 * np.sin(np.radians(7 * ra)) * np.cos(30 * sine)
    kept = np.flatnonzero(random.random(2 * SAMPLE) < depth)[:SAMPLE]
    shears = dict(zip(("g1", "g2"), random.normal(0, 0.28, (2, SAMPLE)), strict=True))
    positions = {"ra": ra[kept], "dec": np.degrees(np.arcsin(sine[kept]))}
    return positions | shears | {"zbin": np.arange(SAMPLE) % BINS}


def timed(stage, function):
    def run(*arguments):
        start = time.perf_counter()
        outcome = function(*arguments)
        print(f"serial, {stage}: {time.perf_counter() - start:.1f} s", flush=True)
        return outcome

    return run


def made_up_sums(job):
    """Moments of evenly spread pairs, which take as long to solve as real ones."""
    shapes = zip(job.pairings, job.shapes, strict=True)
    by_pairing = [
        np.broadcast_to(
            [1e6 / (n + 1) for count in each.powers.values() for n in range(count)], shape
        )
        for each, shape in shapes
    ]
    return np.concatenate([each.ravel() for each in by_pairing])


def main(basis="linear"):
    announce()
    catalog = Catalog(sampled_density(np.random.default_rng(0)), bin_column="zbin")
    request = make_request(catalog, None, RANGE | {"patches": PATCHES, "basis": basis})
    wanted = tiles.tile_count(GALAXIES)
    tiles.tile_count = lambda points: wanted  # as many tiles as for the whole
    decomposition.cut_tiles = timed("tiles", decomposition.cut_tiles)
    job, _ = prepare(Team(), find_tracers(Team(), request), request.settings, Reporter())
    tiling = replace(job.tiling, counts=job.tiling.counts * (GALAXIES // SAMPLE))
    problem = replace(job.problem, tiling=tiling, tolerance=0.1, texture=Texture.of_noise(BINS))
    job = replace(job, problem=problem, engine=timed("engine", choose_engine)(problem))
    job.settings = replace(job.settings, tolerance=0.1)
    measurement = job.measurement(made_up_sums(job))
    first = replace(measurement, sums=measurement.sums[:1])
    parts = timed("one pairing's jackknife", jackknife_parts)(first)
    timed("solving", solve)(measurement, {}, parts * len(job.pairings))

    seconds = job.engine.costs.sum() / job.engine.measure_speed()
    print(announcement(job, 1, seconds), f"\n{seconds / 3600:.1f} core-hours")
    print("| ranks | balance | halo share | memory per rank | in crews | Allreduce | pair stage |")
    for ranks in (64, 256, 1024):
        plan = timed("sharing out", make_plan)(tiling, job.engine, ranks)
        expected = forecast(job, plan, ranks)
        print(
            f"| {ranks} | {expected.balance:.2f} | {expected.halo_share:.1f} | "
            f"{byte_size(expected.memory)} | {byte_size(expected.memory_in_crews)} | "
            f"{byte_size(expected.allreduce_bytes)} | {duration(expected.seconds)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
