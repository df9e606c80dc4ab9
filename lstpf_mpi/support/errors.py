"""The exceptions and the warning that users may catch."""

import difflib
from collections.abc import Iterable

from .spelling import respelled


class _Respelled(Exception):
    def __str__(self) -> str:
        return respelled(super().__str__())


class InputError(_Respelled, ValueError):
    """A catalogue, setting or file cannot be used as given.

    >>> try:
    ...     correlate("shear.fits", min_sep=16, max_sep=2, nbins=3)
    ... except InputError as error:
    ...     print(error)
    min_sep (16) must be less than max_sep (2)
    """


class RunError(_Respelled, RuntimeError):
    """The run failed although its input was valid, as when the disk is full.

    >>> try:
    ...     result.save("copy.h5", overwrite=True)
    ... except RunError as error:
    ...     print("not saved:", error)
    """


class Interrupted(RunError):
    """A signal stopped the run; its finished work is in the checkpoint.

    >>> try:
    ...     result = correlate(**read_config("survey.toml"), output="long.h5", resume=True)
    ... except Interrupted:
    ...     print("run this again to go on")
    """


class LstpfWarning(_Respelled, UserWarning):
    """The run went on, but something in it deserves a look.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=LstpfWarning):
    ...     result = correlate("shear.fits", min_sep=2, max_sep=16, nbins=3, patches=4)
    """


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a "did you mean" clause for a misspelt word, or nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" (did you mean '{by_lower_case[close[0]]}'?)" if close else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(str(value), choices)
        raise InputError(f"{name} is {value!r}{hint}; choose from {', '.join(choices)}")
