"""Survey configs in TOML. Their keys are the arguments of `correlate` and `Catalog`."""

import glob
import os
import re
import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from .catalog.description import Catalog
from .model.settings import Settings, Storage
from .support.encoding import detect_encoding, normalise
from .support.errors import InputError, suggestion

_RUN_KEYS = [field.name for field in (*fields(Settings), *fields(Storage))]
_TRACER_KEYS = [
    "files",
    *(
        field.name
        for field in fields(Catalog)
        if field.name not in ("source", "name", "distributed")
    ),
]
_RANDOM_KEYS = [
    "files",
    "columns",
    "angle_units",
    "coordinates",
    "table",
    "where",
    "bin_column",
    "bin_edges",
    "bin_values",
]
_TREECORR_KEY = re.compile(r"""\b(\w*file_name2?|file_list|\w+_col|bin_slop)["']?\s*[:=]""")
_FROM_TREECORR = (
    "this looks like a config of TreeCorr's. Ours are TOML, with other keys; the manual's page "
    "on moving over, docs/migrating.md, has their translation"
)


def _parse(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    text = normalise(raw.decode(detect_encoding(raw), "replace"))
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(
                f"line {number} has a character in an unknown encoding; save the file as UTF-8"
            )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if _TREECORR_KEY.search(text):
            raise InputError(_FROM_TREECORR) from error
        raise InputError(f"not valid TOML: {error}") from error


def _checked(table: Any, known: Collection[str], place: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table of keys, not {table!r}")
    checked = {}
    for spelling, value in table.items():
        key = spelling.lower().replace("-", "_")
        if key not in known:
            if _TREECORR_KEY.match(f"{key}="):
                raise InputError(_FROM_TREECORR)
            elsewhere = (
                "at the top, before any [table]" if key in _RUN_KEYS else "under a [tracers.NAME]"
            )
            hint = (
                f"; it belongs {elsewhere}"
                if key in (*_RUN_KEYS, *_TRACER_KEYS)
                else suggestion(key, known)
            )
            raise InputError(f"unknown key '{spelling}' in {place}{hint}")
        if key in checked:
            raise InputError(f"{key} is given twice in {place}")
        checked[key] = value
    return checked


def _anchored(value: Any, folder: Path) -> Any:
    """Read relative file names, and patterns, from the config's own folder."""
    if isinstance(value, list):
        return [_anchored(each, folder) for each in value]
    if not isinstance(value, str) or not value:
        return value
    name = os.path.expanduser(value)
    is_pattern = any(character in name for character in "*?[") and not (folder / name).exists()
    return (
        os.path.join(glob.escape(str(folder)) if is_pattern else folder, name)
        if folder != Path()
        else name
    )


def _catalog(
    table: Any, known: Collection[str], place: str, folder: Path, name: str | None
) -> Catalog:
    options = _checked(table, known, place)
    if not isinstance(options.get("files"), str | list):
        raise InputError(f"{place} needs files: a name, a glob or a list of them")
    if isinstance(options.get("randoms"), dict):
        options["randoms"] = _catalog(
            options["randoms"], _RANDOM_KEYS, f"the randoms of {place}", folder, None
        )
    options |= {
        key: _anchored(options[key], folder)
        for key in ("files", "randoms", "nz", "weight_map")
        if key in options
    }
    try:
        return Catalog(options.pop("files"), name=name, **options)
    except InputError as error:
        raise InputError(f"in {place}, {error}") from error


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return a TOML config as the arguments of `correlate`.

    >>> result = correlate(**read_config("survey.toml"))
    """
    path = Path(path)
    try:
        options = _checked(_parse(path), [*_RUN_KEYS, "tracers"], "the top level")
        tracers = options.pop("tracers", {})
        if not isinstance(tracers, dict):
            raise InputError("write each tracer as a table, [tracers.NAME]")
        catalogs = [
            _catalog(table, _TRACER_KEYS, f"[tracers.{name}]", path.parent, name)
            for name, table in tracers.items()
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    paths = {
        key: _anchored(options[key], path.parent)
        for key in ("output", "checkpoint", "patch_centers")
        if key in options
    }
    return options | paths | ({"catalog": catalogs} if catalogs else {})
