"""Proxies against the points that they stand for, by brute force."""

import itertools

import numpy as np
import pytest
from support import assert_close

from lstpf_mpi.engines.cells import forest
from lstpf_mpi.engines.kernels import blocks
from lstpf_mpi.engines.tree import proxies
from lstpf_mpi.model.fields import SPIN, Field
from lstpf_mpi.model.geometry import GEOMETRIES

SIZE = 3000  # which leaves the last leaf partly empty
LAYOUTS = {
    "uniform": lambda random, spread: spread[:, :2],
    "clumps": lambda random, spread: (
        spread[np.arange(SIZE) % 200, :2] + random.normal(0, 1e-3, (SIZE, 2))
    ),
    "repeats": lambda random, spread: spread[np.arange(SIZE) % 700, :2],
    "pixels": lambda random, spread: np.column_stack(np.divmod(np.arange(SIZE), 55)) / 55,
    "line": lambda random, spread: spread[:, :1] * [0.6, 0.8],
    "one place": lambda random, spread: np.full((SIZE, 2), 0.3),
    "far from the origin": lambda random, spread: spread[:, :2] + 1e6,
    "space": lambda random, spread: spread,
}


def draw(layout, seed=0, weight_spread=0.3):
    random = np.random.default_rng(seed)
    places = LAYOUTS[layout](random, random.random((SIZE, 3)))
    points = np.zeros((SIZE, 6))
    points[:, : places.shape[1]] = places
    points[:, 3] = random.lognormal(0, weight_spread, SIZE)
    points[:, 4:] = random.normal(size=(SIZE, 2)) * points[:, 3:4]
    return points


def grow(points):
    geometry, ones = GEOMETRIES["space" if points[:, 2].any() else "plane"], np.ones(1)
    block_format = forest.BlockFormat(geometry, blocks.TREE_LANES, False, None, 1.0, ones, ones)
    owned, shear = forest.OwnedPoints(points, np.array([SIZE])), Field("shear", SPIN, 2)
    return forest.grow_forest([shear], [owned], block_format, proxies.ProxyMaker(geometry))


def differences(trees, most_leaves=np.inf):
    """Yield each cell with proxies, the places of its points and proxies, and their signed rows."""
    nodes = trees.nodes
    for index in np.flatnonzero((nodes["right"] > 0) & (nodes["block_count"] > 0)):
        node, below = nodes[index], nodes[index : nodes["end"][index]]
        if node["leaves"] <= most_leaves:
            own = node["first_block"] + np.arange(node["block_count"])
            chosen = np.r_[below["first_block"][below["right"] == 0], own]
            rows = trees.values[chosen, : blocks.TOTALS_ROW]
            rows[node["leaves"] :] *= -1
            places = trees.positions[chosen] - [[node[axis]] for axis in "xyz"]
            yield node, np.hstack(places).T, np.hstack(rows)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("weight_spread", [0.3, 3])
def test_sums_of_cubics_are_kept(layout, weight_spread):
    exponents = [each for each in itertools.product(range(4), repeat=3) if sum(each) <= 3]
    cells = list(differences(grow(draw(layout, 1, weight_spread))))
    assert len(cells) > 20
    for node, places, rows in cells:
        terms = ((places / (node["radius"] or 1))[:, None] ** exponents).prod(axis=2)
        assert np.all(np.abs(rows @ terms) < 2e-6 * np.abs(rows).sum(axis=1, keepdims=True))


@pytest.mark.parametrize("layout", sorted(set(LAYOUTS) - {"one place"}))
def test_sizes_tell_the_true_errors(layout):
    """Steps at random places err by the sum of -e e' |x - x'|, and kinks by that of its cube."""
    errors, foreseen = np.zeros((2, 2))
    for node, places, rows in differences(grow(draw(layout)), most_leaves=16):
        values = rows[blocks.REAL_ROW] + 1j * rows[blocks.IMAG_ROW]
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        errors += [(values.conj() @ each @ values).real for each in (-distances, distances**3)]
        growth, noise = node["size"] / node["radius"], rows[blocks.NOISE_ROW].clip(min=0)
        noise = noise[: blocks.TREE_LANES * node["leaves"]].sum()
        foreseen += [
            noise * node["step_size"] / growth**3 / proxies._STEP_SCALE,
            noise * (node["bend_size"] / growth) ** 3 / proxies._BEND_SCALE,
        ]
    assert np.all((errors > 0.4 * foreseen) & (errors < 1.25 * foreseen))


@pytest.mark.parametrize("layout", ["uniform", "repeats", "pixels", "space"])
def test_the_order_of_the_rows_plays_no_part(layout):
    points = draw(layout)
    for first, second in zip(grow(points), grow(points[::-1].copy()), strict=True):
        np.testing.assert_array_equal(first, second)


def test_rounding_does_not_choose_between_equal_pixels():
    """A mean or a total that was summed over other ranks differs in its last bits."""
    points = draw("pixels")
    points[:, 3:] = 0.7
    jittered = points.copy()
    jittered[:, 3:] *= 1 + 4e-16 * np.random.default_rng(0).integers(-2, 3, (SIZE, 3))
    first, second = grow(points), grow(jittered)
    np.testing.assert_array_equal(first.positions, second.positions)
    assert_close(first.values, second.values, 1e-9)
