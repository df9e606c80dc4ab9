"""A user's two-point function, given as callables or tables."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.statistics import STATISTICS
from ..support.arrays import Array
from ..support.errors import InputError, check_choice

Curve = Callable[[Array], Array]
GivenCurve = Callable[[Array], ArrayLike] | ArrayLike  # a function of separation, or (sep, xi)
Theory = GivenCurve | Mapping[str, GivenCurve] | Mapping[tuple[str, str, str], GivenCurve]


def _tabulated(table: Any) -> Curve:
    from scipy.interpolate import CubicSpline

    try:
        array = np.asarray(table, dtype=float)
        sep, values = array if len(array) == 2 else array.T
        if np.any(np.diff(sep) <= 0) or sep[0] < 0:
            raise ValueError
        coordinate = np.log if sep[0] > 0 else np.asarray
        spline = CubicSpline(coordinate(sep), values)
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "a theory is a function of separation, or finite (sep, xi) with sep rising"
        ) from None

    def curve(where: Array) -> Array:
        if where.size and (where.min() < sep[0] * (1 - 1e-9) or where.max() > sep[-1] * (1 + 1e-9)):
            raise InputError(
                f"the theory's table covers {sep[0]:g} to {sep[-1]:g}, but is needed from "
                f"{where.min():g} to {where.max():g}"
            )
        return np.asarray(spline(coordinate(where)))

    return curve


def _as_curve(given: Any) -> Curve:
    if not callable(given):
        return _tabulated(given)
    return lambda sep: np.broadcast_to(
        np.asarray(given(sep.ravel()), dtype=float), sep.size
    ).reshape(sep.shape)


def find_curve(theory: Any, first: str, second: str, statistic: str) -> Curve | None:
    """Return the theory of one statistic. Unless given, parity makes some zero."""
    if isinstance(theory, Mapping):
        for key in theory:
            check_choice(
                "a theory's statistic", key[-1] if isinstance(key, tuple) else key, STATISTICS
            )
        for key in ((first, second, statistic), (second, first, statistic), statistic):
            if key in theory:
                return _as_curve(theory[key])
    if STATISTICS[statistic].is_parity_odd:
        return np.zeros_like
    return None if isinstance(theory, Mapping) else _as_curve(theory)
