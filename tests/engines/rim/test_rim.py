"""The rim alone, against exact summation on an interval that is just its ramp."""

import numpy as np
import pytest
from parts import exact_sums, in_bins, prepare, summed, with_signal
from support import cap, flat, joined, sky

from lstpf_mpi import Catalog
from lstpf_mpi.engines.kernels.tables import spans
from lstpf_mpi.engines.rim.cells import LARGEST_RADIUS, cut_into_cells
from lstpf_mpi.engines.rim.shape import Rim
from lstpf_mpi.engines.rim.tasks import RimTasks
from lstpf_mpi.engines.sheets.charts import X, Y
from lstpf_mpi.engines.tree.engine import TreeEngine
from lstpf_mpi.model.band import Band

SLICES = 60


def field(size=9000, seed=0, **options):
    return sky(size, seed, side=2.0, **options)


def lenses_and_sources():
    lens = Catalog(field(3000, 1, roles=""), name="lens", randoms=field(6000, 2, roles=""))
    return [[lens, Catalog(in_bins(with_signal(field()), 2), name="source", bin_column="zbin")]]


CASES = {
    "bins": lambda: [Catalog(in_bins(with_signal(field()), 7), bin_column="zbin")],
    "pole": lambda: [with_signal(cap(9000, 1, radius=1.2))],
    "plane": lambda: [with_signal(flat(9000, side=120))],
    "3x2pt": lenses_and_sources,
    "spins": lambda: [Catalog(field(5000), spin=1), Catalog(field(5000, 1), spin=4)],
    "islands": lambda: [joined(*(sky(40, n, ra=40 + n / 7, side=0.02) for n in range(30)))],
}


@pytest.mark.parametrize(
    "case, values_only", [*((case, False) for case in CASES), ("bins", True), ("3x2pt", True)]
)
def test_every_channel_errs_as_planned(case, values_only):
    options = {"nodes": [57, 60], "spacing": "linear", "patches": 3, "tolerance": 0.1}
    problem, owned = prepare(*CASES[case](), **options)
    start, reach = spans(problem.intervals)
    thickness = (reach - start) / SLICES
    rim = RimTasks(problem, Rim(thickness, SLICES, np.sqrt(7.2 * thickness * reach)), values_only)
    found = summed(problem, owned, TreeEngine(problem, Band(0, 1)), rim)
    errors = []
    for pairing, ours, theirs in zip(
        problem.pairings, found, exact_sums(problem, owned), strict=True
    ):
        ours, theirs = ours[:, :, 0], theirs[:, :, 0]
        noise = theirs[..., pairing.channels["noise"].start] * pairing.noise_share
        for name, moments in pairing.channels.items():
            if values_only and name not in pairing.value_channels:
                assert not ours[..., moments].any()
            elif name in ("weight", "noise"):
                ratio = ours[..., moments].sum(axis=(0, 1)) / theirs[..., moments.start + 1].sum()
                assert np.abs(ratio - 1).max() < 0.03, name
            elif name in pairing.statistics or name.startswith("random_gamma"):
                error = ours[..., moments] - theirs[..., moments.start + 1, None]
                errors += list((error[noise > 0] / np.sqrt(noise[noise > 0, None])).ravel())
    planned = np.sqrt(0.403 / SLICES)
    assert 0.1 * planned < np.sqrt(np.mean(np.square(errors))) < 1.4 * planned
    assert np.abs(errors).max() < 5 * planned


@pytest.mark.parametrize("seed", range(6))
def test_cells_hold_every_point_once_and_are_small(seed):
    random = np.random.default_rng(seed)
    points = np.ones((3000, 8), np.float32)
    points[:, [X, Y]] = random.standard_t(1 + seed, (3000, 2)).round(seed) * [1, seed % 3]
    points[::7, :X] = 0  # padding
    rows, starts = cut_into_cells(points, 0.4)
    assert sorted(rows[: starts[-1]]) == [n for n in range(3000) if n % 7]
    for cell in np.split(points[rows[: starts[-1]]][:, [X, Y]].astype(float), starts[1:-1]):
        assert np.linalg.norm(cell - cell.mean(axis=0), axis=1).max() <= LARGEST_RADIUS * 0.4001
        assert cell.var(axis=0).sum() <= 1.2001 * 0.4**2 / 6
