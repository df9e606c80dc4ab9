"""Each option does the same, and something, as a flag, a config key and a Python argument."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import RANGE, RANGE_FLAGS, assert_close, rows, save, sky

from lstpf_mpi import Catalog, InputError, correlate, load, read_config

RANDOM = np.random.default_rng(9)
TABLE = sky(500, roles="g1 g2 k") | {
    "zb": RANDOM.uniform(0, 1, 500),
    "bias": RANDOM.uniform(0, 0.2, 500),
    "tomo": np.arange(500.0) % 3 - 1,
}
TABLE["g1"] += 0.05
BASE = RANGE | {"patches": 4}


def shear(change):
    changed = change(TABLE["g1"] + 1j * TABLE["g2"])
    return TABLE | {"g1": changed.real, "g2": changed.imag}


def mean(column):
    return np.average(column, weights=TABLE["w"])


# Catalogue options, with the plain table that each should be equivalent to.
CATALOG_OPTIONS = [
    ({"columns": "ra=ra,dec=dec,k=k"}, {name: TABLE[name] for name in ("ra", "dec", "k")}),
    ({"flip_g1": True}, shear(lambda g: -g.conj())),
    ({"flip_g2": True, "c": [0.01, 0.02]}, shear(lambda g: (g - 0.01 - 0.02j).conj())),
    ({"c": "mean"}, shear(lambda g: g - mean(g))),
    ({"subtract_mean": True}, shear(lambda g: g - mean(g))),
    ({"m": 0.1}, shear(lambda g: g / 1.1)),
    ({"m": "bias"}, shear(lambda g: g / (1 + mean(TABLE["bias"])))),
    ({"response": 0.8}, shear(lambda g: g / 0.8)),
    ({"response": "bias"}, shear(lambda g: g / mean(TABLE["bias"]))),
    (
        {"where": "0.2 < zb <= 0.9 and TOMO != 0"},
        rows(TABLE, (TABLE["zb"] > 0.2) & (TABLE["zb"] <= 0.9) & (TABLE["tomo"] != 0)),
    ),
    (
        {"bin_column": "zb", "bin_edges": [0.3, 0.8]},
        rows(TABLE, (TABLE["zb"] >= 0.3) & (TABLE["zb"] < 0.8)),
    ),
    ({"bin_column": "tomo", "bin_values": [-1]}, rows(TABLE, TABLE["tomo"] == -1)),
    ({"angle_units": "hour"}, TABLE | {"ra": TABLE["ra"] * 15}),
    ({"spin": 1}, None),
    ({"randoms": "randoms.fits"}, None),
]
RUN_OPTIONS = [
    {"min_sep": 7},
    {"max_sep": 99},
    {"nbins": 4},
    {"sep_units": "deg", "min_sep": 0.2, "max_sep": 2},
    {"basis": "cubic"},
    {"spacing": "linear"},
    {"metric": "chord"},
    {"patches": 5},
    {"jackknife": "mean"},
]


def as_flags(options):
    def text(value):
        return ",".join(map(str, value)) if isinstance(value, list) else value

    return " ".join(
        f"--{key.replace('_', '-')}" + ("" if value is True else f"='{text(value)}'")
        for key, value in options.items()
    )


def as_toml(options):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())


def every_way(cli, catalog_options, run_options):
    save(TABLE, "a.fits"), save(sky(900, 1, roles=""), "randoms.fits")
    Path("set.toml").write_text(
        f"{as_toml(BASE | run_options)}[tracers.t]\nfiles = 'a.fits'\n{as_toml(catalog_options)}"
    )
    Path("plain.toml").write_text(f"{as_toml(BASE)}[tracers.t]\nfiles = 'a.fits'\n")
    cli(f"run a.fits -o flags.h5 {as_flags(BASE | run_options | catalog_options)}")
    cli("run --config set.toml -o config.h5")
    cli(f"run --config plain.toml -o override.h5 {as_flags(run_options | catalog_options)}")
    python = correlate(Catalog(TABLE, **catalog_options), **BASE | run_options)
    for other in (
        *map(load, ("flags.h5", "config.h5", "override.h5")),
        correlate(**read_config("set.toml")),
    ):
        assert_close(other.value, python.value)
        assert_close(other.covariance(), python.covariance())
    plain = correlate(TABLE, **BASE).error()
    assert plain.shape != python.value.shape or not np.allclose(
        python.error(), plain, rtol=1e-7, atol=0
    )
    return python


@pytest.mark.parametrize(
    "options, equivalent", CATALOG_OPTIONS, ids=[" ".join(case[0]) for case in CATALOG_OPTIONS]
)
def test_catalog_options(cli, options, equivalent):
    result = every_way(cli, options, {})
    if equivalent:
        assert_close(result.value, correlate(equivalent, **BASE).value, 1e-10)


@pytest.mark.parametrize("options", RUN_OPTIONS, ids=" ".join)
def test_run_options(cli, options):
    every_way(cli, {}, options)


def test_calibration_is_per_bin_and_stored(cli):
    cli(
        f"run {save(TABLE, 'a.fits')} -o out.h5 {RANGE_FLAGS} --name s --bin-column tomo --c "
        "mean --m 0.1,0.2"
    )
    result = load("out.h5")
    for number, divisor in ((1, 1.1), (2, 1.2)):
        own = rows(TABLE, TABLE["tomo"] == number - 1)
        c = [np.average(own[name], weights=own["w"]) for name in ("g1", "g2")]
        applied = result.metadata["calibration"][f"s_{number}"]
        assert_close([*applied["c"], applied["divisor"]], [*c, divisor])
        expected = correlate(Catalog(own, c=c, response=divisor), **RANGE)
        assert_close(
            result.value[result.select(None, f"s_{number}", f"s_{number}")], expected.value
        )


def test_flags_reach_the_catalogue_that_they_suit(cli):
    lenses, randoms = sky(200, 1, roles=""), sky(400, 2, roles="")
    save(TABLE, "s.fits"), save(lenses, "l.fits"), save(randoms, "r.fits")
    expected = correlate(
        Catalog(lenses, randoms=randoms), Catalog(TABLE, flip_g2=True, m=0.1), **RANGE
    )
    for files in ("l.fits s.fits", "s.fits l.fits"):
        cli(f"run {files} -o out.h5 --overwrite {RANGE_FLAGS} --randoms r.fits --flip-g2 --m 0.1")
        assert_close(load("out.h5").value, expected.value)
    columns, second = "ra=ra,dec=dec,g1=k,g2=g2", "--where2 'zb>0.5' --flip-g1-2 --spin2 3"
    cli(f"run s.fits s.fits -o two.h5 {RANGE_FLAGS} --columns {columns} --spin 1 {second}")
    expected = correlate(
        Catalog(TABLE, columns=columns, spin=1),
        Catalog(TABLE, columns=columns, where="zb>0.5", flip_g1=True, spin=3),
        **RANGE,
    )
    assert_close(load("two.h5").value, expected.value)


def test_a_survey_is_its_pairs_run_one_by_one(folder, monkeypatch):
    lenses, randoms = (
        sky(size, size, roles="") | {"zb": np.linspace(0, 1, size)} for size in (300, 700)
    )
    (folder / "in [1]").mkdir()
    for name, table in (("s", TABLE), ("l", lenses), ("r", randoms)):
        save(table, f"in [1]/{name}.fits")
    config = f"""{as_toml(BASE)}
        pairs = [["source", "source"], ["source", "lens_2"], ["lens_1", "lens_1"]]
        [tracers.source]
        files = "s*.fits"
        bin_column = "tomo"
        [tracers.lens]
        files = ["l.fits"]
        bin_column = "zb"
        bin_edges = [0, 0.5, 2]
        randoms = {{ files = "r.fits", where = "w < 1.4" }}
    """
    Path("in [1]/survey.toml").write_bytes(config.replace("\n", "\r\n").encode("utf-16"))
    result = correlate(**read_config("in [1]/survey.toml"))
    assert list(dict.fromkeys(zip(result.tracer1, result.tracer2, strict=True))) == [
        ("source_1", "source_1"),
        ("source_1", "source_2"),
        ("source_2", "source_2"),
        ("lens_2", "source_1"),
        ("lens_2", "source_2"),
        ("lens_1", "lens_1"),
    ]
    far = Catalog(
        lenses, where="zb >= 0.5", randoms=Catalog(randoms, where="zb >= 0.5 and w < 1.4")
    )
    expected = correlate(
        far, Catalog(TABLE, where="tomo == 1"), patch_centers=result.patch_centers, **RANGE
    )
    assert_close(
        result.covariance(rows=result.select(None, "lens_2", "source_2")), expected.covariance()
    )


@pytest.mark.parametrize(
    "content, cause",
    [
        ("nbin = 3", "unknown key 'nbin'.*did you mean 'nbins'"),
        ("[tracers.a]\nfile = 'a'", r"unknown key 'file' in \[tracers.a\].*'files'"),
        ("[tracers.a]\nfiles = 'a'\nnbins = 3", "belongs at the top"),
        ("[tracers.a]\nfiles = 'a'\nflip_g1 = 'false'", "must be true or false"),
        ("[tracers.a]\nfiles = 'a'\nm = [0.1, 'x']", "finite numbers"),
        ("[tracers.a]\nspin = 2", "needs files"),
        ("\nmin_sep = 0,5", "line 2"),
    ],
)
def test_bad_configs(folder, content, cause):
    Path("a.toml").write_text(content)
    with pytest.raises(InputError, match=f"a.toml: .*{cause}"):
        read_config("a.toml")


def test_float32_columns_compare_as_typed():
    table = TABLE | {"zb": np.resize(np.float32([0.1, 0.3, 0.7]), 500)}
    used = correlate(Catalog(table, where="zb <= 0.3"), **RANGE).metadata["inputs"][0]["rows"]
    assert used["cut"] == 166
