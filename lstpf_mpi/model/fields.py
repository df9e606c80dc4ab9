"""The kinds of field, and what is summed for each pairing of two."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array

# In a cross-correlation, the kind that is listed earlier comes first.
# A contrast is counts with randoms, held as one set of points.
KINDS = ("contrast", "counts", "scalar", "spin")

# Columns of the point arrays. A value is stored times its weight. A contrast keeps its
# randoms' weights in WEIGHT and its data's weights in REAL.
POSITION = slice(0, 3)
WEIGHT, REAL, IMAG = 3, 4, 5
POINT_COLUMNS = 6

_FORMS = {
    "xi": [[1]],
    "w": [[1]],
    "gamma_t": [[1, 0]],
    "gamma_x": [[0, 1]],
    "xi_plus": [[1, 0], [0, 1]],
    "xi_minus": [[1, 0], [0, -1]],
    "xi_plus_imag": [[0, -1], [1, 0]],
    "xi_minus_imag": [[0, 1], [1, 0]],
}


@dataclass(frozen=True)
class Field:
    """One tracer, or one tomographic bin of it."""

    name: str
    kind: str
    spin: int = 0

    @property
    def is_counts(self) -> bool:
        return self.kind in ("contrast", "counts")

    @property
    def components(self) -> int:
        return 2 if self.kind == "spin" else 1


@dataclass(frozen=True)
class Pairing:
    """A correlation between two fields, and the layout of its sums.

    A *channel* is a quantity per pair, such as the product of the weights.
    Its sums times u**0, u**1, ... are its *moments*, which take up
    consecutive *slots*.
    """

    first: Field
    second: Field
    degree: int

    @property
    def auto(self) -> bool:
        return self.first == self.second

    @property
    def has_randoms(self) -> bool:
        return self.first.kind == "contrast"

    @property
    def statistics(self) -> tuple[str, ...]:
        if self.first.kind == "spin":
            if self.auto:
                return ("xi_plus", "xi_minus", "xi_minus_imag")
            return ("xi_plus", "xi_minus", "xi_plus_imag", "xi_minus_imag")
        if self.second.kind == "spin":
            return ("gamma_t", "gamma_x")
        return ("w",) if self.second.kind == "contrast" else ("xi",)

    @property
    def noise_share(self) -> float:
        """The part of the noise channel that is the variance of one statistic."""
        return 0.5 if self.second.kind == "spin" else 1.0

    @property
    def tangential_sign(self) -> float:
        """Spin 2 is reported as tangential, other spins as radial, like TreeCorr."""
        return -1.0 if self.second.spin == 2 else 1.0

    def form(self, statistic: str) -> Array:
        """Return a statistic as a bilinear form in both ends' components along the pair."""
        sign = self.tangential_sign if statistic.startswith("gamma") else 1.0
        return sign * np.array(_FORMS[statistic], float)

    @cached_property
    def channels(self) -> dict[str, slice]:
        """The slots of each channel."""
        # Bins need only u**0 of the weight; u and u**2 describe where their pairs lie.
        weight_moments = 2 * max(self.degree, 1) + 1
        sizes = {"pairs": 1, "weight": weight_moments, "noise": 2 * self.degree + 1}
        sizes |= dict.fromkeys(self.statistics, self.degree + 1)
        if self.has_randoms:
            sizes |= {"data_pairs": 1, "data_weight": weight_moments}
            sizes |= {f"random_{name}": self.degree + 1 for name in self.statistics}
        slots, start = {}, 0
        for name, size in sizes.items():
            slots[name] = slice(start, start + size)
            start += size
        return slots

    @property
    def slots(self) -> int:
        return max(slots.stop for slots in self.channels.values())

    @property
    def label(self) -> str:
        return self.first.name if self.auto else f"{self.first.name} x {self.second.name}"
