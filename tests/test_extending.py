"""A new geometry, statistic or engine is one module, and one line to register it."""

import brute
import numpy as np
import pytest
from support import RANGE, assert_close, assert_matches_brute, flat, sky

from lstpf_mpi import Catalog, InputError, correlate, load
from lstpf_mpi.engines import choice
from lstpf_mpi.engines.base import Engine
from lstpf_mpi.engines.cells.summer import unscaling
from lstpf_mpi.engines.kernels import blocks
from lstpf_mpi.model.geometry import GEOMETRIES, Geometry
from lstpf_mpi.model.statistics import STATISTICS, Statistic


class Cylindrical(Geometry):
    """Space, with positions given by a radius, an azimuth and a height."""

    def positions(self, coordinates):
        radius, azimuth, height = (coordinates[role] for role in self.roles)
        return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])


def test_a_new_geometry(folder, monkeypatch):
    roles = ("radius", "azimuth", "height")
    monkeypatch.setitem(GEOMETRIES, "cylindrical", Cylindrical("cylindrical", roles, 3, 3, False))
    table = flat(roles="k", axes="xyz", side=100)
    polar = np.hypot(table["x"], table["y"]), np.arctan2(table["y"], table["x"]), table["z"]
    columns = {role: role for role in (*roles, "k", "w")}
    catalog = Catalog(table | dict(zip(roles, polar, strict=True)), columns=columns)
    correlate(catalog, output="xi.h5", **RANGE)
    assert_matches_brute(load("xi.h5"), brute.Pairs(table, **RANGE))


def test_a_new_statistic(folder, monkeypatch):
    before = correlate(sky(), output="before.h5", **RANGE)
    xi_tt = Statistic(
        "xi_tt", r"\xi_{tt}", lambda first, _: first.components == 2, lambda *_: ((1, 0), (0, 0))
    )
    with monkeypatch.context() as patch:
        patch.setitem(STATISTICS, xi_tt.name, xi_tt)
        correlate(sky(), output="xi.h5", **RANGE)
        result = load("xi.h5")
        rows = [result.select(name) for name in ("xi_tt", "xi_plus", "xi_minus")]
        mean = np.zeros((len(rows[0]), len(result.value)))
        for chosen in rows[1:]:
            mean[np.arange(len(chosen)), chosen] = 0.5
        assert_close(result.value[rows[0]], mean @ result.value)
        for kind in ("jackknife", "shot"):
            assert_close(
                result.covariance(kind, rows=rows[0]), mean @ result.covariance(kind) @ mean.T
            )
        assert len(result.plot().axes) == 3
        assert_close(load("before.h5").covariance("shot"), before.covariance("shot"))
    with pytest.raises(InputError, match="newer lstpf_mpi to read xi_tt"):
        load("xi.h5")


class PlainEngine(Engine):
    """Bins of one scalar field in flat space, by numpy."""

    name, is_exact = "plain", True

    @classmethod
    def propose(cls, problem):
        work = problem.tile_work
        return cls(problem, work.tile_pairs, work.exact_evaluations / 2, work.pairs)

    def describe(self):
        return "by numpy"

    def measure_speed(self):
        return 1e7

    def start(self, own, halo):
        tiles = {
            tile: [np.hstack(array[first : first + count]) for array in own[2:]]
            for (_, tile, _, count), (_, first) in zip(own.trees, own.starts, strict=True)
        }
        pairing, edges = self.pairings[0], self.intervals.edges * self.block_format.length_scale
        rows = {"pairs": "COUNT", "weight": "WEIGHT", "noise": "NOISE", "xi": "REAL"}

        def add(numbers, sums):
            for a, b in self.tasks[numbers]:
                (here, ours), (there, theirs) = tiles[a], tiles[b]
                distances = np.linalg.norm(here[:, :, None] - there[:, None], axis=0)
                moments = np.zeros(sums[0].shape[2:])
                for channel, name in rows.items():
                    row = getattr(blocks, f"{name}_ROW")
                    products = np.outer(ours[row], theirs[row]) / (1 + (a == b))
                    binned = np.histogram(distances, edges, weights=products)[0]
                    moments[:, pairing.channels[channel].start] = binned
                patches = set(self.tile_patches[[a, b]])
                sums[0][list(patches), len(patches) - 1] += moments * unscaling(
                    pairing, 0, 0, self.block_format
                )
            return len(numbers)

        return add


def test_a_new_engine(monkeypatch):
    options = RANGE | {"basis": "bin", "patches": 5}
    exact = correlate(flat(roles="k"), **options)
    monkeypatch.setattr(choice, "ENGINES", [*choice.ENGINES, PlainEngine])
    plain = correlate(flat(roles="k"), **options)
    assert plain.metadata["method"] == "plain"
    assert_close(plain.value, exact.value)
    assert_close(plain.covariance(), exact.covariance())
