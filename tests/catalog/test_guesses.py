"""A guessed column that is implausible draws a warning, which naming the columns ends."""

import numpy as np
import pytest
from support import RANGE, assert_close, flat, sky

from lstpf_mpi import Catalog, InputError, correlate

RANDOM = np.random.default_rng(0)


def warnings_of(source, **options):
    return " ".join(correlate(Catalog(source, **options), patches=1, **RANGE).metadata["warnings"])


def unweighted(table):
    return {name: column for name, column in table.items() if name != "w"}


@pytest.mark.parametrize(
    "table, phrase, options",
    [
        (sky(roles="") | {"K": RANDOM.normal(12, 1, 400)}, "magnitude", "ra=ra,dec=dec,k=K"),
        (flat(roles="k") | {"z": RANDOM.uniform(0.2, 3, 400)}, "redshift", "x=x,y=y,z=z,k=k"),
        (
            unweighted(sky(roles="k")) | {"WEIGHT_FKP": np.ones(400)},
            "w=WEIGHT_FKP",
            "ra=ra,dec=dec,k=k",
        ),
        (sky() | {"g1": RANDOM.normal(0, 100, 400)}, "taken as shear", "ra=ra,dec=dec,g1=g1,g2=g2"),
    ],
)
def test_doubtful_columns(table, phrase, options):
    assert phrase in warnings_of(table) and "--columns" in warnings_of(table)
    assert phrase not in warnings_of(table, columns=options)


def test_positions_that_look_like_radians():
    table = sky() | {"ra": RANDOM.uniform(0, 2 * np.pi, 400), "dec": RANDOM.uniform(-1, 1, 400)}
    assert "--angle-units" in warnings_of(table)
    assert not warnings_of(table, angle_units="deg")


def test_failed_fits_warn_until_they_are_cut():
    table = sky()
    table["g1"][:4], table["g2"][4:8] = [25, 90, 160, -40], 1.4
    assert "beyond 10 in 4 rows, up to 160" in warnings_of(
        table, columns="ra=ra,dec=dec,g1=g1,g2=g2"
    )
    assert not warnings_of(table, where="abs(g1) < 2")


def test_ordinary_catalogues_draw_no_warning():
    box = flat(roles="k", axes="xyz", side=10.0)
    assert not correlate(box, min_sep=1, max_sep=3, nbins=2, patches=1).metadata["warnings"]
    for table in (sky(), sky(roles="k"), unweighted(sky()), sky(ra=1, dec=0, side=2), flat()):
        assert not warnings_of(table)


@pytest.mark.parametrize("column", [np.full(400, "3,1"), np.r_[np.zeros(398), -1, np.nan]])
def test_asking_for_patches_needs_no_readable_column(column):
    plain = correlate(sky(), patches=4, **RANGE)
    result = correlate(sky() | {"patch": column}, patches=4, **RANGE)
    assert_close(result.covariance(), plain.covariance())
    assert result.metadata["warnings"] == plain.metadata["warnings"]
    with pytest.raises(InputError, match="patch"):
        correlate(sky() | {"patch": column}, **RANGE)
