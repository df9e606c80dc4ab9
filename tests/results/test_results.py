"""The result object, its file, and the commands that read it."""

import dataclasses
import io
import json
import shutil

import brute
import h5py
import numpy as np
import pytest
from support import RANGE, RANGE_FLAGS, REFERENCE, ROOT, assert_close, save, sky

import lstpf_mpi
from lstpf_mpi import InputError, correlate, load, read_config
from lstpf_mpi.parallel.report import Reporter

STORED = ROOT / "tests" / "stored"


def test_the_file_is_readable_with_h5py_alone(folder):
    result = correlate(sky(), basis="cubic", output="out.h5", **RANGE)
    pairs = brute.Pairs(sky(), basis="cubic", **RANGE)
    with h5py.File("out.h5") as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["configuration"])["max_sep"] == 150
        assert json.loads(file.attrs["inputs"])[0]["fingerprint"] and "pairs" in json.loads(
            file.attrs["timings"]
        )
        assert json.loads(file.attrs["versions"])["lstpf_mpi"] == lstpf_mpi.__version__
        assert list(file["data/statistic"].asstr()[::7]) == ["xi_plus", "xi_minus", "xi_minus_imag"]
        assert_close(file["data/sep"][()], np.tile(np.geomspace(5, 150, 7), 3))
        assert_close(file["data/value"][()], result.value)
        assert_close(
            file["covariance/shot"][()], np.kron(np.eye(3), pairs.shot_covariance()), 1e-10
        )
        assert_close(
            file["covariance/jackknife"][()],
            63 * np.cov(file["samples/jackknife"][()].T, bias=True),
        )
        assert_close(file["correlations/0/A"][()], pairs.normal_matrix(pairs.w))
        assert_close(file["correlations/0/b"][1], pairs.X.T @ (pairs.w * pairs.y["xi_minus"]))


def test_one_patch_means_no_jackknife(folder):
    result = correlate(sky(), patches=1, output="out.h5", **RANGE)
    with h5py.File("out.h5") as file:
        assert list(file["covariance"]) == ["shot"]
    assert_close(result.error(), result.error("shot"))
    with pytest.raises(InputError, match="only one patch"):
        result.covariance("jackknife")


def test_results_are_immutable():
    result = correlate(sky(), **RANGE)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = None
    for array in (
        result.value,
        result.sep,
        result.edges,
        result.jackknife_samples,
        result.patch_centers,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    result.metadata["configuration"]["nbins"] = 0
    assert result.metadata["configuration"]["nbins"] == 6


def test_patches_are_even_and_can_be_reused(folder):
    table = sky(20_000, roles="k")
    table["w"] *= 1 + 2 * (table["ra"] > 40)
    options = {"min_sep": 1, "max_sep": 5, "nbins": 2}
    result = correlate(table, patches=30, output="out.h5", **options)
    with h5py.File("out.h5") as file:
        weights = file["correlations/0/patch_weights"][0, 1]
    assert weights.max() < 1.2 * weights.mean() and weights.min() > 0.8 * weights.mean()
    assert_close(
        correlate(table, patch_centers="out.h5", **options).covariance(), result.covariance()
    )


def test_files_of_format_1_still_open_whole(folder):
    """The stored files were written by the first release, and must never be regenerated."""
    shutil.copytree(STORED / "format-1", folder, dirs_exist_ok=True)
    for name in ("sky_a.txt", "sky_b.txt"):
        shutil.copy(REFERENCE / name, folder)
    stored, config = load("result.h5"), read_config("survey.toml")
    resumed = correlate(
        **config | {"checkpoint": "half.checkpoint", "resume": True, "output": None}
    )
    fresh = correlate(**config | {"output": None})
    assert (
        0 < resumed.metadata["ranks"][0]["evaluations"] < fresh.metadata["ranks"][0]["evaluations"]
    )
    for result in (stored, resumed):
        assert result._solution.correlations == fresh._solution.correlations
        assert result.metadata["calibration"].keys() == {"source_1", "source_2"}
        assert_close(result.value, fresh.value)
        assert_close(
            result.resolve(basis="bin").covariance(), fresh.resolve(basis="bin").covariance()
        )
        assert_close(result.covariance("shot"), fresh.covariance("shot"))
        assert_close(result._solution.measurement.nz["source_2"], [[0.1, 0], [0.5, 1], [0.9, 2]])


def test_newer_formats_are_refused(folder):
    correlate(sky(), output="out.h5", **RANGE)
    with h5py.File("out.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="newer lstpf_mpi"):
        load("out.h5")


def printed(output):
    return np.array(
        [line.split() for line in output.splitlines() if line.strip()[:1].isdigit()], float
    )


def test_replaced_values_reach_the_file(folder):
    result = correlate(sky(), **RANGE)
    dataclasses.replace(result, value=2 * result.value).save("blinded.h5")
    assert_close(load("blinded.h5").value, 2 * result.value)


def test_show_and_solve(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")  # so that each table is one block
    cli(f"run {save(sky(), 'a.fits')} -o out.h5 {RANGE_FLAGS}")
    result = load("out.h5")
    table = printed(cli("show out.h5 --errors shot"))
    assert_close(table[:, 1::2].T.ravel(), result.value, 1e-5)
    assert_close(table[:, 2::2].T.ravel(), result.error("shot"), 1e-2)
    assert_close(printed(cli("show out.h5 --binned"))[:, 2], result.binned()["npairs"][:6])
    assert_close(
        printed(cli("show out.h5 --at 7,20"))[:, 3], result.curve([7, 20], "xi_minus")[0], 1e-5
    )
    save({"sep": np.geomspace(1, 200, 50), "xi_plus": 1 / np.geomspace(1, 200, 50)}, "theory.txt")
    assert_close(
        printed(cli("show out.h5 --theory theory.txt"))[:, 3],
        result.predict(lambda sep: 1 / sep)[:7],
        1e-4,
    )
    assert json.loads(cli("show out.h5 --metadata")) == result.metadata
    cli("solve out.h5 -o bins.h5 --basis bin --nbins 3")
    assert_close(load("bins.h5").value, correlate(sky(), basis="bin", **RANGE | {"nbins": 3}).value)


def test_dry_run_predicts_the_pairs_and_writes_nothing(cli, folder):
    output = cli(f"run {save(sky(8000), 'a.fits')} -o out.h5 {RANGE_FLAGS} --dry-run --ranks 8")
    report = {line[:16].strip(): line[17:] for line in output.splitlines()}
    assert report["ranks"] == "8" and "MB" in report["memory per rank"]
    assert float(report["pairs"]) == pytest.approx(
        correlate("a.fits", **RANGE).binned()["npairs"][:6].sum(), rel=0.1
    )
    assert [path.name for path in folder.iterdir()] == ["a.fits"]


def test_a_long_exact_run_suggests_the_tree(cli):
    output = cli(f"run {save(sky(600_000), 'a.fits')} {RANGE_FLAGS} --dry-run")
    assert "--tolerance 0.1 would take about" in output


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress(is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    report = Reporter(stream)
    for second in range(1, 26):
        report.progress(second / 100, second)
    output = stream.getvalue()
    assert "20 s elapsed, ETA 80 s" in output
    assert (output.count("\r"), output.count("\n")) == ((25, 0) if is_terminal else (0, 2))
