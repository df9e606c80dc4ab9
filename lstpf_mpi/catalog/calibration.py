"""The additive and multiplicative corrections of a catalogue's values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.fields import COUNTS, IMAG, REAL, SCALAR, SPIN, WEIGHT, Kind
from ..support.arrays import Array, in_pages
from ..support.errors import InputError
from .description import RESPONSE_ELEMENTS, Catalog, subtracted_columns

# The options of a catalogue that only some kinds of field have a use for.
SUITED_KINDS = {
    "randoms": (COUNTS,),
    **dict.fromkeys(("flip_g1", "flip_g2", "c", "spin"), (SPIN,)),
    **dict.fromkeys(("m", "response", "subtract_mean"), (SPIN, SCALAR)),
}
_LARGEST_MIXING = 0.5  # of a response's elements off the diagonal, over those on it


@dataclass(frozen=True)
class Calibration:
    """Values become ``sign * inverse(response) @ (value - c) / divisor``."""

    c: tuple[float, float]
    sign: tuple[float, float]
    divisor: float  # 1 + m, times a response that is one number
    response: list[list[float]] | None = None  # one that is a matrix

    def apply(self, points: Array) -> None:
        """Calibrate the values in place, and multiply them by their weights."""
        for rows in in_pages(len(points)):
            values = [
                points[rows, column] - c for column, c in zip((REAL, IMAG), self.c, strict=True)
            ]
            if self.response is not None:
                values = list(np.linalg.inv(self.response) @ values)
            for axis, column in enumerate(values):
                factor = self.sign[axis] / self.divisor
                points[rows, REAL + axis] = column * factor * points[rows, WEIGHT]


def pair_divisor(columns: Mapping[str, Any]) -> Any:
    """Return what the columns of m and of the response divide by, for rows or for their means."""
    diagonal = [columns[key] for key in ("R11", "R22") if key in columns]
    response = sum(diagonal) / 2 if len(diagonal) == 2 else columns.get("response", 1.0)
    return (1 + columns.get("m", 0.0)) * response


def check_options(catalog: Catalog, kind: Kind, label: str) -> None:
    """Refuse options that would do nothing for this kind of field."""
    for option, kinds in SUITED_KINDS.items():
        value = getattr(catalog, option)
        is_set = value is not None and value is not False and not (option == "spin" and value == 0)
        if is_set and kind not in kinds:
            raise InputError(
                f"{label} is read as {kind.description}, to which {option} does not apply"
            )
    if kind.components == 1 and isinstance(catalog.response, Mapping):
        raise InputError(f"{label} is read as {kind.description}, whose response has no components")


def _per_bin(name: str, given: object, shape: tuple[int, ...], number: int, bins: int) -> Array:
    values = np.array(given, dtype=float)
    if values.shape not in (shape, (bins, *shape)):
        each = "a pair of numbers" if shape else "one number"
        raise InputError(
            f"{name} must be {each}, or that for each of the {bins} bins, not {given!r}"
        )
    return values if values.shape == shape else values[number]


def calibrate(
    catalog: Catalog, number: int, bins: int, mean: Array, column_means: Mapping[str, float]
) -> Calibration:
    """Return one bin's calibration from the weighted means of its values and of other columns."""

    def in_this_bin(key: str, given: object) -> float:
        is_column = isinstance(given, str)
        return float(column_means[key] if is_column else _per_bin(key, given, (), number, bins))

    c = np.zeros(2)
    if catalog.subtract_mean or isinstance(catalog.c, str):
        c = mean
    elif catalog.c is not None and not subtracted_columns(catalog):
        c = _per_bin("c", catalog.c, (2,), number, bins)

    divisor, matrix = 1.0, None
    for name, given, base in (("m", catalog.m, 1.0), ("response", catalog.response, 0.0)):
        if isinstance(given, Mapping):
            elements = [in_this_bin(key, given.get(key, 0.0)) for key in RESPONSE_ELEMENTS]
            matrix = [elements[:2], elements[2:]]
            r11, r12, r21, r22 = elements
            if not max(abs(r12), abs(r21)) < _LARGEST_MIXING * min(r11, r22):
                raise InputError(
                    f"the response of bin {number + 1} is {matrix}, but a response must be "
                    "positive and nearly diagonal; name its elements, as in R11=0.7,R22=0.8"
                )
        elif given is not None:
            factor = base + in_this_bin(name, given)
            if not factor > 0:
                raise InputError(
                    f"{name} would divide bin {number + 1} by {factor:g}, which is not positive"
                )
            divisor *= factor
    signs = (-1.0 if catalog.flip_g1 else 1.0, -1.0 if catalog.flip_g2 else 1.0)
    return Calibration((float(c[0]), float(c[1])), signs, divisor, matrix)
