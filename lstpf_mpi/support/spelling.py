"""Naming an option in a message as the user would type it: in Python, or as a flag."""

import contextlib
import contextvars
from collections.abc import Iterator

_on_command_line = contextvars.ContextVar("on_command_line", default=False)
_NO_VALUE = object()


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    """Within this, messages name flags."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def option(name: str, value: object = _NO_VALUE, *, flag: str | None = None) -> str:
    """Return ``min_sep=1`` or ``--min-sep 1``. A ``flag`` is needed only if it is named otherwise."""
    if not _on_command_line.get():
        return name if value is _NO_VALUE else f"{name}={value!r}"
    flag = flag or "--" + name.replace("_", "-")
    return flag if value is _NO_VALUE or value is True else f"{flag} {value}"
