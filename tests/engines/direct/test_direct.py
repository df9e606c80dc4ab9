"""The direct sums alone, against exact summation."""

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


@pytest.mark.parametrize("case", ["bins", "plane", "spins", "twins"])
def test_rings_keep_their_share_of_the_tolerance(case):
    problem, owned = prepare(*CASES[case](), **RANGE | {"basis": "bin", "max_sep": 30, "nbins": 9})
    problem = replace(problem, texture=Texture.of_noise(len(problem.fields)))
    engine, exact = (
        DirectEngine(problem, Band(0, 9), True, DirectCosts(problem)),
        exact_sums(problem, owned),
    )
    by_rings = summed(problem, owned, engine)
    engine.charts = engine.charts._replace(distant=np.inf)
    by_pairs = summed(problem, owned, engine)
    assert not np.allclose(by_rings[0], by_pairs[0], rtol=1e-5, atol=0)
    errors = dict(errors_in_sigma(problem, by_rings, exact))
    assert set(errors) == {name for x in problem.pairings for name in x.value_channels}
    for name, of_patches in errors.items():
        assert np.abs(of_patches.sum(axis=0).swapaxes(0, 2) @ [1, 0.5]).max() < 0.05, name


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
