"""Patches that would make the error bars wrong are put right, or draw a warning."""

import numpy as np
import pytest
from support import assert_close, flat, joined, public_data, rows, save, sky

from lstpf_mpi import Catalog, InputError, LstpfWarning, correlate

SMALL = {"min_sep": 1, "max_sep": 6, "nbins": 3, "basis": "bin"}
QUARTERS = np.array([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75], [0.75, 0.75]])


def notes(*catalogs, **options):
    """Return a run's warnings, but for the one that any run with a few patches has."""
    found = correlate(*catalogs, **SMALL | options).metadata["warnings"]
    return " ".join(note for note in found if "too few to invert" not in note)


def field(size, seed=0, roles="k"):
    return sky(size, seed, roles=roles, ra=31, dec=1, side=2)


def cells(table, across=4):
    column, row = ((x * across / 2).astype(int) for x in (table["ra"] - 30, table["dec"]))
    return column * across + row


def with_cells(table, names=None, across=4):
    numbers = cells(table, across)
    return table | {"patch": numbers if names is None else names[numbers]}


@pytest.mark.parametrize("across, remedy", [(10, 64), (8, 63)])
def test_numbers_that_start_again_in_each_tract(across, remedy):
    table = field(4000)
    column, row = np.divmod(cells(table, 3 * across), 3 * across)
    rubin = table | {"patch": column % across * across + row % across}
    for options in ({}, {"patches": across**2}):
        result = correlate(rubin, **SMALL | options)
        assert len(result.patch_centers) == across**2
        assert f"--patches {remedy} makes compact" in " ".join(result.metadata["warnings"])
    settled = correlate(rubin, patches=remedy, **SMALL)
    assert not settled.metadata["warnings"]
    assert_close(settled.covariance(), correlate(table, patches=remedy, **SMALL).covariance())


def test_compact_columns_pass_and_random_ones_do_not():
    table = field(3000)
    assert not notes(with_cells(table))
    assert not notes(table | {"patch": np.minimum(cells(table), 11)})
    assert not notes(table | {"patch": cells(table) // 4})
    assert "ignored" in notes(with_cells(table), patches=20)
    assert "not mark compact" in notes(table | {"patch": np.arange(3000) % 8})


@pytest.mark.parametrize("swapped", [[0, 15], [5, 6], list(range(16))])
def test_columns_must_agree_between_catalogues(swapped):
    names = np.arange(16)
    names[swapped] = np.roll(swapped, 1)
    data, randoms, sources = field(2000, 1, ""), field(6000, 2, ""), field(6000, 3)
    for own, is_wrong in ((None, False), (names, True)):
        contrast = Catalog(with_cells(data), randoms=with_cells(randoms, own))
        lenses = with_cells(rows(data, slice(300)), own)
        for found in (notes(contrast), notes(lenses, with_cells(sources))):
            assert "does not agree" in found if is_wrong else not found
    assert not notes(Catalog(with_cells(data), randoms=with_cells(randoms, names)), patches=64)


def test_footprints_may_differ_where_the_columns_agree():
    first, second = (with_cells(field(5000, seed), across=8) for seed in (1, 2))
    assert not notes(rows(first, first["ra"] < 31.3), rows(second, second["ra"] > 30.4))


@pytest.mark.parametrize("patches", [1, 64, 300])
def test_randoms_that_do_not_follow_the_data(patches):
    data, randoms = field(5000, 1, ""), field(10_000, 2, "")
    depth = np.random.default_rng(3).random(5000) < 0.2 + 0.4 * (data["ra"] - 30)
    for own, others, cause in (
        (rows(data, data["ra"] < 31), randoms, "randoms but no data"),
        (data, rows(randoms, randoms["dec"] < 1.5), "data but no randoms"),
        (data, randoms | {"w": (randoms["ra"] - 30) ** 2}, "far too many data"),
        (rows(data, depth), randoms, "do not seem to follow"),
    ):
        assert cause in notes(Catalog(own, randoms=others), patches=patches)
    assert not notes(Catalog(data, randoms=randoms), patches=patches)


@pytest.mark.parametrize("clusters", [30, 100, 500])
def test_clustering_is_no_mismatch(clusters):
    for seed in range(4):
        random = np.random.default_rng(seed)
        middles = random.uniform(0, 2, (clusters, 2))[random.integers(clusters, size=3000)]
        ra, dec = ((middles + random.normal(0, 0.04, middles.shape)) % 2).T
        data = joined({"ra": 30 + ra, "dec": dec, "w": np.ones(3000)}, field(1000, seed + 9, ""))
        assert not notes(Catalog(data, randoms=field(8000, 5, "")))


def test_2dflens_is_clean():
    folder = public_data("2dflens")
    data, randoms = (folder / f"2dflens_kidss_{name}.pqt" for name in ("data", "rand_5x"))
    for columns in ("ra=RA,dec=Dec,w=wei,patch=patch", "ra=RA,dec=Dec,w=wei"):
        catalog = Catalog(data, columns=columns, randoms=Catalog(randoms, columns=columns))
        assert not notes(catalog)


def test_centres_on_a_flat_sky(folder):
    from astropy import units
    from astropy.table import Table

    table = flat(1500, roles="k", side=1)
    degrees = SMALL | {"min_sep": 1 / 60, "max_sep": 6 / 60}
    plain = correlate(table, patch_centers=QUARTERS, output="plain.h5", **degrees)
    catalog = Catalog(table, angle_units="deg")
    earlier = correlate(catalog, patch_centers=QUARTERS, output="earlier.h5", **SMALL)
    assert_close(earlier.patch_centers[:, :2], 60 * QUARTERS)
    named = {"patch": np.arange(4), "x": QUARTERS[:, 0], "y": QUARTERS[:, 1]}
    Table(QUARTERS * 3600, names=["x", "y"], units=["arcsec"] * 2).write("stated.fits")
    for centres in (
        QUARTERS,
        QUARTERS * 3600 * units.arcsec,
        named,
        save(named, "centres.txt"),
        "stated.fits",
        "earlier.h5",
        "plain.h5",
        earlier.patch_centers,
        plain.patch_centers,
    ):
        for options in (SMALL, degrees | {"sep_units": "deg"}):
            result = correlate(catalog, patch_centers=centres, **options)
            assert_close(result.covariance(), plain.covariance(), 1e-9)
            assert "centres" not in " ".join(result.metadata["warnings"])
    with pytest.warns(LstpfWarning, match="read in arcmin"):
        result = correlate(catalog, patch_centers=60 * QUARTERS, **SMALL)
    assert_close(result.covariance(), plain.covariance(), 1e-9)


def test_centres_on_the_sphere(folder):
    from astropy.table import Table

    table, centres = field(1500), 2 * QUARTERS + [30, 0]
    expected = correlate(table, patch_centers=centres, **SMALL).covariance()
    radians = table | {name: np.radians(table[name]) for name in ("ra", "dec")}
    Table(np.radians(centres), names=["RA", "DEC"], units=["rad"] * 2).write("stated.fits")
    for catalog, given in (
        (table, "stated.fits"),
        (Catalog(radians, angle_units="rad"), np.radians(centres)),
        (Catalog(radians, angle_units="rad"), centres),
        (Catalog(table | {"ra": table["ra"] / 15}, angle_units="hour"), centres / [15, 1]),
        (Catalog(table | {"ra": table["ra"] / 15}, angle_units="hour"), centres),
    ):
        assert_close(correlate(catalog, patch_centers=given, **SMALL).covariance(), expected, 1e-8)
    assert not notes(table, patch_centers=centres)
    assert "4 of 4 patch centres are far" in notes(table, patch_centers=np.radians(centres))
    with pytest.raises(InputError, match="order of the columns"):
        notes(table, patch_centers=[[0, 120], [1, 121]])


@pytest.mark.parametrize("patches", [4, 64])
def test_one_lens_rests_on_a_few_patches(patches):
    lens, sources = {"ra": [30.6], "dec": [0.6]}, field(30_000)
    with pytest.warns(LstpfWarning, match="most of the weight.*use the shot noise"):
        result = correlate(lens, sources, patches=patches, **SMALL)
    with pytest.warns(LstpfWarning, match="most of the weight.*at bin 1 "):
        result.resolve(nbins=1)
    assert not notes(lens, sources, patches=1)
    assert not notes(field(70, 1, ""), sources, patches=patches)


@pytest.mark.parametrize("size", [100, 300, 1000])
def test_small_even_catalogues_do_not(size):
    for patches in (2, 3, 4, 8, 64):
        assert "of the weight" not in notes(field(size), patches=patches, max_sep=60, nbins=8)
