"""A pruned tree gives its neighbour the same sums as the whole tree."""

import numpy as np
import pytest
from support import RANGE, assert_close, flat, sky

from lstpf_mpi import correlate
from lstpf_mpi.domain import exchange
from lstpf_mpi.engines import choice as strategy
from lstpf_mpi.engines.cells import sorter
from lstpf_mpi.engines.cells.prune import prune
from lstpf_mpi.engines.cells.summer import Engine
from lstpf_mpi.engines.cells.walk import make_workspace
from lstpf_mpi.engines.tree.opening import strictest
from lstpf_mpi.run import pipeline


class Caught(Exception):
    pass


def start_run(monkeypatch, table, **options):
    """Return a run's team, job and forest as its pair stage begins."""

    def stop(team, job, worker, *_):
        raise Caught(team, job, worker.engine.forests[0])

    monkeypatch.setattr(strategy, "_TREE_MUST_SAVE", -np.inf)
    monkeypatch.setattr(pipeline, "sum_pairs", stop)
    with pytest.raises(Caught) as caught:
        correlate(table, patches=1, **options)
    return caught.value.args


def sums_of(job, forests, tile_pairs):
    patches = np.zeros(len(job.tiling.patches) + 1, int)
    engine = Engine(job.survey.fields, job.pairings, job.intervals, job.method, forests, patches)
    sums = [np.zeros(shape) for shape in job.shapes]
    engine.add(tile_pairs, sums)
    return sums[0]


def test_a_workspace_outlives_the_rule_that_it_was_made_from(monkeypatch):
    _, job, forest = start_run(monkeypatch, sky(20_000), tolerance=0.3, **RANGE)
    sorting = make_workspace(job.method.tables, strictest(job.method.rule), forest).sorting
    offsets = sorting[[sorter.SLOT_LOOKUP, sorter.TIER_WIDTHS, sorter.LIMITS, sorter.RULE]]
    offsets -= sorting.ctypes.data
    assert np.all((offsets > 0) & (offsets < sorting.nbytes))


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
    balls = exchange._tile_balls(team, forest, job.tiling, job.method)
    for own, foreign in (random.choice(len(balls), 2, replace=False) for _ in range(10)):
        halo = prune(forest, {foreign: balls[[own]]}, job.method)
        without = forest._replace(trees=forest.trees.copy())
        without.trees[forest.trees[:, 1] == foreign, 1] = len(balls)
        both_ways = np.array([[own, foreign], [foreign, own]])
        whole = sums_of(job, (forest, halo), both_ways)
        assert_close(sums_of(job, (without, halo), both_ways), whole, 1e-13)
