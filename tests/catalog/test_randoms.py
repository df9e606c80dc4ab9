"""Randoms follow their data: each run equals one on randoms that were prepared by hand."""

import numpy as np
import pytest
from astropy.table import Table
from support import RANGE, RANGE_FLAGS, assert_close, rows, save, sky

from lstpf_mpi import Catalog, correlate, load

DATA, RANDOMS = sky(600, roles=""), sky(1500, 1, roles="")


def positions(table):
    return {name: table[name] for name in ("ra", "dec")}


@pytest.fixture
def check(cli):
    def run(flags, data, randoms):
        output = cli(f"run {flags} -o w.h5 --overwrite --patches 1 {RANGE_FLAGS}")
        names = {name: name for name in randoms}
        by_hand = Catalog(data, randoms=Catalog(randoms, columns=names), random_where=[])
        assert_close(load("w.h5").value, correlate(by_hand, patches=1, **RANGE).value, 1e-9)
        return output

    return run


def test_their_own_weights_count(check):
    save(positions(DATA), "d.fits")
    save(positions(RANDOMS) | {"WEIGHT": RANDOMS["w"]}, "r.fits")
    assert "warning" not in check("d.fits --randoms r.fits", positions(DATA), RANDOMS)


def test_weights_left_out_of_the_data_are_left_out_of_the_randoms(check):
    save(DATA, "d.fits"), save(RANDOMS, "r.fits")
    check("d.fits --columns ra=ra,dec=dec --randoms r.fits", positions(DATA), positions(RANDOMS))


def test_an_expression_for_the_weights_carries_over_whole_or_warns(check):
    save(DATA | {"sys": DATA["w"]}, "d.fits")
    flags, data = "d.fits --columns ra=ra,dec=dec,w=w*sys", DATA | {"w": DATA["w"] ** 2}
    save(RANDOMS | {"sys": RANDOMS["w"]}, "r.fits")
    check(f"{flags} --randoms r.fits", data, RANDOMS | {"w": RANDOMS["w"] ** 2})
    save(RANDOMS, "r.fits")
    assert "--random-columns" in check(f"{flags} --randoms r.fits", data, RANDOMS)


@pytest.mark.parametrize("header", ["", "ra dec ebv"])
def test_a_numbered_weight_is_not_lent(check, header):
    np.savetxt("d.txt", np.c_[DATA["ra"], DATA["dec"], DATA["w"]])
    np.savetxt("r.txt", np.c_[RANDOMS["ra"], RANDOMS["dec"], RANDOMS["w"]], header=header)
    flags = "d.txt --columns ra=1,dec=2,w=3 --randoms r.txt"
    assert "--random-columns" in check(flags, DATA, positions(RANDOMS))
    assert "warning" not in check(f"{flags} --random-columns ra=1,dec=2,w=3", DATA, RANDOMS)


def test_named_positions_win_over_lent_numbers(check):
    np.savetxt("d.txt", np.c_[DATA["dec"], DATA["ra"]])
    save(positions(RANDOMS), "r.fits")
    flags = "d.txt --columns ra=2,dec=1 --where '$2 < 41' --randoms r.fits"
    check(flags, *(positions(rows(each, each["ra"] < 41)) for each in (DATA, RANDOMS)))


def test_each_cut_that_they_can_take_is_made_and_printed(check):
    save(DATA | {"mag": np.arange(600) % 3}, "d.fits"), save(RANDOMS, "r.fits")
    flags = "d.fits --randoms r.fits --where '(ra < 41 or dec > -29) and mag > 0'"
    data = rows(DATA, ((DATA["ra"] < 41) | (DATA["dec"] > -29)) & (np.arange(600) % 3 > 0))
    output = check(flags, data, rows(RANDOMS, (RANDOMS["ra"] < 41) | (RANDOMS["dec"] > -29)))
    assert "by 'ra < 41 or dec > -29'" in output and "not cut by 'mag > 0'" in output
    assert "warning" not in output
    assert load("w.h5").metadata["inputs"][1]["options"]["where"] == ["ra < 41 or dec > -29"]
    check(f"{flags} --random-where 'ra < 41.5'", data, rows(RANDOMS, RANDOMS["ra"] < 41.5))
    check(f"{flags} --random-where none", data, RANDOMS)


def test_a_cut_on_positions_in_other_units_is_not_made_in_silence(check):
    save(positions(DATA), "d.fits")
    radians = {name: np.radians(column) for name, column in positions(RANDOMS).items()}
    Table(radians, units={"ra": "rad", "dec": "rad"}).write("r.fits")
    data = positions(rows(DATA, DATA["ra"] < 41.9))
    flags = "d.fits --randoms r.fits --where 'ra < 41.9'"
    assert "give theirs with --random-where" in check(flags, data, positions(RANDOMS))


def test_messages_name_the_flag_that_is_missing(cli):
    for name in "abc":
        save(DATA, f"{name}.fits")
    assert "needs --randoms2" in cli(f"run a.fits b.fits --randoms c.fits -o w.h5 {RANGE_FLAGS}", 2)
    assert "glob in quotes" in cli(f"run a.fits b.fits c.fits -o w.h5 {RANGE_FLAGS}", 2)
    assert "no randoms" in cli(f"run a.fits --random-where 'w > 1' -o w.h5 {RANGE_FLAGS}", 2)
    assert "will be an HDF5 file" in cli(f"run a.fits --randoms b.fits -o w.txt {RANGE_FLAGS}")


@pytest.mark.parametrize(
    "text", ["file_name: a.fits\nnbins: 5\n", '{"file_name": "a.fits"}', 'ra_col = "RA"\n']
)
def test_a_config_of_treecorr_gets_a_pointer(cli, folder, text):
    (folder / "corr2.yaml").write_text(text)
    assert "docs/migrating.md" in cli("run --config corr2.yaml", 2)
