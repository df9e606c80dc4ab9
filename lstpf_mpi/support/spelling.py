"""Naming options in a message as its reader would type them.

A message may say ``min_sep`` or ``--min-sep``. Python's users see the first, and those of the
command line the second. Words in quotes are the user's own, and stay as they are.
"""

import contextlib
import contextvars
import re
from collections.abc import Callable, Iterator

_SWITCHES: tuple[str, ...] = (
    "overwrite",
    "resume",
    "strict",
    "verify",
    "subtract_mean",
    "pure_eb",
    "boost",
)
_SWITCHES += ("delta_sigma", "physical", "boost_correction")
_OTHER_ARGUMENTS = {
    "verify_share": "verify",
    "random_columns": "the columns of the randoms' own Catalog",
    "randoms2": "randoms in the second Catalog",
    "columns2": "columns in the second Catalog",
}
_CHOICES = "linear|cubic|bin|shot|txpipe|table"
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_FLAG = re.compile(
    rf"{_QUOTED}|(?<![^\s(])--(?P<name>[a-z][a-z\d-]*)"
    rf"(?: (?P<value>\d[\d.]*\b|'[^']*'|\w+=[^\s;]*[^\s;,.]|(?:{_CHOICES})\b))?"
)
_PLAIN_OPTIONS = (
    "tolerance|patches|nodes|verify|spin|basis|spacing|metric|jackknife|where|columns|nz"
    "|cosmology|coordinates"
)
_ARGUMENT = re.compile(
    rf"{_QUOTED}|(?<![^\s(])(?P<name>(?:(?:min|max)_sep|nbins|(?:sep|angle)_units|patch_centers"
    r"|bin_(?:column|edges|values)|checkpoint_interval|random_where|weight_map|flip_g[12]|subtract_mean)"
    rf"(?![\w=/]|\.\w)|^(?:{_PLAIN_OPTIONS}|[cm]|response)(?= (?:must|is|would|measures|needs)\b))"
)


def _as_argument(match: re.Match[str]) -> str:
    if match["name"] is None:
        return match[0]
    name, value = match["name"].replace("-", "_"), match["value"]
    if name in _SWITCHES:
        return f"{name}=True"
    if value is None:
        return _OTHER_ARGUMENTS.get(name, f"{name}=...")
    return f"{name}={value}" if value[0] in "'0123456789" else f"{name}={value!r}"


def _for_python(message: str) -> str:
    return _FLAG.sub(_as_argument, message)


def _for_command_line(message: str) -> str:
    return _ARGUMENT.sub(lambda m: "--" + m[0].replace("_", "-") if m["name"] else m[0], message)


_speller: contextvars.ContextVar[Callable[[str], str]] = contextvars.ContextVar(
    "speller", default=_for_python
)


@contextlib.contextmanager
def on_command_line(*, has_config: bool) -> Iterator[None]:
    """Within this, messages name flags. A config's keys are spelled like arguments, so stay."""
    token = _speller.set(str if has_config else _for_command_line)
    try:
        yield
    finally:
        _speller.reset(token)


def respelled(message: str) -> str:
    return _speller.get()(message)
