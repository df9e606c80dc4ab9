"""The additive and multiplicative corrections of a catalogue's values."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, in_pages
from ..errors import InputError
from ..fields import REAL, WEIGHT
from .spec import Catalog


@dataclass(frozen=True)
class Calibration:
    """Values become ``sign * (value - c) / divisor``, component by component."""

    c: tuple[float, float]
    sign: tuple[float, float]
    divisor: float

    def apply(self, points: Array) -> None:
        """Calibrate the values in place, and multiply them by their weights."""
        for rows in in_pages(len(points)):
            for axis in range(2):
                column, factor = points[rows, REAL + axis], self.sign[axis] / self.divisor
                column[:] = (column - self.c[axis]) * factor * points[rows, WEIGHT]


def check_options(catalog: Catalog, kind: str, label: str) -> None:
    """Refuse options that would do nothing for this kind of field."""
    unfit = {"spin": ["randoms"], "scalar": ["randoms", "flip_g1", "flip_g2", "c", "spin"]}.get(
        kind, ["flip_g1", "flip_g2", "c", "m", "response", "subtract_mean", "spin"]
    )
    for option in unfit:
        value = getattr(catalog, option)
        if value is not None and value is not False and not (option == "spin" and value == 0):
            what = {"spin": "a spin field (g1, g2)", "scalar": "a scalar (k)"}.get(
                kind, "counts (no k, g1 or g2)"
            )
            raise InputError(f"{label} is read as {what}, to which {option} does not apply")


def _per_bin(name: str, given: object, shape: tuple[int, ...], number: int, bins: int) -> Array:
    values = np.array(given, dtype=float)
    if values.shape not in (shape, (bins, *shape)):
        each = "a pair of numbers" if shape else "one number"
        raise InputError(
            f"{name} must be {each}, or that for each of the {bins} bins, not {given!r}"
        )
    return values if values.shape == shape else values[number]


def calibrate(
    catalog: Catalog, number: int, bins: int, mean: Array, mean_divisor: float
) -> Calibration:
    """Return one bin's calibration from its weighted means."""
    c = np.zeros(2)
    if catalog.subtract_mean or isinstance(catalog.c, str):
        c = mean
    elif catalog.c is not None:
        c = _per_bin("c", catalog.c, (2,), number, bins)
    divisor = 1.0
    for name, given, base in (("m", catalog.m, 1.0), ("response", catalog.response, 0.0)):
        if given is not None:
            divisor = base + float(
                mean_divisor if isinstance(given, str) else _per_bin(name, given, (), number, bins)
            )
            if not divisor > 0:
                raise InputError(
                    f"{name} would divide bin {number + 1} by {divisor:g}, which is not positive"
                )
    signs = (-1.0 if catalog.flip_g1 else 1.0, -1.0 if catalog.flip_g2 else 1.0)
    return Calibration((float(c[0]), float(c[1])), signs, divisor)
