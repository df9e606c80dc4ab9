"""The loops behind patches, tiles and the plan, against plain numpy."""

import numpy as np
import pytest

from lstpf_mpi.domain.loops import widest_axis
from lstpf_mpi.domain.patches.placing import nearest
from lstpf_mpi.domain.plan import share_out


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
