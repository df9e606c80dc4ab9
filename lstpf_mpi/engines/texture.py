"""What the fields look like on small scales, which decides how coarsely they may be summed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array


@dataclass(frozen=True)
class Texture:
    """Each table is [field, wavenumber]. Lengths are distances."""

    wavenumbers: Array  # rising
    # The rms power over that of shot noise, at least 1.
    of_values: Array
    of_weights: Array
    coherence: Array  # the share of a value's mean square that lower wavenumbers hold
    kurtosis: Array  # of each field's weighted values: how much a few points dominate its noise
    lattice_spacing: float = 0.0  # if some field's points lie on a lattice
    pattern_wavenumber: float = 0.0  # if some field's values repeat, as stripes do

    @classmethod
    def of_noise(cls, fields: int) -> Texture:
        ones = np.ones((fields, 1))
        return cls(ones[0], ones, ones, 1e-4 * ones, 2 * ones[:, 0])

    def _at(self, table: Array, wavenumbers: Array) -> Array:
        places = np.log(wavenumbers), np.log(self.wavenumbers)
        return np.array([np.interp(*places, row) for row in table])

    def value_excess(self, wavenumbers: Array) -> Array:
        return np.asarray(self._at(self.of_values, wavenumbers).max(axis=0))

    def most_value_excess(self, wavenumbers: Array) -> Array:
        """Return the largest excess at each wavenumber or above."""
        above = np.maximum.accumulate(self.of_values.max(axis=0)[::-1])[::-1]
        return np.asarray(self._at(above[None], wavenumbers)[0])

    def weight_excess(self, wavenumbers: Array) -> Array:
        return np.asarray(self._at(self.of_weights, wavenumbers).max(axis=0))

    def signal(self, distances: Array, field_pairs: Sequence[tuple[int, int]]) -> Array:
        """Bound the correlations at some distances, over the scatter of one pair's product."""
        # The first lobe of the Bessel functions up to J4 ends near here.
        coherence = self._at(self.coherence, 8 / distances)
        first, second = np.array(field_pairs).T
        return np.asarray(np.sqrt(coherence[first] * coherence[second]).max(axis=0))
