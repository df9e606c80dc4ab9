"""The summed moments of one pairing, and the ways to reweight and regroup them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.pairing import Pairing
from ..support.arrays import Array

# Grids count the pairs between two patches once from each side, and the counts can differ.
_CROSS_MISMATCH, _EXACT_ROUNDING = 0.01, 1e-10


def cross_share(jackknife: str, patches: int) -> float:
    """Return the part of a dropped patch's cross pairs that is dropped with it."""
    if jackknife == "match":  # Mohammad & Percival (2022)
        return patches / (2 + math.sqrt(2) * (patches - 1))
    return 1.0 if jackknife == "simple" else 0.5


@dataclass(frozen=True)
class Totals:
    """The sums of a full, jackknife or bootstrap sample."""

    moments: Array  # [interval, moment]
    norms: Array  # with randoms: weight of all pairs at any separation, [data or random] twice


@dataclass(frozen=True, eq=False)
class Sums:
    pairing: Pairing
    by_patch: Array  # [patch, both ends in it or exactly one, interval, moment]
    patch_weights: Array  # [first or second field, data or randoms, patch]
    rounding: float  # the relative precision of the sums

    @cached_property
    def _norms_by_patch(self) -> Array:
        first, second = self.patch_weights.transpose(0, 2, 1)
        within = first[:, :, None] * second[:, None, :]
        cross = (
            first[:, :, None] * second.sum(axis=0) + first.sum(axis=0)[:, None] * second[:, None, :]
        )
        return np.stack([within, cross - 2 * within], axis=1)

    @cached_property
    def total(self) -> Totals:
        return self.resampled(np.ones(len(self.by_patch)))

    def resampled(self, multiplicity: Array) -> Totals:
        """Weight each pair by the mean multiplicity of its two patches."""
        weights = multiplicity[:, None] * [1.0, 0.5]
        return Totals(
            np.tensordot(weights, self.by_patch, 2), np.tensordot(weights, self._norms_by_patch, 2)
        )

    def without(self, patch: int, share: float) -> Totals:
        """Return a jackknife sample."""
        within, cross = self.by_patch[patch]
        moments = self.total.moments - within - share * cross
        # The counts are whole numbers, so they tell for certain where only rounding is left.
        left = self.total.moments - within - (cross if share == 1 else 0)
        if share == 1 and self.rounding > _EXACT_ROUNDING:
            left = left - _CROSS_MISMATCH * cross
        channels = self.pairing.channels
        for name, columns in channels.items():
            of_data = self.pairing.has_randoms and (
                name.startswith("data") or name in self.pairing.statistics
            )
            if name == "data_weight" and self.pairing.is_clustering:
                continue  # data-random pairs have no count of their own
            is_empty = left[:, channels["data_pairs" if of_data else "pairs"].start] < 0.5
            moments.reshape(len(moments), -1, self.pairing.row_length)[is_empty, :, columns] = 0
        within, cross = self._norms_by_patch[patch]
        return Totals(moments, self.total.norms - within - share * cross)

    def merged(self, t: Array, kept: Array) -> Sums:
        """Return the sums for the intervals between some of the edges, which lie at ``t``."""
        old = np.arange(kept[0], kept[-1])
        new = np.searchsorted(kept, old, side="right") - 1
        width = np.diff(t[kept])[new]
        start, stretch = (t[old] - t[kept][new]) / width, np.diff(t)[old] / width
        moments = self.by_patch[:, :, old]
        rows = moments.reshape(*moments.shape[:3], -1, self.pairing.row_length)
        moved = np.zeros(rows.shape)
        for columns in self.pairing.channels.values():
            for power in range(columns.stop - columns.start):
                # The binomial expansion of (start + stretch u)**power.
                for lower in range(power + 1):
                    factor = math.comb(power, lower) * start ** (power - lower) * stretch**lower
                    moved[..., columns.start + power] += (
                        factor[:, None] * rows[..., columns.start + lower]
                    )
        by_patch = np.add.reduceat(moved.reshape(moments.shape), kept[:-1] - kept[0], axis=2)
        return Sums(self.pairing, by_patch, self.patch_weights, self.rounding)
