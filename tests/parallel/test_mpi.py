"""Real ranks: the same result on any number, and no hang on any failure."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import ranks
from support import RANGE, RANGE_FLAGS, ROOT, assert_close, launch, save, sky

from lstpf_mpi import Catalog, correlate, load

pytestmark = pytest.mark.mpi
PROGRAM = ["-m", "mpi4py", ranks.__file__]


def run_program(name, count, *arguments, **options):
    return launch(
        [ranks.__file__, name, *arguments] if name == "sabotage" else [*PROGRAM, name],
        count,
        PYTHONPATH=f"{ROOT}:{ROOT / 'tests'}",
        **options,
    )


@pytest.fixture(scope="module")
def alone():
    return ranks.measure_all()


def test_values_do_not_depend_on_the_patches(alone):
    for name in ranks.geometries():
        for patches in (7, 64):
            assert_close(alone[name, patches].value, alone[name, 1].value)
            assert_close(alone[name, patches].covariance("shot"), alone[name, 1].covariance("shot"))
    assert len(alone["empty patches", 4].jackknife_samples) == 2
    assert_close(alone["empty patches", 4].value, alone["plain", 1].value)


@pytest.mark.parametrize(
    "count, chunk", [(2, 5000), pytest.param(3, 2**30, marks=pytest.mark.slow)]
)
def test_results_do_not_depend_on_the_ranks(folder, alone, count, chunk):
    run_program("everything", count, CHUNK_BYTES=str(chunk))
    results = pickle.loads(Path("results.pickle").read_bytes())
    assert results.keys() == alone.keys()
    for (name, patches), result in results.items():
        expected = alone[name, patches]
        assert result.metadata["method"] == (name if name in ("tree", "grid") else "exact")
        assert len(result.metadata["ranks"]) == count and not result.value.flags.writeable
        assert_close(result.value, expected.value)
        if np.isfinite(expected.covariance()).any():
            assert_close(result.covariance(), expected.covariance())
    assert all(rank["evaluations"] > 0 for rank in results["plain", 1].metadata["ranks"])


def test_distributed_arrays_and_sub_communicators():
    run_program("shares", 3)


@pytest.mark.parametrize("name", ["a.fits", "a.h5", "a.parquet", "a.txt"])
def test_each_format_is_shared_out(folder, name):
    output = launch(f"run {save(sky(1001), name)} -o out.h5 {RANGE_FLAGS}", 3)
    assert output.count("1,001 of 1,001 rows") == 1
    assert_close(load("out.h5").covariance(), correlate(sky(1001), **RANGE).covariance())


def test_the_stored_bins_are_put_together_from_the_ranks(folder):
    table = sky(900) | {"zbin": np.arange(900) % 2}
    launch(f"run {save(table, 'a.fits')} -o out.h5 {RANGE_FLAGS} --bin-column zbin", 4)
    expected = correlate(Catalog("a.fits", bin_column="zbin"), **RANGE).binned()
    with h5py.File("out.h5") as file:
        assert set(file["binned"]) == set(expected)
        for name, column in expected.items():
            if column.dtype.kind == "U":
                assert list(file["binned"][name].asstr()) == list(column)
            else:
                assert_close(file["binned"][name][()], column)


@pytest.mark.slow
def test_more_than_two_billion_pairs(folder):
    size = 70_000
    save(sky(size, roles="k", side=1), "a.fits")
    launch("run a.fits -o out.h5 --nodes 0,200 --spacing linear --basis bin --patches 7", 2)
    result, table = load("out.h5"), sky(size, roles="k", side=1)
    assert result.binned()["npairs"][0] == size * (size - 1) // 2 > 2**31
    values, weights = table["w"] * table["k"], table["w"]
    expected = (values.sum() ** 2 - (values**2).sum()) / (weights.sum() ** 2 - (weights**2).sum())
    assert_close(result.value, [expected], 1e-10)


def test_halos_hold_only_what_is_in_reach(folder):
    save(sky(60_000, side=2), "a.fits")

    def halo_share(flags):
        launch(
            f"run a.fits -o out.h5 --overwrite --patches 2 --nbins 3 {flags}",
            2,
            LSTPF_ENGINE="tree",
        )
        statistics = load("out.h5").metadata["ranks"]
        return sum(rank["halo_bytes"] for rank in statistics) / sum(
            rank["own_bytes"] for rank in statistics
        )

    assert halo_share("--min-sep 0.5 --max-sep 2") < 0.1
    # Nearly every point is in reach of the other rank, but few cells need opening.
    assert halo_share("--min-sep 30 --max-sep 100 --tolerance 0.5") < 0.7


@pytest.mark.parametrize("count", [1, 3])
def test_bad_input_on_one_rank_gives_one_message(folder, count):
    table = sky()
    table["w"][-1] = -1
    output = launch(f"run {save(table, 'a.fits')} -o out.h5 {RANGE_FLAGS}", count, status=2)
    assert output.count("negative weights") == 1 and "Traceback" not in output
    assert launch("run a.fits --nbins many", count, status=2).count("invalid int value") == 1


@pytest.mark.parametrize(
    "target, status, message",
    [
        ("domain.inputs.reading:read_rows:vanish", 2, "No such file"),
        ("engines.base:grow_forest:raise", 1, "rank 2 failed: MemoryError: planted"),
        ("run.summation:Worker.step:raise", 1, "rank 2 failed: MemoryError: planted"),
        ("parallel.team:Team.exchange:corrupt", 1, "lost data"),
        ("parallel.team:Team.transpose:raise", 1, "MemoryError: planted"),  # between collectives
    ],
)
def test_a_failure_on_one_rank_ends_all_and_harms_nothing(folder, target, status, message):
    save(sky(3000), "a.fits")
    Path("out.h5").write_text("an older result")
    arguments = f"run a.fits -o out.h5 --overwrite {RANGE_FLAGS}".split()
    output = run_program("sabotage", 3, *arguments, status=status, SABOTAGE=target)
    assert output.count(message) == 1
    assert Path("out.h5").read_text() == "an older result"
    assert {path.name for path in folder.iterdir()} <= {"a.fits", "out.h5"}


def test_doctor_and_threads():
    output = launch("doctor", 2, OMP_NUM_THREADS="8", OPENBLAS_NUM_THREADS="8")
    report = {line[:13].strip(): line[14:] for line in output.splitlines()}
    assert (report["ranks"], report["collective"], report["BLAS threads"]) == ("2", "ok", "1")
    assert "MPI" in report["MPI library"] and "bits" in report["vector width"] and report["cache"]


def test_serial_commands_act_once_under_a_launcher(folder):
    assert launch("mock -n 100 -o a.fits", 2).count("wrote") == 1


def test_tasks_that_each_see_a_world_of_one(folder):
    command = f"run {save(sky(), 'a.fits')} -o out.h5 {RANGE_FLAGS}"
    output = launch(command, status=2, SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert "srun started 4 tasks" in output and "--mpi=pmi2" in output
    assert [path.name for path in folder.iterdir()] == ["a.fits"]
    launch(command, SLURM_NTASKS="4", SLURM_PROCID="0", SLURM_JOB_ID="1")


def test_mpi_starts_for_one_thread():
    program = (
        "from lstpf_mpi.parallel.launch import world; world(); from mpi4py import MPI; "
        "assert MPI.Query_thread() == MPI.THREAD_FUNNELED"
    )
    launch(["-c", program], 2)
