"""The command line. Each command has a module with ``add_arguments`` and ``main``."""

import argparse
import importlib
import os
import re
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from typing import NoReturn

from ..parallel import stopping
from ..parallel.launch import launched_tasks, launched_world
from ..support.errors import InputError, Interrupted, RunError
from ..support.spelling import on_command_line
from ..support.version import __version__

_COMMANDS = {
    "run": "measure correlations of catalogues",
    "demo": "make a mock, measure it, and plot the estimate over the truth",
    "mock": "write a mock catalogue whose true correlations are known",
    "show": "print a result",
    "solve": "solve a result again in another basis or range, without its catalogue",
    "derive": "turn a result into COSEBIs, band powers, aperture masses or the like",
    "plot": "draw a result",
    "export": "write a result as SACC, CosmoSIS 2point FITS or text",
    "doctor": "check MPI, the CPU's vectors and the cache of compiled code",
}
_PARALLEL = ("run", "demo", "doctor")
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)

FAILED, BAD_INPUT, STOPPED = 1, 2, 75  # the last is sysexits' "try again"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _with_negative_values(words: Sequence[str]) -> list[str]:
    """Attach values such as -1e-2 or -1,0,1 to their flags, or argparse takes them for flags."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parse(words: Sequence[str], *, is_first: bool) -> argparse.Namespace:
    description = "Two-point functions of sky catalogues by least squares (Tessore 2018)."
    parser = _Parser(prog="python -m lstpf_mpi", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            allow_abbrev=False,
        )
        if name in words[:1]:  # the other commands' imports would only slow the start
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    if not is_first and {"-h", "--help", "--version"} & set(words):
        raise SystemExit(0)
    arguments, unknown = parser.parse_known_args(_with_negative_values(words))
    if unknown:
        is_glob = arguments.command == "run" and all(map(os.path.isfile, unknown))
        hint = "; a catalogue of many files is a glob in quotes, such as 'part*.fits'" * is_glob
        parser.error(f"unrecognized arguments: {' '.join(unknown[:4])}{hint}")
    return arguments


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    with on_command_line(has_config=any(word.startswith("--config") for word in words)):
        return _run_command(words)


def _run_command(words: Sequence[str]) -> int:
    # Ranks fill the cores, so no library may start threads. These are read when numpy loads.
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    tasks, rank, _ = launched_tasks()
    command, comm = words[0] if words else "", None
    has_work_to_save = command == "run" and "--dry-run" not in words
    signals = (signal.SIGTERM, signal.SIGUSR1) if has_work_to_save else ()
    try:
        with stopping.on_signals(*signals):
            comm = launched_world() if command in _PARALLEL else None
            rank = rank if comm is None else comm.Get_rank()
            if rank and command not in _PARALLEL:
                return 0
            arguments = _parse(words, is_first=rank == 0)
            arguments.comm = comm
            arguments.main(arguments)
            sys.stdout.flush()
            return 0
    except (InputError, RunError) as error:  # these reach every rank
        if comm is not None or tasks > 1:
            # A launcher sends SIGTERM to the rest when the first rank ends. Dying of it would
            # replace the status, by which a job knows to requeue itself.
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if rank == 0:
            print(
                f"lstpf_mpi: {'' if isinstance(error, Interrupted) else 'error: '}{error}",
                file=sys.stderr,
                flush=True,
            )
        # A launcher kills all tasks when one fails, so the message must come first.
        if comm is not None:
            comm.Barrier()
        elif rank and tasks > 1:
            time.sleep(2)
        return (
            BAD_INPUT
            if isinstance(error, InputError)
            else STOPPED
            if isinstance(error, Interrupted)
            else FAILED
        )
    except BrokenPipeError:  # as from "show | head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        is_interrupt = isinstance(error, KeyboardInterrupt)
        if not is_interrupt:
            traceback.print_exc()
        status = 128 + signal.SIGINT if is_interrupt else FAILED
        if comm is not None:  # the other ranks know nothing of this, and would wait for ever
            sys.stderr.flush()
            time.sleep(1)  # or the launcher may end before it has passed the message on
            comm.Abort(status)
        return status
