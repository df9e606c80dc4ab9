"""Responses, m and c against catalogues that numpy has calibrated."""

import numpy as np
import pytest
from support import RANGE, RANGE_FLAGS, assert_close, launch, rows, save, sky

from lstpf_mpi import Catalog, InputError, correlate, load

RANDOM = np.random.default_rng(0)
MEANS = {"R11": 0.7, "R12": 0.05, "R21": -0.03, "R22": 0.8, "c1": 0.02, "c2": -0.01, "m": 0.1}
TABLE = sky() | {name: RANDOM.normal(mean, 0.1, 400) for name, mean in MEANS.items()}
TABLE["zbin"] = np.arange(400) % 2


def by_hand(table, response, m=0.0, c=0.0, signs=(1, 1)):
    g = np.linalg.solve(response, np.array([table["g1"], table["g2"]]) - c) / (1 + m)
    return correlate(table | {"g1": signs[0] * g[0], "g2": signs[1] * g[1]}, **RANGE).value


def means(table, *names):
    return np.array([np.average(table[name], weights=table["w"]) for name in names])


@pytest.mark.parametrize(
    "flag, given, matrix",
    [
        ("R11=0.7,R22=0.8", {"R11": 0.7, "r22": 0.8}, np.diag([0.7, 0.8])),
        ("0.7,0.8", [0.7, 0.8], np.diag([0.7, 0.8])),
        ("0.7,0.1,0,0.8", [[0.7, 0.1], [0, 0.8]], [[0.7, 0.1], [0, 0.8]]),
        ("R11,R22", ["R11", "R22"], np.diag(means(TABLE, "R11", "R22"))),
        ("'(R11+R22)/2'", "(R11+R22)/2", np.eye(2) * means(TABLE, "R11", "R22").mean()),
    ],
)
def test_a_response_with_components_and_m(cli, flag, given, matrix):
    expected = by_hand(TABLE, matrix, m=0.02, signs=(1, -1))
    catalog = Catalog(TABLE, response=given, m=0.02, flip_g2=True)
    assert_close(correlate(catalog, **RANGE).value, expected)
    cli(f"run {save(TABLE, 'a.fits')} -o xi.h5 {RANGE_FLAGS} --response {flag} --m 0.02 --flip-g2")
    assert_close(load("xi.h5").value, expected)


@pytest.mark.mpi
def test_everything_from_columns_in_bins(folder):
    flags = "--bin-column zbin --response R11,R12,R21,R22 --m m --c c1,c2"
    launch(f"run {save(TABLE, 'a.fits')} -o xi.h5 {RANGE_FLAGS} {flags}", 2)
    result = load("xi.h5")
    for number in (0, 1):
        own, name = rows(TABLE, TABLE["zbin"] == number), f"catalog_{number + 1}"
        matrix = means(own, "R11", "R12", "R21", "R22").reshape(2, 2)
        expected = by_hand(own, matrix, means(own, "m"), np.array([own["c1"], own["c2"]]))
        assert_close(result.value[result.select(None, name, name)], expected)
        assert_close(result.metadata["calibration"][name]["response"], matrix)


def test_with_bins_a_list_has_a_number_for_each(cli):
    run = f"run {save(TABLE, 'a.fits')} -o xi.h5 --overwrite {RANGE_FLAGS} --bin-column zbin"
    cli(f"{run} --response 0.7,0.8")
    assert load("xi.h5").metadata["calibration"]["catalog_2"]["divisor"] == 0.8
    cli(f"{run} --response R11=0.7,0.8,R22=0.9")
    assert load("xi.h5").metadata["calibration"]["catalog_2"]["response"] == [[0.8, 0], [0, 0.9]]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"response": {"R11": 0.7}}, "elements are R11, R22"),
        ({"response": [[0.7, 0.8], [0.7, 0.8]], "bin_column": "zbin"}, "nearly diagonal"),
        ({"response": [0.7, 0.8], "columns": "ra=ra,dec=dec,k=g1"}, "no components"),
        ({"c": ["c1", 0.1]}, "finite numbers"),
        ({"c": ["c1", "c3"]}, "no column 'c3'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        correlate(Catalog(TABLE, **options), **RANGE)
