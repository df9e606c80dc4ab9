"""The kernel against brute force, over its variants and degenerate input."""

import brute
import numpy as np
import pytest
from support import (
    RANGE,
    RANGE_FLAGS,
    ROOT,
    assert_close,
    assert_matches_brute,
    cap,
    flat,
    joined,
    launch,
    rows,
    save,
    sky,
)

from lstpf_mpi import Catalog, correlate, load


def check(first, second=None, *, spin=2, spin2=2, patches=5, tolerance=1e-10, **options):
    catalogs = [
        Catalog(table, spin=s if "g1" in table else None)
        for table, s in ((first, spin), (second, spin2))
        if table
    ]
    result = correlate(*catalogs, patches=patches, **options)
    assert_matches_brute(
        result, brute.Pairs(first, second, spin=spin, spin2=spin2, **options), tolerance
    )
    return result


@pytest.mark.parametrize("basis", ["bin", "linear", "cubic"])
@pytest.mark.parametrize("roles", ["g1 g2", "k"])
def test_bases(basis, roles):
    check(sky(roles=roles), basis=basis, **RANGE)


@pytest.mark.parametrize("spacing, metric", [("linear", "arc"), ("log", "chord")])
def test_spacing_and_metric(spacing, metric):
    check(sky(), spacing=spacing, metric=metric, **RANGE)


@pytest.mark.parametrize("spin, spin2", [(0, 0), (0, 2), (3, 0), (1, 2), (2, 2), (4, 5)])
def test_cross_spins_with_different_footprints(spin, spin2):
    check(sky(200), sky(300, 1, ra=41.5, side=2), spin=spin, spin2=spin2, **RANGE)


@pytest.mark.parametrize("roles, spin", [("k", 2), ("", 2), ("k", 1), ("k", 0)])
def test_scalar_times_spin(roles, spin):
    result = check(sky(200, roles=roles), sky(300, 1), spin2=spin, **RANGE)
    swapped = correlate(Catalog(sky(300, 1), spin=spin), sky(200, roles=roles), **RANGE)
    assert_close(swapped.value, result.value)
    assert set(swapped.tracer1) == {"catalog2"}


def test_plane_and_space():
    check(flat(), **RANGE)
    check(flat(200, roles="k"), flat(200, 1), spin2=3, **RANGE)
    check(flat(roles="k", axes="xyz", side=100), **RANGE)
    check(flat(axes="xyz", side=100), spin=0, **RANGE)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_flat_units_do_not_matter(scale):
    table = flat()
    scaled = table | {"x": table["x"] * scale, "y": table["y"] * scale, "w": table["w"] * scale}
    result = correlate(scaled, min_sep=5 * scale, max_sep=150 * scale, nbins=6)
    assert_close(result.value, correlate(table, **RANGE).value)


def test_a_flat_sky_in_angles():
    table = flat()
    degrees = Catalog(table | {"x": table["x"] / 60, "y": table["y"] / 60}, angle_units="deg")
    result = correlate(degrees, **RANGE)
    assert result.sep_units == "arcmin"
    assert_close(result.value, correlate(table, **RANGE).value)


def test_whole_sphere_up_to_the_antipode():
    check(cap(400, 2), min_sep=10, max_sep=180, nbins=5, sep_units="deg")
    clumps = joined(sky(100, side=1), sky(100, 1, ra=220, dec=30, side=1))
    result = correlate(clumps, nodes=[0.1, 2, 178, 180], sep_units="deg", basis="bin")
    for rows_of, nodes in ((0, [0.1, 2]), (2, [178, 180])):
        expected = brute.Pairs(clumps, nodes=nodes, sep_units="deg", basis="bin").estimate()
        assert_close(result.value[rows_of::3], np.concatenate(list(expected.values())), 1e-10)


def test_exact_antipodes_are_outside_the_range():
    table = cap(60, 3)
    mirrored = joined(table, table | {"ra": table["ra"] + 180, "dec": -table["dec"]})
    result = correlate(mirrored, nodes=[1e-3, 180], sep_units="deg", basis="bin")
    assert result.binned()["npairs"][0] == 120 * 119 / 2 - 60
    assert np.isfinite(correlate(mirrored, **RANGE | {"max_sep": 590}, basis="bin").value[5])


def test_points_on_and_around_the_pole():
    table = cap(300, 4, radius=2)
    table["dec"][:2] = 90
    check(table, **RANGE)


@pytest.mark.parametrize("size", [2, 3, 7, 8, 9, 16, 17, 65])
def test_sizes_around_a_block(size):
    check(sky(size, side=1), nodes=[0.01, 200], basis="bin", patches=1)


@pytest.mark.parametrize(
    "nodes",
    [
        np.geomspace(30, 120, 301),
        np.sort(np.r_[30, 120, 30 + 90 * (np.arange(1, 200) / 200) ** 1.3]),
    ],
)
def test_many_intervals(nodes):
    check(sky(500), nodes=nodes)


def test_zero_separation_is_never_counted():
    table = sky(200)
    doubled = joined(table, table | {"g1": table["g2"]})
    for nbins in (3, 100):
        result = check(
            doubled, min_sep=0, max_sep=200, nbins=nbins, spacing="linear", basis="linear"
        )
        assert result.binned()["npairs"][:nbins].sum() == len(
            brute.Pairs(doubled, nodes=[1e-9, 200]).i
        )


@pytest.mark.parametrize("nbins", [4, 40])
def test_edges_are_closed_below_and_open_above(nbins):
    x = np.arange(50.0)
    line = {"x": x, "y": 0 * x, "k": np.ones(50)}
    result = correlate(line, min_sep=1, max_sep=41, nbins=nbins, spacing="linear", basis="bin")
    expected = (50 - np.arange(1, 41)).reshape(nbins, -1).sum(axis=1)
    np.testing.assert_array_equal(result.binned()["npairs"], expected)


def test_pairs_a_tenth_of_an_arcsecond_apart():
    # Positions are held to 1e-16 rad, which is 2e-10 of such a separation.
    check(
        sky(300, side=1 / 3600),
        min_sep=0.05,
        max_sep=0.6,
        nbins=4,
        sep_units="arcsec",
        tolerance=1e-7,
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_settings(seed):
    random = np.random.default_rng(seed)
    side = 10 ** random.uniform(-1.5, 0.9)
    table = sky(
        random.integers(150, 400),
        seed,
        ra=random.uniform(-360, 360),
        dec=random.uniform(-85, 85),
        side=side,
    )
    options = {
        "min_sep": 5 * side,
        "max_sep": random.uniform(15, 30) * side,
        "nbins": int(random.integers(3, 15)),
    }
    result = check(table, patches=int(random.integers(1, 30)), tolerance=1e-9, **options)
    shuffled = correlate(
        rows(table, random.permutation(len(table["ra"]))),
        patches=len(result.patch_centers),
        **options,
    )
    assert_close(shuffled.covariance(), result.covariance())


@pytest.mark.slow
@pytest.mark.parametrize("cpu, bits", [("haswell", 256), ("x86-64", 128)])
def test_narrower_vectors(folder, cpu, bits):
    from lstpf_mpi.compiler.jit import cpu as this_cpu

    if "avx2" not in this_cpu()[1]:
        pytest.skip("this CPU cannot run code for the others")
    features = "+avx,+avx2,+fma" if cpu == "haswell" else ""
    variables = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    assert f"{bits} bits ({cpu})" in launch("doctor", **variables)
    launch(f"run {save(sky(), 'a.fits')} -o out.h5 {RANGE_FLAGS}", **variables)
    assert_matches_brute(load("out.h5"), brute.Pairs(sky(), **RANGE))
    shuffles = ["-m", "pytest", "-q", "-p", "no:cacheprovider", str(ROOT / "tests" / "compiler")]
    assert "8 passed" in launch(shuffles, **variables)
    if bits == 256:  # the tree's kernels have code of their own for all but AVX-512
        table = sky(20_000, side=2)
        table = joined(table, rows(table, slice(50)))
        flags = "--min-sep 3 --max-sep 60 --nbins 5 --patches 1 --tolerance 0.2"
        launch(f"run {save(table, 'b.fits')} -o tree.h5 {flags}", **variables)
        here = correlate(table, min_sep=3, max_sep=60, nbins=5, patches=1, tolerance=0.2)
        assert here.metadata["method"] == "tree"
        assert np.abs((load("tree.h5").value - here.value) / here.error("shot")).max() < 0.01
        # So have the direct sums and the rim.
        folders = [str(ROOT / "tests" / "engines" / name) for name in ("direct", "rim")]
        options = [
            "-q",
            "-k",
            "bins or (twins and rings) or (bunches and clumpy)",
            "-p",
            "no:cacheprovider",
        ]
        assert "8 passed" in launch(["-m", "pytest", *options, *folders], **variables)
