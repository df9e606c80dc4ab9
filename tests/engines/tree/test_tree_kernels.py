"""The tree's two short kernels, each alone and far within any tolerance."""

import numpy as np
import pytest
from support import assert_close, cap, flat, joined, rows, sky

from lstpf_mpi import Catalog, correlate
from lstpf_mpi.domain import tiles
from lstpf_mpi.engines.kernels import library
from lstpf_mpi.engines.tree import opening
from lstpf_mpi.engines.tree.engine import TreeEngine


@pytest.fixture
def kinds(monkeypatch):
    """Force a tree with no proxies, and collect the kinds of kernel that it asks for."""
    asked, load = set(), library.Kernels.load

    def spy(self, kind):
        if self.variant.single:
            asked.add(kind)
        load(self, kind)

    def grow_without_proxies(self, points, **options):
        forest = grow(self, points, **options)
        forest.nodes["step_size"] = forest.nodes["bend_size"] = np.inf
        return forest

    grow = TreeEngine.grow
    monkeypatch.setattr(library.Kernels, "load", spy)
    monkeypatch.setenv("LSTPF_ENGINE", "tree")
    monkeypatch.setattr(TreeEngine, "grow", grow_without_proxies)
    return asked


def spins(first, second):
    return lambda draw: [
        Catalog(draw(0, "g1 g2"), spin=first),
        Catalog(draw(1, "g1 g2"), spin=second),
    ]


def contrast(draw):
    return Catalog(draw(2, ""), randoms=draw(3, ""))


def on_sky(size, seed, roles, side, shift=0.0):
    return sky(size, seed, roles=roles, ra=40 + 1.6 * shift, dec=-60 + 0.6 * shift, side=side)


def in_flat(axes):
    def draw(size, seed, roles, side, shift=0.0):
        table = flat(size, seed, roles=roles, axes=axes, side=60 * side)
        steps = {"xy": (48, -36), "xyz": (20, -40, 40)}[axes]
        return table | {axis: table[axis] + shift * n for axis, n in zip(axes, steps, strict=True)}

    return draw


# Where the points are, the catalogues given a way to draw them, and options.
CASES = {
    "shear": (on_sky, lambda draw: [draw(0, "g1 g2")], {}),
    "cubic in chords": (
        on_sky,
        lambda draw: [draw(0, "g1 g2")],
        {"basis": "cubic", "metric": "chord"},
    ),
    "spin 1 with 4": (on_sky, spins(1, 4), {}),
    "spin 3 with 0": (on_sky, spins(3, 0), {}),
    "counts with shear": (on_sky, lambda draw: [contrast(draw), draw(1, "g1 g2")], {}),
    "counts": (on_sky, lambda draw: [contrast(draw)], {}),
    "plane": (in_flat("xy"), lambda draw: [draw(0, "g1 g2")], {"spacing": "linear"}),
    "space": (in_flat("xyz"), lambda draw: [draw(0, "k")], {}),
}


def both_ways(catalogs, tolerance, **options):
    return [
        correlate(*catalogs, patches=1, tolerance=each, **options) for each in (tolerance, None)
    ]


def assert_within(tree, exact, sigmas):
    assert_close((tree.value - exact.value) / exact.error("shot") + 1, exact.value * 0 + 1, sigmas)
    assert_close(tree.error("shot") / exact.error("shot"), exact.value * 0 + 1, sigmas / 3)


@pytest.mark.parametrize("name", CASES)
def test_near_kernel_is_exact_but_for_rounding(kinds, monkeypatch, name):
    monkeypatch.setattr(opening, "_SLICED", 0.0)
    place, catalogs, options = CASES[name]

    def draw(seed, roles):
        table = place(700, seed, roles, side=0.5)
        return joined(table, rows(table, slice(50)))  # pairs at zero separation never count

    nearest = 0 if options.get("spacing") == "linear" else 0.5
    tree, exact = both_ways(catalogs(draw), 0.1, min_sep=nearest, max_sep=12, nbins=5, **options)
    assert kinds == {library.NEAR}
    assert_within(tree, exact, 0.01)
    assert np.abs(tree.binned()["npairs"] - exact.binned()["npairs"]).max() <= 3


def two_clumps(place, side, distance):
    def draw(seed, roles):
        return joined(*(place(2500, seed + 10 * n, roles, side, n * distance) for n in (0, 1)))

    return draw


@pytest.mark.parametrize("name", CASES)
def test_slices_hold_all_the_pairs_on_both_sides_of_a_step(kinds, monkeypatch, name):
    """Merging the two intervals undoes the step, which leaves the errors of phases and of u."""
    place, catalogs, options = CASES[name]
    options = options | {"nodes": [30, 45, 60, 80, 110]}
    monkeypatch.setattr(tiles, "tile_count", lambda points: 2)  # so that cells can be large
    tree_rule = opening.tree_rule
    monkeypatch.setattr(
        opening,
        "tree_rule",
        lambda *a, **k: tree_rule(*a, **k | {"jump": 0, "fullness": np.ones(4)}),
    )
    tree, exact = both_ways(catalogs(two_clumps(place, 0.15, 1.0)), 0.3, **options)
    assert library.SLICED in kinds
    counts = [result.binned()["npairs"][:4] for result in (tree, exact)]
    assert counts[1][1:3].min() > 1e6
    assert_close(*counts, 0.01)  # the step is in place to 0.05', an eighth of a slice
    assert_close(counts[0].sum(), counts[1].sum(), 1e-6)
    means = [result.resolve(nodes=[45, 80], basis="bin") for result in (tree, exact)]
    # Directions err by x y / D**2, which for a spin of 4 makes 0.011 sigma rms.
    assert_within(*means, 3 * 0.011)
    # A tenth of what half a slice, or the slices' curvature, adds to the distance.
    assert_close(*(mean.binned()["mean_sep"] for mean in means), 2e-4)
    # Distances err by 0.2' rms, and spread by 3.7', so a slope errs by 0.055 sigma rms.
    assert_within(*(r.resolve(nodes=[45, 80], basis="linear") for r in (tree, exact)), 3 * 0.055)


def test_slices_between_far_parts_of_the_sphere(kinds, monkeypatch):
    monkeypatch.setattr(
        "lstpf_mpi.engines.base.fullness", lambda intervals, *_: np.ones(len(intervals))
    )
    monkeypatch.setattr(tiles, "tile_count", lambda points: 2)
    table = joined(cap(2500, 1, radius=5), sky(2500, 2, dec=-30, side=10))
    tree, exact = both_ways([table], 0.3, nodes=[90, 120, 150], sep_units="deg", basis="bin")
    assert kinds >= {library.SLICED}
    assert_close(tree.binned()["npairs"], exact.binned()["npairs"], 5e-3)
    # At 120 deg, the phase of xi_plus errs by 4 x y, which makes 0.017 sigma rms.
    assert_within(*(result.resolve(nodes=[90, 150]) for result in (tree, exact)), 3 * 0.017)
