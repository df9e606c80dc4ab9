"""A pair exactly on an edge lies in the interval above."""

import numpy as np
import pytest

from lstpf_mpi import Catalog, correlate
from lstpf_mpi.model.geometry import GEOMETRIES
from lstpf_mpi.model.settings import Settings


def grid(side, axes):
    steps = np.indices((side,) * len(axes)).reshape(len(axes), -1)
    return steps, dict(zip(axes, steps, strict=True))


def whole_number_counts(steps, edges):
    squares = ((steps[:, :, None] - steps[:, None]) ** 2).sum(axis=0)
    slots = np.searchsorted(np.square(edges), squares.ravel(), side="right")
    return np.bincount(slots, minlength=len(edges) + 1)[1:-1] // 2


def counts(table, angle_units=None, **options):
    table = table | {"k": np.resize([1.0, -1.0], len(next(iter(table.values()))))}
    result = correlate(Catalog(table, angle_units=angle_units), basis="bin", patches=1, **options)
    assert result.metadata["method"] == ("tree" if options.get("tolerance") else "exact")
    return result.binned()["npairs"]


@pytest.mark.parametrize("geometry", ["plane", "sphere"])
@pytest.mark.parametrize("metric", ["arc", "chord"])
def test_round_edges_are_round(geometry, metric):
    for spacing, edges in (
        ("log", [1, 2, 4, 8, 16]),
        ("log", [0.001, 0.01, 0.1, 1, 10, 100, 1000]),
        ("log", [2.0**n for n in range(-10, 11)]),
        ("log", [0.5, 1.5, 4.5, 13.5]),
        ("linear", [n / 10 for n in range(31)]),
    ):
        settings = Settings(edges[0], edges[-1], len(edges) - 1, spacing=spacing, metric=metric)
        found = settings.intervals(GEOMETRIES[geometry]).edges.tolist()
        # Even steps in the chord are not even in the angle.
        assert (found == edges) == ((geometry, metric) != ("sphere", "chord"))


def test_other_edges_keep_the_digits_that_checkpoints_name():
    random = np.random.default_rng(0)
    for low, high in np.sort(10 ** random.uniform(-3, 3, (50, 2))):
        found = Settings(low, high, 200).intervals(GEOMETRIES["plane"]).edges
        released = np.exp(np.linspace(np.log(low / high), 0, 201)) * high
        assert [f"{x:.12g}" for x in found[1:]] == [f"{x:.12g}" for x in released[1:]]


@pytest.mark.parametrize("axes, side", [("xy", 30), ("xyz", 10)])
def test_pixels_on_log_edges(axes, side):
    steps, table = grid(side, axes)
    expected = whole_number_counts(steps, [1, 2, 4, 8, 16])
    np.testing.assert_array_equal(counts(table, min_sep=1, max_sep=16, nbins=4), expected)


@pytest.mark.parametrize("axes, side", [("xy", 30), ("xyz", 10)])
@pytest.mark.parametrize("origin", [0, 731.3])
def test_pixels_whose_positions_are_rounded(axes, side, origin):
    steps, table = grid(side, axes)
    table = {axis: origin + 0.1 * column for axis, column in table.items()}
    found = counts(table, min_sep=0.1, max_sep=1.6, nbins=4)
    np.testing.assert_array_equal(found, whole_number_counts(steps, [1, 2, 4, 8, 16]))


@pytest.mark.parametrize("tolerance", [None, 0.1])
@pytest.mark.parametrize("last", [5, 25])
def test_rounded_pixels_on_linear_edges(monkeypatch, tolerance, last):
    monkeypatch.setenv("LSTPF_ENGINE", "tree")
    steps, table = grid(24, "xy")
    table = {axis: 0.1 * column for axis, column in table.items()}
    options = {"min_sep": 0.1, "max_sep": last / 10, "nbins": last - 1, "spacing": "linear"}
    found = counts(table, tolerance=tolerance, **options)
    np.testing.assert_allclose(found, whole_number_counts(steps, range(1, last + 1)), atol=0.5)


def test_pixels_in_degrees_with_edges_in_arcminutes():
    steps, table = grid(30, "xy")
    table = {axis: column / 60 for axis, column in table.items()}
    found = counts(table, "deg", min_sep=1, max_sep=16, nbins=4)
    np.testing.assert_array_equal(found, whole_number_counts(steps, [1, 2, 4, 8, 16]))


@pytest.mark.parametrize("units, step", [("deg", 1), ("arcmin", 1 / 60), ("arcsec", 1 / 3600)])
def test_points_along_the_equator_and_a_meridian(units, step):
    steps = np.arange(60)
    expected = whole_number_counts(steps[None], [1, 2, 4, 8, 16])
    for ra, dec in ((290 + step * steps, 0 * steps), (0 * steps + 33.3, step * steps - 41)):
        found = counts({"ra": ra, "dec": dec}, min_sep=1, max_sep=16, nbins=4, sep_units=units)
        np.testing.assert_array_equal(found, expected)
