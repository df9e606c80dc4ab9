"""Checks of single settings, shared by flags, config files and Python calls."""

import math
import numbers
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")


def check_integer(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {value}")


def check_number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not least <= float(value) <= most:
        bounds = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {bounds}, not {value}")


def rising_numbers(name: str, values: Any) -> Array:
    """Return two or more finite numbers that rise strictly, or refuse them."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if (
        array.ndim != 1
        or len(array) < 2
        or not np.isfinite(array).all()
        or np.any(np.diff(array) <= 0)
    ):
        raise InputError(
            f"{name} must be two or more finite numbers in rising order, not {values!r}"
        )
    return array
