"""The pure E and B parts of xi_plus and xi_minus (Schneider et al. 2022, eqs 42 to 56)."""

import numpy as np

from ...support.arrays import Array
from .base import Filters, Kernel, Term


def pure_modes(low: float, high: float, seps: Array, unit: float) -> Filters:
    """The parts are given at some separations, each of whose units is ``unit`` radians."""
    middle, b, at = (high + low) / 2, (high - low) / (high + low), seps[:, None] * unit

    def h_plus(first: Array, second: Array) -> Array:
        x, y = ((angle / middle) ** 2 - 1 - b * b for angle in (first, second))
        return np.asarray((4 * b * b + 3 * x * y) / (8 * b**3))

    def h_minus(first: Array, second: Array) -> Array:
        x, y = (first / middle) ** 2, (second / middle) ** 2
        over_y = 3 * (1 - b) ** 2 * ((1 + b) ** 4 - (1 + 4 * b + b * b) * x)
        rest = 3 * (1 + b) ** 2 * x - np.polyval([3, 6, 14, 6, 3], b)
        return np.asarray((1 - b) ** 2 / (8 * b**3) * (over_y / y + rest))

    def plus_in_plus(theta: Array) -> Array:
        return -theta / middle**2 * h_plus(at, theta)

    def minus_in_plus(theta: Array) -> Array:
        return np.asarray(
            ((theta > at) * (4 - 12 * (at / theta) ** 2) - h_minus(at, theta)) / theta
        )

    def plus_in_minus(theta: Array) -> Array:
        return np.asarray(
            theta / at**2 * ((theta < at) * (4 - 12 * (theta / at) ** 2) - h_minus(theta, at))
        )

    def minus_in_minus(theta: Array) -> Array:
        product = low * high
        return -((product / middle / at) ** 2) / theta * h_plus(product / at, product / theta)

    def parts(name: str, plus: Kernel, minus: Kernel) -> dict[str, list[Term]]:
        return {
            f"{name}_{mode}": [
                Term("xi_plus", plus, 0.5, 0.5),
                Term("xi_minus", minus, sign / 2, sign / 2),
            ]
            for mode, sign in (("e", 1), ("b", -1))
        }

    outputs = parts("xi_plus", plus_in_plus, minus_in_plus) | parts(
        "xi_minus", plus_in_minus, minus_in_minus
    )
    return Filters("sep", seps, outputs)
