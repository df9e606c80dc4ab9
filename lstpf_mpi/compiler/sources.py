"""Telling when compiled code is stale: any file that its module imports may have shaped it."""

import functools
import hashlib
import re
from pathlib import Path

_RELATIVE_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _read(file: str) -> tuple[bytes, list[str]]:
    """Return a file's checksum, and the files of the package that it imports."""
    path = Path(file)
    text, imported = path.read_bytes(), []
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        place = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        if place.is_dir():
            imported.append(place / "__init__.py")
            imported += [place / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        else:
            imported.append(place.with_suffix(".py"))
    return hashlib.sha256(text).digest(), [str(each) for each in imported if each.is_file()]


@functools.cache
def source_checksum(file: str) -> str:
    """Return a checksum of a source file and of all that it imports, directly or not."""
    files = [str(Path(file))]
    for each in files:
        files += [other for other in dict.fromkeys(_read(each)[1]) if other not in files]
    return hashlib.sha256(b"".join(_read(each)[0] for each in files)).hexdigest()[:12]
