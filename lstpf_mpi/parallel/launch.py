"""How this process was started, and whether MPI agrees."""

import contextlib
import os
import resource
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..support.errors import InputError

# Each launcher's count of tasks, and its number for this one. Slurm's SLURM_NTASKS would not
# do: a batch script has it too, and may well mean to run one process.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpirun"),
    ("PMI_SIZE", "PMI_RANK", "a PMI launcher (MPICH's mpirun, or srun)"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)
_LAUNCHER_PREFIXES = (
    "PMI_",
    "PMIX_",
    "OMPI_COMM_",
    "SLURM_STEP_",
    "PALS_",
    "ALPS_",
    "MV2_COMM_",
    "JSM_",
    "FLUX_TASK",
)
_MPICH_RANK = "MPI_LOCALRANKID"  # tells MPICH's mpirun from srun, which sets the same PMI_RANK
_TERMINALS = ("/dev/pts/", "/dev/tty")


def _rank_variables(environment: Mapping[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in environment.items()
        if name == _MPICH_RANK or (name.startswith(_LAUNCHER_PREFIXES) and "RANK" in name)
    }


def _is_typed_in_slurm_shell() -> bool:
    """Tell whether this was started, with no launcher, in a shell from "srun --pty".

    That shell is one of a step's tasks, but the others do not run what is typed in it.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or not task.isdecimal():
        return False
    try:
        # A nested srun inherits SLURM_PTY_PORT, but its tasks have no terminal.
        has_terminal = os.readlink(f"/proc/{task}/fd/0").startswith(_TERMINALS)
        # A prompt gives each command a process group. A script, which all tasks run, does not.
        is_from_prompt = os.getpgid(int(task)) != os.getpgrp()
        entries = os.fsdecode(Path(f"/proc/{task}/environ").read_bytes()).split("\0")
    except OSError:  # the task is out of sight, as from a container
        return os.isatty(0)
    of_shell = dict(entry.partition("=")[::2] for entry in entries)
    is_launched = not _rank_variables(os.environ).items() <= of_shell.items()
    return has_terminal and is_from_prompt and not is_launched


def _inherited_variables() -> list[str]:
    """Name the launchers' variables that were meant for an outer step's task, not for this."""
    if _is_typed_in_slurm_shell():
        return [name for name in os.environ if name.startswith(_LAUNCHER_PREFIXES)]
    # Slurm's PMI names its step, so the leftovers of an outer "srun --mpi=pmi2" show.
    job, _, step = os.environ.get("PMI_JOBID", "").partition(".")
    is_outer = job == os.environ.get("SLURM_JOB_ID") and step != os.environ.get("SLURM_STEP_ID")
    if step and is_outer and _MPICH_RANK not in os.environ:
        return [name for name in os.environ if name.startswith("PMI_")]
    return []


def _launcher_variables() -> dict[str, str]:
    inherited = _inherited_variables()
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith((*_LAUNCHER_PREFIXES, "SLURM_PROCID")) and name not in inherited
    }


def launched_tasks() -> tuple[int, int, str]:
    """Return the number of tasks that a launcher started, this one's number, and its name."""
    variables = _launcher_variables()
    for size, rank, launcher in _LAUNCHERS:
        if variables.get(size, "").isdecimal():
            return int(variables[size]), int(variables.get(rank, 0)), launcher
    return 1, 0, "no launcher"


def launched_world() -> Any:
    """Return MPI's world, or None for a lone process, which then needs no MPI library."""
    tasks, _, launcher = launched_tasks()
    is_alone = tasks == 1 and launcher != "no launcher"
    if is_alone or not any(name.startswith(_LAUNCHER_PREFIXES) for name in _launcher_variables()):
        return None
    return world()


def world() -> Any:
    """Return MPI's world, after checking that it holds all the tasks that were started."""
    tasks, _, launcher = launched_tasks()
    for name in _inherited_variables():  # or MPI would wait for the outer step's other tasks
        del os.environ[name]
    try:
        import mpi4py

        # Only the main thread calls MPI. With mpi4py's default, "multiple", MPICH 5 fails
        # one start in thirty under "srun --mpi=pmi2".
        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py found no MPI library ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI module, or run: pip install mpich"
        ) from error
    if tasks > 1 and MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"{launcher} started {tasks} tasks, but each sees an MPI world of one, so each "
            "would do the "
            f"whole job. The launcher does not match the MPI library ({library_name()}). Use that "
            "library's own mpirun, or srun with --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI)"
        )
    return MPI.COMM_WORLD


def library_name() -> str:
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def peak_memory() -> int:
    """Return the most bytes that this process has held in RAM."""
    # On Linux, getrusage would count the launcher's memory from before this process began.
    with contextlib.suppress(OSError, StopIteration), open("/proc/self/status") as status:
        return 1024 * int(next(line for line in status if line.startswith("VmHWM")).split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def launcher_has_terminal() -> bool:
    """Tell whether a launcher passes our standard error on to a terminal. Ranks see a pipe."""
    process = os.getppid()
    with contextlib.suppress(OSError, ValueError):
        for _ in range(2):  # MPICH has a proxy in between
            name, _, rest = Path(f"/proc/{process}/stat").read_text().rpartition(")")
            if name.partition("(")[2].startswith(("mpirun", "mpiexec", "prterun", "orterun")):
                return os.readlink(f"/proc/{process}/fd/2").startswith(_TERMINALS)
            process = int(rest.split()[1])
    return False
