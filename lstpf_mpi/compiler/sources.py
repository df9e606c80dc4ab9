"""Telling when compiled code is stale: any file that its module imports may have shaped it."""

import functools
import hashlib
import os
import re

_RELATIVE_IMPORT = re.compile(rb"from (\.+)([\w.]*) import (\([^)]*\)|.*)")


@functools.cache
def _files_of(module: str, names: bytes) -> list[str]:
    """Return the files that an import of some names reads. Pathlib would slow every start."""
    if not os.path.isdir(module):
        return [f"{module}.py"] * os.path.isfile(f"{module}.py")
    files = (f"{module}/{name}.py" for name in ["__init__", *re.findall(r"\w+", names.decode())])
    return [each for each in files if os.path.isfile(each)]


@functools.cache
def _read(file: str) -> tuple[bytes, list[str]]:
    """Return a file's checksum, and the files of the package that it imports."""
    with open(file, "rb") as source:
        text, imported = source.read(), []
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        parts = [".."] * len(dots) + module.decode().split(".")
        imported += _files_of(os.path.normpath(os.path.join(file, *parts)), names)
    return hashlib.sha256(text).digest(), imported


@functools.cache
def source_checksum(file: str) -> str:
    """Return a checksum of a source file and of all that it imports, directly or not."""
    files = [os.path.normpath(file)]
    for each in files:
        files += [other for other in dict.fromkeys(_read(each)[1]) if other not in files]
    return hashlib.sha256(b"".join(_read(each)[0] for each in files)).hexdigest()[:12]
