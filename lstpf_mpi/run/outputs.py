"""Guarding a run's output and checkpoint files, before the work and after it."""

import contextlib
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..domain.inputs.tracers import Tracer
from ..model.settings import Settings, Storage
from ..parallel.report import Reporter
from ..results import file
from ..results.file import write
from ..results.solution import Solution
from ..support.errors import InputError
from ..support.writing import check_writable, remove_partials
from .checkpoint import PLAN, first_difference, stored_fingerprint
from .job import Job


def check_outputs(storage: Storage, tracers: list[Tracer], settings: Settings) -> None:
    inputs = [
        path
        for tracer in tracers
        for part in (tracer.data, tracer.randoms)
        if part
        for path in part.files or ()
    ]
    inputs += [Path(each.catalog.weight_map) for each in tracers if each.catalog.weight_map]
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


def earlier_plan(storage: Storage) -> str | None:
    """Return the plan of the run that is to be resumed, which a later release might not choose."""
    output, checkpoint = storage.output_path, storage.checkpoint_path
    # A damaged file is refused later, with its cause.
    with contextlib.suppress(Exception):
        if storage.resume and output and output.exists() and not storage.overwrite:
            return str(file.read(output).metadata["fingerprint"].get(PLAN, ""))
        if storage.resume and checkpoint and checkpoint.exists():
            return stored_fingerprint(checkpoint).get(PLAN, "")
    return None


def _difference(solution: Solution, job: Job) -> str | None:
    """Name something that makes a stored result another measurement than the job's."""
    stored = solution.metadata
    if not stored["fingerprint"]:
        return "it was solved again"
    if stored["tracers"] != [field.name for field in job.survey.fields]:
        return f"its tracers are {', '.join(stored['tracers'])}"
    if part := first_difference(stored["fingerprint"], job.fingerprint):
        return f"it differs in its {part}"
    if solution.basis != job.basis.name or solution.basis == "custom":
        return "its basis is another, or is custom"
    if stored["configuration"]["jackknife"] != job.settings.jackknife:
        return "it differs in its jackknife"
    return None


def _lacks_verification(solution: Solution, job: Job) -> bool:
    if not job.settings.verify or job.engine.is_exact:
        return False
    earlier = replace(job.settings, verify=solution.metadata["configuration"]["verify"])
    return earlier.verify_share < job.settings.verify_share


def _brought_up_to_date(solution: Solution, job: Job) -> tuple[Solution, list[str]]:
    """Give a result what the job stores beside the sums, and name what that changes."""
    old, stored, nz, tiling = solution.measurement, solution.metadata, job.survey.nz, job.tiling
    configuration = stored["configuration"] | {"strict": job.settings.strict}
    inputs = [
        record | {key: now[key] for key in ("files", "columns")}
        for record, now in zip(stored["inputs"], job.survey.inputs, strict=True)
    ]
    alike = {
        "n(z)": old.nz.keys() == nz.keys()
        and all(np.array_equal(old.nz[name], nz[name]) for name in nz),
        "patch labels": np.array_equal(old.patch_labels, tiling.patch_labels),
        "names of files and columns": json.dumps(inputs) == json.dumps(stored["inputs"]),
        "settings": configuration == stored["configuration"],
    }
    solution = replace(solution, measurement=replace(old, nz=nz, patch_labels=tiling.patch_labels))
    changed = [part for part, same in alike.items() if not same]
    return solution.with_metadata({"configuration": configuration, "inputs": inputs}), changed


def finished_earlier(storage: Storage, job: Job, report: Reporter) -> Solution | None:
    """Return the output of a resumed run that had in fact finished."""
    output = storage.output_path
    if not (storage.resume and output and output.exists()) or storage.overwrite:
        return None
    try:
        solution = file.read(output)
        difference = _difference(solution, job)
    except InputError as error:
        difference = str(error)
    if difference:
        raise InputError(
            f"{output} exists and is not from this run ({difference}); replace it with --overwrite"
        )
    if _lacks_verification(solution, job):
        raise InputError(
            f"{output} holds the result of this run, but not the verification that is asked for "
            "now; run again with --overwrite, or leave out --verify"
        )
    report.info(f"{output} already holds the result of this run")
    solution, changed = _brought_up_to_date(solution, job)
    if changed:
        write(solution, output, True)
        report.info(f"updated its {' and '.join(changed)}")
    return solution


def clean_up(storage: Storage) -> None:
    """Remove what a finished run no longer needs."""
    if storage.checkpoint_path:
        with contextlib.suppress(OSError):
            storage.checkpoint_path.unlink()
    for path in filter(None, (storage.output_path, storage.checkpoint_path)):
        remove_partials(path)
