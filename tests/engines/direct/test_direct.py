"""The direct sums alone, against exact summation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from parts import exact_sums, in_bins, prepare, summed, twins, with_signal
from support import cap, flat, joined, sky

from lstpf_mpi import Catalog
from lstpf_mpi.engines.direct.costs import DirectCosts
from lstpf_mpi.engines.direct.engine import DirectEngine
from lstpf_mpi.engines.sheets.groups import group_pairings
from lstpf_mpi.engines.texture import Texture
from lstpf_mpi.model.band import Band

RANGE = {"min_sep": 2, "max_sep": 12, "nbins": 4, "patches": 3, "tolerance": 0.1}


def field(size=9000, seed=0, **options):
    return sky(size, seed, side=0.8, **options)


def lenses_and_sources():
    lenses, randoms = (field(3000 * n, n, roles="") for n in (1, 2))
    lens = Catalog(in_bins(lenses, 2), name="lens", randoms=randoms, bin_column="zbin")
    return [[lens, Catalog(in_bins(with_signal(field()), 2), name="source", bin_column="zbin")]]


CASES = {
    "bins": lambda: [Catalog(in_bins(with_signal(field()), 4), bin_column="zbin")],
    "pole": lambda: [with_signal(cap(9000, 1, radius=0.45))],
    "plane": lambda: [with_signal(flat(9000, side=50))],
    "3x2pt": lenses_and_sources,
    "spins": lambda: [Catalog(field(5000), spin=1), Catalog(field(5000, 1), spin=4)],
    "twins": lambda: [twins(joined(field(3000), field(500)), 3)],
    "twice": lambda: [joined(field(4000), field(4000))],
}


def errors_in_sigma(problem, found, exact):
    """Yield the errors of each channel that was summed, over the scatter of its pairs."""
    for pairing, ours, theirs in zip(problem.pairings, found, exact, strict=True):
        if pairing.auto and pairing.is_clustering:  # either end of a pair may come first
            for sums in (ours, theirs):
                one, other = (
                    sums[..., pairing.channels[x]]
                    for x in ("data_weight", f"random_{pairing.statistics[0]}")
                )
                one[..., other.shape[-1] :] = 0
                one[..., : other.shape[-1]] += other
                other[:] = 0
        total = theirs.sum(axis=(0, 1))[:, :, None]
        pairs, noise = (total[:, pairing.channels[name].start] for name in ("pairs", "noise"))
        for name, moments in pairing.channels.items():
            scatter = total[:, moments.start] / np.sqrt(pairs)
            scatter = np.sqrt(noise) if name in pairing.value_channels else scatter
            if ours[..., moments].any():
                yield name, (ours - theirs)[..., moments] / scatter


def assert_falls(problem, found, exact):
    """The last interval has 1 - u, or two smooth steps, in place of the lowest powers."""
    tapers = [[1, -1]] if problem.basis.degree == 1 else [[1, 0, -3, 2], [0, 1, -2, 1]]
    for pairing, sums in zip(problem.pairings, exact, strict=True):
        for name, moments in pairing.channels.items():
            if not name.endswith("pairs"):  # exact sums have no powers of u for those
                last = sums[:, :, -1, moments]
                tapered = last[..., : len(tapers[0])] @ np.transpose(tapers)
                last[:], last[..., : len(tapers)] = 0, tapered
    for name, errors in errors_in_sigma(problem, found, exact):
        assert np.abs(errors[:, :, : 3 if name.endswith("pairs") else 4]).max() < 0.04, name


@pytest.mark.parametrize("case, basis", [*((x, "linear") for x in CASES), ("bins", "cubic")])
def test_every_moment_of_every_patch(case, basis):
    problem, owned = prepare(*CASES[case](), basis=basis, **RANGE)
    engine = DirectEngine(problem, Band(0, 4, falls=True), False, DirectCosts(problem))
    assert engine.is_flat.all()
    assert_falls(problem, summed(problem, owned, engine), exact_sums(problem, owned))


@pytest.mark.parametrize("case, basis", [("3x2pt", "linear"), ("bins", "cubic")])
def test_a_falling_band_and_a_rising_one_make_up_every_moment(case, basis):
    problem, owned = prepare(*CASES[case](), basis=basis, **RANGE)
    lower, upper = (
        DirectEngine(problem, band, False, DirectCosts(problem))
        for band in (Band(0, 2, falls=True), Band(1, 4, rises=True))
    )
    upper.is_flat[:] = False  # so it is walked, as the tree's band is
    parts = [summed(problem, owned, engine) for engine in (lower, upper)]
    assert 0.3 < parts[0][0][:, :, 1, 0].sum() / parts[1][0][:, :, 1, 0].sum() < 1
    whole = [a + b for a, b in zip(*parts, strict=True)]
    for name, errors in errors_in_sigma(problem, whole, exact_sums(problem, owned)):
        assert np.abs(errors).max() < 0.04, name


def in_rings(*catalogs, as_noise=True, **options):
    """Return a problem, its exact sums, and its direct sums: by bunches, by leaves, by pairs."""
    problem, owned = prepare(*catalogs, **RANGE | {"basis": "bin"} | options)
    if as_noise:  # or a strong signal would rule rings out
        problem = replace(problem, texture=Texture.of_noise(len(problem.fields)))
    engine = DirectEngine(problem, Band(0, len(problem.intervals)), True, DirectCosts(problem))
    assert engine.is_flat.all()
    ways = [summed(problem, owned, engine)]
    for limit in ("of_bunch", "of_leaf"):
        limits = engine.charts.limits._replace(**{limit: np.zeros(len(problem.intervals))})
        engine.charts = engine.charts._replace(limits=limits)
        ways.append(summed(problem, owned, engine))
    return problem, exact_sums(problem, owned), ways


def errors_of_values(problem, found, exact):
    """Return each pairing's and channel's errors, by interval."""
    errors = list(errors_in_sigma(problem, found, exact))
    assert {name for name, _ in errors} == {n for x in problem.pairings for n in x.value_channels}
    return np.array([of_patches.sum(axis=0)[..., 0].T @ [1, 0.5] for _, of_patches in errors])


@pytest.mark.parametrize("case", ["bins", "plane", "spins", "twins"])
def test_rings_of_leaves_keep_their_share_of_the_tolerance(case):
    problem, exact, (_, by_rings, by_pairs) = in_rings(*CASES[case](), max_sep=30, nbins=9)
    assert not np.allclose(by_rings[0], by_pairs[0], rtol=1e-5, atol=0)
    assert np.abs(errors_of_values(problem, by_rings, exact)).max() < 0.05


@pytest.mark.parametrize(
    "layout, tolerance",
    [("even", 0.3), ("even", 0.1), ("clumpy", 0.03), ("ribbon", 0.1), ("lensed", 0.2)],
)
def test_leaves_and_bunches_of_dense_fields_keep_the_aim_in_every_interval(layout, tolerance):
    table = flat(24_000, side=24)
    if layout == "clumpy":
        table["x"][::2], table["y"][::2] = table["x"][::2] / 4, table["y"][::2] / 4
    elif layout == "ribbon":
        table["x"], table["y"] = table["x"] * 8, table["y"] / 40
    elif layout == "lensed":  # some times the noise's power, on the scale of the rings
        random = np.random.default_rng(5)
        for kx, ky, phase in random.normal(0, [0.5, 0.5, 9], (300, 3)):
            wave = np.cos(kx * table["x"] + ky * table["y"] + phase) * np.exp(
                2j * np.arctan2(ky, kx)
            )
            table["g1"], table["g2"] = (
                table["g1"] + 0.008 * wave.real,
                table["g2"] + 0.008 * wave.imag,
            )
    catalog = Catalog(in_bins(table, 6), bin_column="zbin")
    options = {"min_sep": 2, "max_sep": 22, "nbins": 10, "tolerance": tolerance}
    problem, exact, ways = in_rings(catalog, as_noise=False, **options)
    for found, finer in itertools.pairwise(ways):
        assert not np.allclose(found[0], finer[0], rtol=1e-5, atol=0)
        errors = errors_of_values(problem, found, exact)
        assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.5 * problem.aim


def test_rings_lose_none_of_a_signal():
    """About each of the few points that have a value, the other field is a pure xi_minus of 1."""
    few, many = flat(20_000, side=2), flat(160_000, 1, side=200)
    has_value = np.arange(20_000) < 100
    for axis, centres in zip("xy", np.mgrid[10:200:20, 10:200:20], strict=True):
        few[axis] = np.tile(centres.ravel(), 200) + np.where(has_value, 0, few[axis] - 1)
    few["g1"], few["g2"] = 1.0 * has_value, np.zeros(20_000)
    shear = np.exp(4j * np.arctan2(many["y"] % 20 - 10, many["x"] % 20 - 10))
    many["g1"], many["g2"] = shear.real, shear.imag
    options = {"min_sep": 4, "max_sep": 10, "nbins": 2, "tolerance": 0.5}
    problem, exact, ways = in_rings(Catalog(few), Catalog(many), **options)
    (cross,) = (n for n, each in enumerate(problem.pairings) if not each.auto)
    channel = problem.pairings[cross].channels["xi_minus"].start
    assert not any(
        np.allclose(a[cross], b[cross], rtol=1e-5, atol=0) for a, b in itertools.pairwise(ways)
    )
    for found in ways:
        ours, theirs = (x[cross][..., channel].sum(axis=0).T @ [1, 0.5] for x in (found, exact))
        assert np.abs(ours / theirs - 1).max() < 2e-4


def test_tiles_too_large_for_a_chart_are_walked():
    both = joined(field(), sky(1500, 1, ra=80, side=25))
    problem, owned = prepare(both, **RANGE)
    engine = DirectEngine(problem, Band(0, 4, falls=True), False, DirectCosts(problem))
    assert 0.3 < engine.is_flat.mean() < 1
    assert_falls(problem, summed(problem, owned, engine), exact_sums(problem, owned))


def test_pairings_of_like_fields_share_a_group_unless_they_have_randoms():
    problem, _ = prepare(*lenses_and_sources(), **RANGE)
    groups = group_pairings(problem.pairings, problem.field_pairs)
    assert sorted(n for group in groups for n in group.pairings) == list(
        range(len(problem.pairings))
    )
    sizes = sorted((len(group.firsts), len(group.seconds), group.is_symmetric) for group in groups)
    assert sizes == [(1, 1, False), (1, 1, True), (1, 1, True), (2, 2, False), (2, 2, True)]
