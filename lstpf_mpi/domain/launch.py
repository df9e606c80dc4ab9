"""How this process was started, and whether MPI agrees."""

import contextlib
import os
import resource
import sys
from pathlib import Path
from typing import Any

from ..errors import InputError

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


def launched_tasks() -> tuple[int, int, str]:
    """Return the number of tasks that a launcher started, this one's number, and its name."""
    for size, rank, launcher in _LAUNCHERS:
        # In a shell from "srun --pty", only that one task runs what is typed.
        is_shell = launcher == "srun" and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(size, "").isdecimal() and not is_shell:
            return int(os.environ[size]), int(os.environ.get(rank, 0)), launcher
    return 1, 0, "no launcher"


def launched_world() -> Any:
    """Return MPI's world, or None for a lone process, which then needs no MPI library."""
    tasks, _, launcher = launched_tasks()
    is_alone = tasks == 1 and launcher != "no launcher"
    if is_alone or not any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ):
        return None
    return world()


def world() -> Any:
    """Return MPI's world, after checking that it holds all the tasks that were started."""
    tasks, _, launcher = launched_tasks()
    try:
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
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    return False
