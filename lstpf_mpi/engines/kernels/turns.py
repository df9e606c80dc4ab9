"""Turning the values of two distant cells, each point by its own share of a pair's direction."""

import math

from ...compiler import vecmath
from ...compiler.simd import Value, polynomial
from . import blocks
from .variant import Columns, Variant


def _small_turn(angle: Value, order: int) -> vecmath.Complex:
    """Return exp(i angle) from its series."""
    terms = [(-1) ** (n // 2) / math.factorial(n) for n in range(order + 1)]
    return polynomial(angle * angle, terms[::2]), polynomial(angle * angle, terms[1::2]) * angle


class Turns:
    """For the own cell (side 0) or the other. In the plane, ``sine`` is their distance."""

    def __init__(
        self, variant: Variant, side: int, cosine: Value, sine: Value, order: int = 6
    ) -> None:
        self.variant, self.order = variant, order  # 6 serves angles up to about 1
        self.fields = (variant.pairing.first, variant.pairing.second)[:: 1 - 2 * side]
        own, other = (field.spin for field in self.fields)
        per_unit = (1.0 - 2 * side) / sine
        self.rates = {
            name: (cosine.fma(own, sign * other) * per_unit).to(variant.real)
            for name, sign in zip(variant.turned, (1, -1), strict=False)
        }

    def columns(self, rows: list[Value], across: Value) -> Columns:
        """Name a block's rows, which refer to the cells' line, as `Variant.terms` does."""
        own, other = self.fields
        columns: Columns = dict(enumerate(rows))
        for name, rate in self.rates.items():
            turn, value = (
                _small_turn(across * rate, self.order),
                (rows[blocks.REAL_ROW], rows[blocks.IMAG_ROW]),
            )
            if name == "plus" and own.spin == other.spin and not self.variant.wide:
                pass  # the two ends turn alike, but for the sphere's curvature
            elif own.components == 2:
                value = vecmath.times(value, turn)
            else:
                value = rows[blocks.REAL_ROW] * turn[0], rows[blocks.REAL_ROW] * turn[1]
                columns |= {
                    f"random{part}": rows[blocks.WEIGHT_ROW] * turn[part] for part in (0, 1)
                }
            columns[f"{name}0"], columns[f"{name}1"] = value
        return columns
