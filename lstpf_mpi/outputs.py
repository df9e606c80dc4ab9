"""Guarding a run's output and checkpoint files, before the work and after it."""

import contextlib
import os
from pathlib import Path

from .errors import InputError
from .job import Job
from .report import Reporter
from .results.result import Result, load
from .settings import Settings, Storage
from .tracers import Tracer
from .writing import check_writable, remove_partials


def check_outputs(storage: Storage, tracers: list[Tracer], settings: Settings) -> None:
    inputs = [
        path
        for tracer in tracers
        for part in (tracer.data, tracer.randoms)
        if part
        for path in part.files or ()
    ]
    if isinstance(settings.patch_centers, str | os.PathLike):
        inputs.append(Path(settings.patch_centers))
    output, checkpoint = storage.output_path, storage.checkpoint_path
    if output:
        check_writable(output, overwrite=storage.overwrite or storage.resume, inputs=inputs)
    if checkpoint:
        if output and output.resolve() == checkpoint.resolve():
            raise InputError(f"the output and the checkpoint are both {output}")
        check_writable(checkpoint, overwrite=True, inputs=inputs)
        if checkpoint.exists() and not (storage.resume or storage.overwrite):
            raise InputError(
                f"{checkpoint} holds an unfinished run; continue it with --resume, or drop it "
                "with --overwrite"
            )


def finished_earlier(storage: Storage, job: Job, report: Reporter) -> Result | None:
    """Return the output of a resumed run that had in fact finished."""
    output = storage.output_path
    if not (storage.resume and output and output.exists()) or storage.overwrite:
        return None
    with contextlib.suppress(InputError):
        result = load(output)
        solved_alike = (result.basis, result.metadata["configuration"]["jackknife"]) == (
            job.basis.name,
            job.settings.jackknife,
        )
        if (
            result.metadata["fingerprint"] == job.fingerprint
            and solved_alike
            and job.basis.name != "custom"
        ):
            report.info(f"{output} already holds the result of this run")
            return result
    raise InputError(f"{output} exists and is not from this run; replace it with --overwrite")


def clean_up(storage: Storage) -> None:
    """Remove what a finished run no longer needs."""
    if storage.checkpoint_path:
        with contextlib.suppress(OSError):
            storage.checkpoint_path.unlink()
    for path in filter(None, (storage.output_path, storage.checkpoint_path)):
        remove_partials(path)
