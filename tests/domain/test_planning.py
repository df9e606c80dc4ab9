"""The loops behind patches, tiles and the plan, against plain numpy."""

import numpy as np
import pytest

from lstpf_mpi.domain.loops import count_by_owner, move_out, row_totals, widest_axis
from lstpf_mpi.domain.patches.placing import nearest
from lstpf_mpi.domain.plan import share_out
from lstpf_mpi.engines.cells.probing import distance_histogram
from lstpf_mpi.model.fields import REAL, WEIGHT


@pytest.mark.parametrize("points, centres", [(1, 2), (256, 5), (700, 300)])
def test_nearest_centres(points, centres):
    random = np.random.default_rng(points)
    points, centres = random.random((points, 6)), random.random((centres, 3))
    order = np.linalg.norm(points[:, None, :3] - centres, axis=2).argsort(axis=1)
    for count in (1, 2):
        np.testing.assert_array_equal(nearest(points, centres, count), order[:, :count])


def test_rounding_picks_the_axis_of_a_square_grid_as_stored_checkpoints_expect():
    random = np.random.default_rng(0)
    for side in range(2, 40):
        grid = np.column_stack([*np.divmod(random.permutation(side**2), side), np.zeros(side**2)])
        grid = 0.1 * grid + random.random()
        assert widest_axis(grid) == np.argmax(grid.var(axis=0))


@pytest.mark.parametrize("ranks", [2, 5])
def test_ranks_get_even_loads_and_import_about_half_of_their_reach(ranks):
    tiles, reach = 1000, 40
    pairs = np.array([(a, b) for a in range(tiles) for b in range(a, min(a + reach + 1, tiles))])
    costs = np.random.default_rng(ranks).lognormal(0, 1, len(pairs))
    owners = np.arange(tiles) * ranks // tiles
    workers = share_out(owners, pairs, costs, ranks)
    assert np.all((owners[pairs] == workers[:, None]).any(axis=1))
    assert np.bincount(workers, costs).max() < 1.005 * costs.sum() / ranks
    tasks, sides = np.nonzero(owners[pairs] != workers[:, None])
    # Dealt out at random, each border's pairs would send a whole reach both ways.
    assert len({*zip(workers[tasks], pairs[tasks, sides], strict=True)}) < 0.65 * 2 * reach * (
        ranks - 1
    )


@pytest.mark.parametrize("edges", [1, 41, 150])
def test_distance_histogram(edges):
    random = np.random.default_rng(edges)
    first = random.random((300, 3))
    second = np.r_[first[:100], random.random((57, 3))]
    squared_edges = np.geomspace(0.003, 0.8, edges)
    squares = ((first[:, None] - second) ** 2).sum(axis=2)
    places = np.searchsorted(squared_edges, squares[squares > 0], side="right")
    np.testing.assert_array_equal(
        distance_histogram(first, second, squared_edges), np.bincount(places, minlength=edges + 1)
    )


@pytest.mark.parametrize("size", [0, 256, 40_001])
def test_rows_leave_in_order_for_their_owners(size):
    random = np.random.default_rng(size)
    points, tiles = random.normal(size=(size, 6)), random.integers(0, 30, size, np.int32)
    owners, sizes = random.integers(0, 4, 30, np.int32), np.zeros(4, int)
    count_by_owner(tiles, owners, sizes)
    np.testing.assert_array_equal(sizes, np.bincount(owners[tiles], minlength=4))
    total = points[:, WEIGHT].sum() + np.abs(points[:, REAL]).sum()
    assert row_totals(points) == (size, pytest.approx(total, rel=1e-12))

    order = np.argsort(np.where(owners[tiles] == 2, -1, owners[tiles]), kind="stable")
    expected, staying, sizes[2] = (points[order], tiles[order]), sizes[2], 0
    leaving = np.empty((size - staying, 6)), np.empty(size - staying, np.int32)
    move_out(points, tiles, owners, 2, np.cumsum(sizes) - sizes, *leaving)
    for kept, sent, both in zip((points, tiles), leaving, expected, strict=True):
        np.testing.assert_array_equal(np.r_[kept[:staying], sent], both)
