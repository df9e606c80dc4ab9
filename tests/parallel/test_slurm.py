"""The job templates, on a real one-node Slurm in a network namespace of its own."""

import contextlib
import os
import pty
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import RANGE, RANGE_FLAGS, ROOT, assert_close, descendants, environment, save, sky

from lstpf_mpi import correlate, load

pytestmark = pytest.mark.xdist_group("slurm")

CONFIG = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
AuthType=auth/munge
AuthInfo=socket={0}/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
ReturnToService=2
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 State=UNKNOWN
PartitionName=all Nodes=localhost Default=YES State=UP
"""
# Without a second address on the loopback device, Slurm cannot resolve 127.0.0.1.
BOOT = """
set -e
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo
munged --foreground --force --key-file=munge.key --socket="$PWD/munge.socket" \
    --pid-file=munge.pid --seed-file=munge.seed &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D &
slurmd -D -N localhost &
wait
"""


class Cluster:
    def __init__(self, folder):
        (folder / "slurm.conf").write_text(CONFIG.format(folder))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        self.log = folder / "daemons.log"
        self.environment = environment(SLURM_CONF=str(folder / "slurm.conf"))
        with self.log.open("w") as log:
            self.daemons = subprocess.Popen(
                ["unshare", "-n", "-u", "sh", "-c", BOOT],
                cwd=folder,
                env=self.environment,
                stdout=log,
                stderr=log,
            )

    def inside(self, *command):
        return ["nsenter", "-t", str(self.daemons.pid), "-n", "-u", *map(str, command)]

    def run(self, *command, **variables):
        return subprocess.run(
            self.inside(*command),
            env=self.environment | variables,
            capture_output=True,
            text=True,
            timeout=200,
        )

    def at_terminal(self, *command, typed=""):
        """Run a command at a terminal, type into it, and return its status."""
        keyboard, terminal = pty.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        try:
            os.write(keyboard, typed.encode())
            return subprocess.call(
                self.inside(*command), env=self.environment, timeout=200, **streams
            )
        finally:
            os.close(keyboard)
            os.close(terminal)

    def wait_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            logs = [self.log, *Path().glob("slurm-*.out")]
            assert time.monotonic() < deadline, "\n".join(path.read_text()[-3000:] for path in logs)
            time.sleep(0.1)

    def submit(self, template, *arguments, flags=(), launcher="srun --mpi=pmi2"):
        size = ("--nodes=1", "--ntasks-per-node=2")
        done = self.run(
            "sbatch",
            "--parsable",
            *size,
            *flags,
            f"jobs/{template}.sbatch",
            *arguments,
            LSTPF_LAUNCHER=launcher,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def finish(self, job):
        """Return the exit codes of a job's tasks."""
        self.wait_until(lambda: not self.run("squeue", "-h").stdout)
        words = self.run("scontrol", "show", "job", job).stdout.split()
        return {word.removeprefix("ExitCode=") for word in words if word.startswith("ExitCode=")}


@contextlib.contextmanager
def private_slurm(folder):
    cluster = Cluster(folder)
    try:
        cluster.wait_until((folder / "munge.socket").exists)  # only then is the namespace there
        cluster.wait_until(lambda: "idle" in cluster.run("sinfo", "-h").stdout)
        yield cluster
    finally:
        for pid in [*descendants(cluster.daemons.pid), cluster.daemons.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        cluster.daemons.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    needed = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip")
    reason = next((f"{name} is not installed" for name in needed if not shutil.which(name)), None)
    if not reason and subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode:
        reason = "a network namespace needs root"
    if reason:
        (pytest.fail if os.environ.get("LSTPF_REQUIRE_SLURM") else pytest.skip)(reason)
    with private_slurm(tmp_path_factory.mktemp("slurm")) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "jobs", tmp_path / "my survey" / "jobs")
    monkeypatch.chdir(tmp_path / "my survey")
    cluster = request.getfixturevalue("cluster") if "cluster" in request.fixturenames else None
    yield
    if cluster:  # a stuck job must not hold up the other tests
        cluster.run("scancel", "--partition=all")


def assert_equals_local_run(path, table):
    result = load(path)
    assert len(result.metadata["ranks"]) == 2
    assert_close(result.covariance(), correlate(table, **RANGE).covariance())


def test_templates_pass_shellcheck():
    if not shutil.which("shellcheck", path=environment()["PATH"]):
        pytest.skip("shellcheck is not installed")
    scripts = [
        *Path("jobs").glob("*.sbatch"),
        "jobs/site.sh",
        ROOT / ".ci/run",
        ROOT / ".ci/lowest",
    ]
    done = subprocess.run(
        ["shellcheck", "-x", *scripts], env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "template, launcher", [("one_node", "mpirun"), ("many_nodes", "srun --mpi=pmi2")]
)
def test_single_jobs(cluster, template, launcher):
    job = cluster.submit(
        template,
        save(sky(), "my cat.fits"),
        "-o",
        "my xi.h5",
        *RANGE_FLAGS.split(),
        launcher=launcher,
    )
    assert cluster.finish(job) == {"0:0"}
    assert_equals_local_run("my xi.h5", sky())


def test_array_over_mocks(cluster):
    for seed in (3, 4):
        save(sky(seed=seed), f"mock {seed}.fits")
    job = cluster.submit(
        "mock_array", "mock {}.fits", "-o", "xi {}.h5", *RANGE_FLAGS.split(), flags=["--array=3-4"]
    )
    assert cluster.finish(job) == {"0:0"}
    for seed in (3, 4):
        assert_equals_local_run(f"xi {seed}.h5", sky(seed=seed))


@pytest.mark.parametrize("launcher", ["srun --mpi=pmi2", "mpirun"])
@pytest.mark.slow
def test_long_job_saves_and_requeues(cluster, launcher):
    table = sky(45_000)
    arguments = [
        save(table, "my cat.fits"),
        "-o",
        "my xi.h5",
        *RANGE_FLAGS.split(),
        "--checkpoint-interval",
        "0.1",
    ]
    job = cluster.submit("long_job", *arguments, launcher=launcher)
    cluster.wait_until(Path("my xi.h5.checkpoint").exists)
    cluster.run("scancel", "--batch", "--signal=USR1", job)  # what Slurm sends before the limit
    assert cluster.finish(job) == {"0:0"}
    log = Path(f"slurm-{job}.out").read_text()
    assert "stopped by a signal" in log and "resuming from" in log
    assert_equals_local_run("my xi.h5", table)


def test_srun_without_mpi_is_caught_but_one_process_is_allowed(cluster):
    arguments = [save(sky(), "a.fits"), "-o", "xi.h5", *RANGE_FLAGS.split()]
    job = cluster.submit("one_node", *arguments, launcher="srun --mpi=none")
    assert cluster.finish(job) == {"2:0"} and not Path("xi.h5").exists()
    assert Path(f"slurm-{job}.out").read_text().count("world of one") == 1
    assert cluster.finish(cluster.submit("one_node", *arguments, launcher="env")) == {"0:0"}
    assert len(load("xi.h5").metadata["ranks"]) == 1


def ranks_writing(output):
    """Return the processes of the ranks whose command names this output."""
    pattern = f"^[^ ]*python[^ ]* -m lstpf_mpi run .* -o {output} "
    found = subprocess.run(["pgrep", "-f", pattern], capture_output=True, text=True).stdout
    return [int(pid) for pid in found.split() if Path(f"/proc/{pid}/cwd").resolve() == Path.cwd()]


@pytest.mark.slow
def test_a_killed_rank_fails_the_job_of_every_template(cluster):
    """The other rank lives until Slurm's KillWait is over, so the jobs run side by side."""
    save(sky(300_000), "a.fits")  # far more work than the test waits for
    flags = [*RANGE_FLAGS.split(), "--checkpoint-interval", "0.1"]
    templates = [path.stem for path in sorted(Path("jobs").glob("*.sbatch"))]
    assert len(templates) == 4
    jobs = []
    for number, name in enumerate(templates):
        array = ["--array=0"] if name == "mock_array" else []
        jobs.append(cluster.submit(name, "a.fits", "-o", name, *flags, flags=array))
        cluster.wait_until(Path(f"{name}.checkpoint").exists)
        os.kill(ranks_writing(name)[number % 2], signal.SIGKILL)
    killed = time.monotonic()
    for name, job in zip(templates, jobs, strict=True):
        assert cluster.finish(job) == {"137:0"}, name
        assert not Path(name).exists() and not ranks_writing(name)
    assert time.monotonic() - killed < 60


def test_the_site_reaches_the_ranks_when_sbatch_exports_nothing(cluster):
    with open("jobs/site.sh", "a") as site:
        for name in ("PATH", "PYTHONPATH", "NUMBA_CACHE_DIR"):
            site.write(f"export {name}='{cluster.environment.get(name, '')}'\n")
    arguments = [save(sky(), "a.fits"), "-o", "xi.h5", *RANGE_FLAGS.split()]
    job = cluster.submit("one_node", *arguments, flags=["--export=NONE"])
    assert cluster.finish(job) == {"0:0"}
    assert_equals_local_run("xi.h5", sky())


@pytest.mark.parametrize("plugin", ["pmi2", "none"])
def test_commands_typed_in_an_interactive_step(cluster, plugin):
    run = f"python -m lstpf_mpi run {save(sky(), 'a.fits')} {RANGE_FLAGS}"
    commands = {
        "plain": f"{run} -o plain.h5",
        "unmatched": f"srun --overlap --mpi=none -n 2 {run} -o unmatched.h5",
    }
    if plugin == "pmi2":
        commands |= {
            "doctor": "python -m lstpf_mpi doctor",
            "nested": f"srun --overlap --mpi=pmi2 -n 2 {run} -o nested.h5",
            "mpirun": f"mpirun -launcher fork -n 2 {run} -o mpirun.h5",
        }
    Path("typed").write_text(
        "".join(
            f"{command} < /dev/null > {name}.log 2>&1; echo status $? >> {name}.log\n"
            for name, command in commands.items()
        )
    )
    shell = ("srun", f"--mpi={plugin}", "-n", "2", "--pty", "bash", "--norc")
    assert cluster.at_terminal(*shell, typed="source typed; exit\n") == 0
    for name in commands:
        log = Path(f"{name}.log").read_text()
        assert log.endswith(f"status {2 if name == 'unmatched' else 0}\n"), log
    assert Path("unmatched.log").read_text().count("world of one") == 1
    ranks = {path.stem: len(load(path).metadata["ranks"]) for path in Path().glob("*.h5")}
    assert ranks == {"plain": 1} | ({"nested": 2, "mpirun": 2} if plugin == "pmi2" else {})


def test_a_script_with_a_terminal_runs_on_all_tasks(cluster):
    run = f"python -m lstpf_mpi run {save(sky(), 'a.fits')} {RANGE_FLAGS} -o xi.h5 > /dev/null"
    step = ("srun", "--mpi=pmi2", "-n", "2", "--pty")
    assert cluster.at_terminal(*step, "bash", "-c", f"{run}; exit") == 0
    assert_equals_local_run("xi.h5", sky())
