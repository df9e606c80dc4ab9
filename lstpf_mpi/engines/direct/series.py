"""Summing points as if paired with a box's middle, and turning those sums for each lane.

The phase at a lane follows from a series in its offset from the middle.
"""

from collections.abc import Sequence

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import F32, Value, Variable, reduce_each
from ..kernels import blocks
from ..kernels.variant import Column, Columns
from .leaf import Leaf, Sums

_Term = tuple[Column, str]  # a source, and what it is multiplied by


def sources_at_middle(
    leaf: Leaf, value: vecmath.Complex, offset: vecmath.Complex, r2: Value
) -> Columns:
    return {blocks.REAL_ROW: value[0], blocks.IMAG_ROW: value[1]} | leaf.pairs.turned(
        value, offset, r2
    )


class Series:
    def __init__(self, leaf: Leaf, order: int) -> None:
        """Of the second order, only the mean over all directions is kept."""
        self.order, self.turns, self.keys = order, leaf.pairs.turns, leaf.summed()
        terms: list[_Term] = [(source, "1") for source, _ in self.keys]
        factors = "xyr" if order == 2 else "xy"
        terms += [(f"{name}{part}", x) for name in self.turns for part in (0, 1) for x in factors]
        self.zero = leaf.code.constant(F32, 0.0).splat(register_lanes())
        self.totals = {term: Variable(self.zero) for term in terms}
        self.found: dict[_Term, Value] = {}

    def add(self, sources: Columns, offset: vecmath.Complex, r2: Value) -> None:
        factors = {"1": self.zero + 1.0, "r": vecmath.reciprocal(r2)}
        factors |= {"x": offset[0] * factors["r"], "y": offset[1] * factors["r"]}
        for (source, factor), total in self.totals.items():
            total.set(sources[source].fma(factors[factor], total.get()))

    def finish(self) -> None:
        terms, width = list(self.totals), register_lanes()
        for start in range(0, len(terms), width):
            group = [self.totals[term].get() for term in terms[start : start + width]]
            reduced = reduce_each(group + [self.zero] * (width - len(group)), Value.__add__)
            self.found |= {terms[start + n]: reduced.lane(n) for n in range(len(group))}

    def at(self, offset: Sequence[Value], typical_square: Value | float = 1.0) -> Sums:
        """Return the finished sums at some offsets, given the points' typical squared distance."""
        (x, y), found, square = offset, self.found, vecmath.dot(offset, offset)
        sums = {(source, 0): found[source, "1"] for source, _ in self.keys}
        for name, spin in self.turns.items():
            # The term of fourth order takes away what bias the others leave.
            loss = square.fma((spin**2 - 4) / 16 / typical_square, 1.0) * square * (spin**2 / 4)
            for part, sign in ((0, 1.0), (1, -1.0)):
                own, other = f"{name}{part}", f"{name}{1 - part}"
                turn = (y * found[other, "x"] - x * found[other, "y"]) * (sign * spin)
                sums[own, 0] += turn - loss * found[own, "r"] if self.order == 2 else turn
        return sums
