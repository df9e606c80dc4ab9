"""Nothing is lost to a signal, a kill or a full disk."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    RANGE,
    RANGE_FLAGS,
    REFERENCE,
    ROOT,
    assert_close,
    descendants,
    environment,
    finish,
    flat,
    kill,
    launch,
    save,
    sky,
    start,
)

from lstpf_mpi import Catalog, InputError, Interrupted, RunError, correlate, load, read_config
from lstpf_mpi.run.summation import Worker

SIZE = 30_000
COMMAND = f"run a.fits -o out.h5 {RANGE_FLAGS} --patches 16 --checkpoint-interval 0.05"


@pytest.fixture(scope="module")
def unbroken():
    return correlate(sky(SIZE), patches=16, **RANGE)


def assert_finished(unbroken):
    result = load("out.h5")
    assert_close(result.value, unbroken.value)
    assert_close(result.covariance(), unbroken.covariance())
    np.testing.assert_array_equal(result.binned()["npairs"], unbroken.binned()["npairs"])


def wait_for_file(process, name="out.h5.checkpoint"):
    deadline = time.monotonic() + 200
    while not Path(name).exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_killed_runs_resume_to_the_right_answer(folder, unbroken, seed):
    random = np.random.default_rng(seed)
    save(sky(SIZE), "a.fits")
    process = start(COMMAND, int(random.integers(1, 3)))
    if seed % 5:  # most kills should find some work done
        wait_for_file(process)
    time.sleep(random.uniform(0, 0.3 if seed % 5 else 5))
    kill(process)
    was_finished, saved_share = Path("out.h5").exists(), 0.0
    if Path("out.h5.checkpoint").exists():
        with np.load("out.h5.checkpoint") as saved:
            saved_share = saved["done"].mean()
    if seed % 4:
        correlate("a.fits", output="out.h5", resume=True, patches=16, **RANGE)
    else:
        launch(f"{COMMAND} --resume", 3)
    work = [
        sum(rank["evaluations"] for rank in each.metadata["ranks"])
        for each in (load("out.h5"), unbroken)
    ]
    if not was_finished:
        assert saved_share > 0 or not seed % 5
        assert (work[0] < work[1]) == (saved_share > 0)
    assert_finished(unbroken)


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_one_rank_saves_and_stops_all(folder, unbroken, number):
    save(sky(SIZE), "a.fits")
    process = start(COMMAND, 2)
    wait_for_file(process)
    os.kill(descendants(process.pid)[-1], number)
    assert finish(process, status=75).count("continue with --resume") == 1
    assert not Path("out.h5").exists()
    assert "--resume" in launch(COMMAND, status=2)
    assert "resuming from" in launch(f"{COMMAND} --resume")
    assert_finished(unbroken)
    assert (
        sum(rank["evaluations"] for rank in load("out.h5").metadata["ranks"])
        < unbroken.metadata["ranks"][0]["evaluations"]
    )
    assert sorted(path.name for path in folder.iterdir()) == ["a.fits", "out.h5"]


@pytest.mark.mpi
def test_sigterm_to_the_launcher_saves(folder):
    """Open MPI's mpirun kills the ranks soon after, and has an exit status of its own."""
    save(sky(300_000), "a.fits")
    program = (
        "import sys, pathlib; from lstpf_mpi.cli import main; from lstpf_mpi.parallel.report "
        "import Reporter; Reporter.progress = lambda *_: pathlib.Path('summing').touch(); "
        "sys.exit(main())"
    )
    process = start(["-c", program, *f"run a.fits -o out.h5 {RANGE_FLAGS}".split()], 2)
    wait_for_file(process, "summing")
    process.terminate()
    output = process.communicate(timeout=100)[0]
    assert process.returncode != 0 and Path("out.h5.checkpoint").exists(), output
    with np.load("out.h5.checkpoint") as saved:
        assert 0 < saved["done"].mean() < 1


def test_no_step_begins_after_a_signal(folder, monkeypatch):
    steps, step = [], Worker.step
    monkeypatch.setattr(Worker, "step", lambda self: steps.append(step(self)))
    interrupt(monkeypatch, sky(SIZE), checkpoint="saved", **RANGE)
    assert len(steps) == 1


def test_a_dry_run_dies_of_sigterm(folder):
    program = (
        "import signal; from lstpf_mpi import cli; from lstpf_mpi.run import pipeline; "
        "pipeline.find_tracers = lambda *_: signal.raise_signal(signal.SIGTERM); cli.main()"
    )
    words = f"run a.fits {RANGE_FLAGS} --dry-run".split()
    launch(["-c", program, *words], status=-signal.SIGTERM)


def interrupt(monkeypatch, *catalogs, **options):
    step = Worker.step
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(
            Worker, "step", lambda self: (step(self), signal.raise_signal(signal.SIGUSR1))
        )
        correlate(*catalogs, **options)


def test_the_tree_resumes_too(folder, monkeypatch):
    options = RANGE | {"tolerance": 0.3, "patches": 16}
    monkeypatch.setenv("LSTPF_ENGINE", "tree")
    interrupt(monkeypatch, sky(SIZE), checkpoint="saved", **options)
    resumed = correlate(sky(SIZE), checkpoint="saved", resume=True, **options)
    assert resumed.metadata["method"] == "tree"
    assert_close(resumed.covariance(), correlate(sky(SIZE), **options).covariance())


def test_mismatched_and_damaged_checkpoints_are_refused(folder, monkeypatch):
    table, options = sky(4000), RANGE | {"output": "out.h5", "resume": True}
    interrupt(monkeypatch, table, **options)
    changed = table | {"g1": np.r_[0.5, table["g1"][1:]]}
    for catalog, changes, part in (
        (changed, {}, "input rows"),
        (table | {"ra": table["ra"] + 1e-9}, {}, "input rows"),
        (table | {"dec": np.roll(table["dec"], 1)}, {}, "input rows"),
        (Catalog(table, flip_g1=True), {}, "calibration"),
        (Catalog(table, spin=1), {}, "correlations"),
        (table, {"max_sep": 151}, "intervals"),
        (table, {"basis": "cubic"}, "basis"),
        (table, {"tolerance": 0.1}, "tolerance"),
        (table, {"patches": 5}, "patches"),
    ):
        with pytest.raises(
            InputError, match=f"out.h5.checkpoint is from a run with different {part}"
        ):
            correlate(catalog, **options | changes)
    path = Path("out.h5.checkpoint")
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (
        b"",
        whole[:middle],
        whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="out.h5.checkpoint is damaged"):
            correlate(table, **options)
    assert not Path("out.h5").exists()


def test_resume_keeps_an_output_from_another_run(folder):
    first = correlate(sky(), output="out.h5", **RANGE)
    assert_close(correlate(sky(), output="out.h5", resume=True, **RANGE).value, first.value)
    with pytest.raises(InputError, match="not from this run"):
        correlate(sky(seed=1), output="out.h5", resume=True, **RANGE)


def test_sums_survive_a_failed_last_write(folder, monkeypatch):
    def no_room(self, data):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with (
        monkeypatch.context() as patch,
        pytest.raises(RunError, match="No space left.*sums are safe"),
    ):
        patch.setattr(Path, "write_bytes", no_room)
        correlate(sky(), output="out.h5", **RANGE)
    assert [path.name for path in folder.iterdir()] == ["out.h5.checkpoint"]
    result = correlate(sky(), output="out.h5", resume=True, **RANGE)
    assert result.metadata["ranks"][0]["evaluations"] == 0
    assert_close(result.value, correlate(sky(), **RANGE).value)


def test_a_disk_that_is_really_full(folder):
    mount = "mount -t tmpfs -o size=40k none small"
    (folder / "small").mkdir()
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-m", "sh", "-c", mount], capture_output=True).returncode
    ):
        pytest.skip("mounting a small file system needs root")
    run = f"'{sys.executable}' -m lstpf_mpi run {save(sky(), 'a.fits')} {RANGE_FLAGS}"
    script = (
        f"{mount}; echo older > small/out.h5; {run} -o small/out.h5 --overwrite; echo status $?; "
        "ls -A small; cat small/out.h5"
    )
    done = subprocess.run(
        ["unshare", "-m", "sh", "-c", script],
        capture_output=True,
        text=True,
        timeout=300,
        env=environment(TMPDIR=str(folder)),
    )
    assert (
        done.stdout.split() == ["status", "1", "out.h5", "older"] and "No space left" in done.stderr
    )
    (rescued,) = folder.glob("lstpf-*.checkpoint")
    assert str(rescued) in done.stderr
    result = correlate("a.fits", checkpoint=rescued, resume=True, **RANGE)
    assert result.metadata["ranks"][0]["evaluations"] == 0


def test_a_node_whose_sines_round_otherwise_resumes(folder, monkeypatch, unbroken):
    save(sky(SIZE), "a.fits")
    options = RANGE | {"output": "out.h5", "patches": 16}
    interrupt(monkeypatch, "a.fits", **options)
    output = launch(f"{COMMAND} --resume", GLIBC_TUNABLES="glibc.cpu.hwcaps=-AVX2,-FMA")
    assert "resuming from" in output
    assert_finished(unbroken)
    here, there = (each.metadata["fingerprint"] for each in (unbroken, load("out.h5")))
    if here == there:
        pytest.skip("this machine's sines do not depend on FMA")
    correlate("a.fits", resume=True, **options)  # and the finished run is known again here


def test_checkpoints_of_format_2_resume_on_any_cpu(folder, monkeypatch):
    """The stored file must never be regenerated."""
    shutil.copytree(ROOT / "tests" / "stored" / "format-1", folder, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests" / "stored" / "format-2" / "half.checkpoint", folder)
    for name in ("sky_a.txt", "sky_b.txt"):
        shutil.copy(REFERENCE / name, folder)
    config = read_config("survey.toml") | {"output": None}
    fresh, sine = correlate(**config), np.sin
    monkeypatch.setattr(np, "sin", lambda angle: np.nextafter(sine(angle), 0))
    resumed = correlate(**config | {"checkpoint": "half.checkpoint", "resume": True})
    assert resumed.metadata["fingerprint"] != fresh.metadata["fingerprint"]
    work = [each.metadata["ranks"][0]["evaluations"] for each in (resumed, fresh)]
    assert 0 < work[0] < work[1]
    assert_close(resumed.covariance(), fresh.covariance())


def test_grids_resume_with_their_stored_plan(folder):
    """The stored checkpoint must never be regenerated: a later cost model must follow its plan."""
    shutil.copy(ROOT / "tests" / "stored" / "format-2" / "grid.checkpoint", folder)
    table, options = flat(16_000, side=140), {"min_sep": 4, "max_sep": 48, "nbins": 7, "patches": 5}
    resumed = correlate(
        table, tolerance=0.2, output="a.h5", checkpoint="grid.checkpoint", resume=True, **options
    )
    exact = correlate(table, **options)
    assert resumed.metadata["method"] == "grid"  # which so small a run would not choose
    assert np.abs((resumed.value - exact.value) / exact.error("shot")).max() < 3 * 0.2
    again = correlate(table, tolerance=0.2, output="a.h5", resume=True, **options)
    assert np.array_equal(again.value, resumed.value)
    with pytest.raises(InputError, match="differs in its intervals"):
        correlate(table, tolerance=0.2, output="a.h5", resume=True, **options | {"nbins": 3})
