"""The exceptions and the warning that users may catch."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A catalogue, setting or file cannot be used as given."""


class RunError(RuntimeError):
    """The run failed although its input was valid."""


class Interrupted(RunError):
    """A signal stopped the run; its finished work is in the checkpoint."""


class LstpfWarning(UserWarning):
    """The run went on, but something in it deserves a look."""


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
