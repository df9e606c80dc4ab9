"""A pruned tree gives its neighbour the same sums as the whole tree."""

import numpy as np
import pytest
from support import RANGE, assert_close, flat, sky

from lstpf_mpi import correlate
from lstpf_mpi.domain.halos import tile_balls
from lstpf_mpi.engines.cells.rule import strictest
from lstpf_mpi.engines.cells.summer import Summer
from lstpf_mpi.engines.cells.walk import make_workspace
from lstpf_mpi.run import pipeline


class Caught(Exception):
    pass


def start_run(monkeypatch, table, **options):
    """Return a run's team, job and forest as its pair stage begins."""

    def stop(team, job, engine, owned, *_, **__):
        raise Caught(team, job, engine.grow(owned, release=False))

    monkeypatch.setenv("LSTPF_ENGINE", "tree")
    monkeypatch.setattr(pipeline, "make_worker", stop)
    with pytest.raises(Caught) as caught:
        correlate(table, patches=1, **options)
    return caught.value.args


def sums_of(job, forests, tile_pairs):
    patches = np.zeros(len(job.tiling.patches) + 1, int)
    summer = Summer(job.survey.fields, job.pairings, job.engine.method, forests, patches)
    sums = [np.zeros(shape) for shape in job.shapes]
    summer.add(tile_pairs, sums)
    return sums[0]


def test_a_workspace_outlives_the_rule_that_it_was_made_from(monkeypatch):
    _, job, forest = start_run(monkeypatch, sky(20_000), tolerance=0.3, **RANGE)
    sorting = make_workspace(job.engine.method.tables, strictest(job.engine.rule), forest).sorting
    memory = sorting.base
    offsets = (
        np.array(sorting[["slot_lookup", "tier_widths", "limits"]].item()) - memory.ctypes.data
    )
    assert np.all((offsets > 0) & (offsets < memory.nbytes))


@pytest.mark.parametrize("seed", range(24))
def test_a_halo_holds_all_that_the_walk_needs(monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr("lstpf_mpi.domain.tiles.tile_count", lambda points: 12)
    table = sky(20_000, seed, side=2.5) if seed % 2 else flat(20_000, seed, side=150)
    table["g1"] += random.choice([0, 0, 0.2])
    reach = random.uniform(30, 130)
    team, job, forest = start_run(
        monkeypatch,
        table,
        min_sep=reach / random.choice([3, 10, 100]),
        max_sep=reach,
        nbins=int(random.choice([3, 9, 20])),
        basis=str(random.choice(["linear", "linear", "bin"])),
        tolerance=random.choice([0.6, 0.3, 0.15, 0.07]),
    )
    balls = tile_balls(team, forest, job.tiling, job.engine)
    for own, foreign in (random.choice(len(balls), 2, replace=False) for _ in range(10)):
        (halo,) = job.engine.lend(forest, {foreign: balls[[own]]})
        without = forest._replace(trees=forest.trees.copy())
        without.trees[forest.trees[:, 1] == foreign, 1] = len(balls)
        both_ways = np.array([[own, foreign], [foreign, own]])
        whole = sums_of(job, (forest, halo), both_ways)
        assert_close(sums_of(job, (without, halo), both_ways), whole, 1e-13)
