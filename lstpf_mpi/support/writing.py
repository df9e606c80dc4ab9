"""Writing files so that a failure never leaves half of one, or harms an older one."""

import contextlib
import glob
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from .errors import InputError, RunError


def _temporary_name(path: Path, token: str) -> Path:
    # The suffix stays last, since libraries choose the format by it.
    return path.with_name(f".{path.stem[:150]}.partial-{token}{path.suffix[:20]}")


def check_writable(path: Path, *, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that cannot or must not be written."""
    try:
        target = path.resolve()
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path} exists and is not a regular file")
            if any(source.exists() and target.samefile(source) for source in inputs):
                raise InputError(f"{path} is also an input; choose another output")
            if not overwrite:
                raise InputError(f"{path} exists; replace it with --overwrite")
        probe = _temporary_name(target, secrets.token_hex(4))
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror} ({path.parent})") from error


@contextlib.contextmanager
def atomically(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary name that becomes ``path`` once its content is safely on disk."""
    target = path.resolve()
    temporary = _temporary_name(target, secrets.token_hex(4))
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists() and not overwrite:
            raise RunError(f"{path} has appeared since the work began, and is left as it is")
        os.replace(temporary, target)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def remove_partials(path: Path) -> None:
    """Delete the temporary files that killed writers of ``path`` left behind."""
    pattern = glob.escape(str(_temporary_name(path.resolve(), "\0"))).replace("\0", "?" * 8)
    for partial in glob.glob(pattern):
        with contextlib.suppress(OSError):
            os.unlink(partial)
