"""HEALPix maps as catalogues. They are written, and turned, by healpy."""

import brute
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from support import assert_close, assert_matches_brute, cap, launch, save

from lstpf_mpi import Catalog, InputError, correlate, load

NSIDE = 16
RANGE = {"min_sep": 5, "max_sep": 40, "nbins": 3, "sep_units": "deg"}
RA, DEC = healpy.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
MAPS = np.random.default_rng(0).normal(size=(3, len(RA)))
POLARISED = "g1=Q_POLARISATION,g2=U_POLARISATION"


def write(maps, name="map.fits", *, nest=False, coord="C", **options):
    maps = healpy.reorder(maps, r2n=True) if nest else maps
    healpy.write_map(name, maps, nest, float, coord=coord, overwrite=True, **options)
    return name


def pixels(is_seen, **columns):
    return {name: x[is_seen] for name, x in {"ra": RA, "dec": DEC, **columns}.items()}


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("partial", [False, True])
def test_a_scalar_with_a_weight_map(nest, partial, folder):
    weights = np.where(RA < 200, MAPS[1] ** 2, healpy.UNSEEN) * (RA > 20)
    write(np.where(DEC > 20, MAPS[0], healpy.UNSEEN), nest=nest, partial=partial)
    write(weights, "weights.fits", nest=partial, partial=nest)
    result = correlate(Catalog("map.fits", weight_map="weights.fits"), patches=1, **RANGE)
    table = pixels((DEC > 20) & (weights > 0), k=MAPS[0], w=weights)
    assert_matches_brute(result, brute.Pairs(table, **RANGE))
    assert not result.metadata["warnings"]


@pytest.mark.parametrize("convention", [None, "COSMO", "IAU"])
def test_pure_e_modes_are_tangential_around_their_peak(convention, folder):
    """A peak of E has polarisation around it, as a peak of mass has shear."""
    lmax, peak = 2 * NSIDE, healpy.ang2vec(70, 35, lonlat=True)
    blob = np.exp(
        -np.sum((np.transpose(healpy.pix2vec(NSIDE, range(len(RA)))) - peak) ** 2, 1) * 20
    )
    e = healpy.map2alm(blob, lmax)
    maps = healpy.alm2map([0 * e, e, 0 * e], NSIDE, pol=True)
    maps[2] *= -1 if convention == "IAU" else 1
    write(maps, extra_header=[("POLCCONV", convention)] * bool(convention))
    centre = {"ra": [70.0], "dec": [35.0]}
    result = correlate(centre, Catalog("map.fits", columns=POLARISED), patches=1, **RANGE)
    tangential, cross = result.value.reshape(2, -1)
    assert tangential[1:].min() > 0.02
    assert np.abs(cross).max() < 1e-3 * tangential.max()


@pytest.mark.parametrize("system, frame", [("G", "galactic"), ("E", "barycentricmeanecliptic")])
def test_a_map_is_turned_to_meet_a_catalogue(system, frame, folder):
    write(MAPS, coord=system)
    galaxies = cap(200, 1)
    turned = SkyCoord(galaxies["ra"], galaxies["dec"], unit="deg").transform_to(frame).spherical
    lenses = {"ra": turned.lon.deg, "dec": turned.lat.deg, "w": galaxies["w"]}
    table = pixels(slice(None), g1=-MAPS[1], g2=MAPS[2])
    counts = {role: galaxies[role] for role in lenses}
    for first in (counts, Catalog(lenses, coordinates={"G": "galactic", "E": "ecliptic"}[system])):
        result = correlate(first, Catalog("map.fits", columns=POLARISED), patches=3, **RANGE)
        assert_matches_brute(result, brute.Pairs(lenses, table, **RANGE), 1e-9)


def test_the_command_line(cli):
    write(MAPS, column_names=["I_STOKES", "Q", "HITS"], coord=None)
    save(cap(200, 1, roles=""), "galaxies.fits")
    flags = "--min-sep 5 --max-sep 40 --nbins 3 --sep-units deg -o xi.h5 --overwrite"
    assert "COORDSYS" not in cli(f"run map.fits --columns k=I_STOKES,w=HITS*HITS {flags}")
    expected = correlate(pixels(slice(None), k=MAPS[0], w=MAPS[2] ** 2), **RANGE)
    assert_close(load("xi.h5").value, expected.value)
    assert "no COORDSYS" in cli(f"run galaxies.fits map.fits --columns2 k=Q {flags}")
    assert "COORDSYS" not in cli(
        f"run map.fits galaxies.fits --columns k=Q --coordinates galactic {flags}"
    )
    assert "I_STOKES, Q, HITS" in cli(f"run map.fits {flags}", 2)


def test_refusals(folder):
    write(MAPS[0], coord="G"), write(MAPS[1], "other.fits", coord=None)
    write(np.ones(12 * 8**2), "coarse.fits"), write(MAPS[1] ** 2, "equatorial.fits")
    write(MAPS, "unknown.fits", extra_header=[("POLCCONV", "MINE")])
    galactic = Catalog({"GLON": RA, "GLAT": DEC}, columns="ra=GLON,dec=GLAT")
    for catalogs, message in (
        (["map.fits", "other.fits"], "states no coordinate system"),
        ([galactic, "map.fits"], "looks like a galactic longitude"),
        ([Catalog("map.fits", weight_map="coarse.fits")], "NSIDE 8, not 16"),
        ([Catalog("map.fits", weight_map="equatorial.fits")], "equatorial, not galactic"),
        ([Catalog("map.fits", columns="k=T,w=T", weight_map="other.fits")], "both w and"),
        ([Catalog(cap(10, 0), weight_map="other.fits")], "is for HEALPix maps"),
        ([Catalog("unknown.fits", columns=POLARISED)], "COSMO or IAU"),
        ([Catalog(cap(10, 0), columns="k=g1")], "needs ra and dec"),
    ):
        with pytest.raises(InputError, match=message):
            correlate(*catalogs, **RANGE)


@pytest.mark.mpi
def test_ranks_share_the_pixels(folder):
    write(MAPS[0], nest=True, coord="G"), write(MAPS[1] ** 2, "w.fits", coord="G")
    launch("run map.fits --weight-map w.fits --nodes 5,10,20 --sep-units deg -o xi.h5", 2)
    alone = correlate(
        pixels(slice(None), k=MAPS[0], w=MAPS[1] ** 2), nodes=[5, 10, 20], sep_units="deg"
    )
    assert_close(load("xi.h5").value, alone.value, 1e-9)
