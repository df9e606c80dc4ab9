"""Finished work on disk: the sums so far, and which tasks are in them."""

import hashlib
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError
from ..support.writing import atomically

FORMAT_VERSION = 2
_FRESH_START = "Delete it, or leave out --resume and add --overwrite, to start afresh"

Fingerprint = dict[str, str]
# Two checksums of the rows, of which either may match. The first is over unit vectors, whose
# last bits vary with the CPU and its maths library; files of format 1 have no other.
ROWS, PORTABLE_ROWS = "input rows", "portable input rows"
PLAN = "plan"  # not a checksum, but the engine's `stored_plan`, if it has one


def digest(*things: Any) -> str:
    """Return a short checksum of arrays and plain data."""
    checksum = hashlib.sha256()
    for thing in things:
        is_array = isinstance(thing, np.ndarray)
        checksum.update(thing.tobytes() if is_array else json.dumps(thing, sort_keys=True).encode())
    return checksum.hexdigest()[:24]


def first_difference(stored: Fingerprint, expected: Fingerprint) -> str | None:
    """Name a part in which a stored run differs from this one, if there is any."""
    same = {part for part in expected if stored.get(part) == expected[part]}
    if same & {ROWS, PORTABLE_ROWS}:
        same |= {ROWS, PORTABLE_ROWS}
    return next((part for part in expected if part not in same), None)


@dataclass
class Progress:
    sums: Array  # of all pairings, end to end
    done: Array  # per task, 0 or 1


def save(path: Path, fingerprint: Fingerprint, progress: Progress) -> None:
    header = json.dumps({"format_version": FORMAT_VERSION, "fingerprint": fingerprint})
    with atomically(path, overwrite=True) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.array(header), sums=progress.sums, done=progress.done)


def stored_fingerprint(path: Path) -> Fingerprint:
    with np.load(path, allow_pickle=False) as archive:
        return dict(json.loads(str(archive["header"]))["fingerprint"])


def load(path: Path, fingerprint: Fingerprint) -> Progress:
    try:
        with zipfile.ZipFile(path) as archive:
            if member := archive.testzip():
                raise ValueError(f"wrong checksum in {member}")
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            version, stored = header["format_version"], header["fingerprint"]
            progress = Progress(archive["sums"], archive["done"])
    except Exception as error:
        raise InputError(f"the checkpoint {path} is damaged ({error}). {_FRESH_START}") from error
    if version > FORMAT_VERSION:
        raise InputError(f"the checkpoint {path} has format {version}, from a newer lstpf_mpi")
    if part := first_difference(stored, fingerprint):
        raise InputError(
            f"the checkpoint {path} is from a run with different {part}. {_FRESH_START}"
        )
    return progress
