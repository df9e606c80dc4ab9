"""What the summers of a group of pairings have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...model.band import Band
from ...support.arrays import Array
from ..base import Engine
from ..cells.summer import unscaling
from ..kernels.variant import Variant
from .charts import LANES, make_projector
from .groups import Group, swap_sign

# What a number in a kernel's row of sums adds to: its place, a channel, a power, and a factor.
Share = tuple[int, str, int, float]


class GroupSummer(ABC):
    def __init__(
        self, engine: Engine, band: Band, values_only: bool, group: Group, runs: Array
    ) -> None:
        """``runs`` of blocks go by field and tile."""
        self.engine, self.band, self.group = engine, band, group
        tapers = band.tapers(group.widest.degree)
        self.variant = Variant.of(group.widest, engine.intervals, LANES, True, tapers, values_only)
        self.own, self.other = (
            make_projector(
                np.ascontiguousarray(runs[fields].swapaxes(0, 1)),
                engine.intervals.geometry,
                engine.block_format.single,
                engine.fields[fields[0]].spin,
            )
            for fields in (group.firsts, group.seconds)
        )
        self.own_blocks, self.other_blocks = (
            each.runs[..., -1].sum(axis=1) for each in (self.own, self.other)
        )
        self._maps: dict[int, tuple[int, int, Array]] = {}

    @abstractmethod
    def shares(self) -> list[Share]:
        """Say how a row of sums makes up the moments."""

    @abstractmethod
    def sum_pairs(self, tile_pairs: Array, keys: Array) -> tuple[Array, int]:
        """Return sums[key, own field, other field, interval, row], and the pairs evaluated.

        The tile pairs are sorted, and each has a key, from 0 up.
        """

    def _map_of(self, number: int, row_length: int) -> tuple[int, int, Array]:
        """Return a pairing's two fields in the group, and the maps from their sums to its moments.

        The second map is for the pairs that a symmetric group met the other way round.
        """
        engine, group, pairing = self.engine, self.group, self.engine.pairings[number]
        first, second = (engine.fields.index(each) for each in (pairing.first, pairing.second))
        maps = np.zeros((2, row_length, pairing.moment_count))
        for place, name, power, factor in self.shares():
            if name in pairing.channels:
                swapped = swap_sign(pairing, name) * (group.is_symmetric and not pairing.auto)
                maps[:, place, pairing.channels[name].start + power] += factor, factor * swapped
        maps *= unscaling(pairing, first, second, engine.block_format)
        return group.firsts.index(first), group.seconds.index(second), maps

    def add(self, tile_pairs: Array, sums: Sequence[Array]) -> int:
        """Add some tile pairs to each pairing's sums, and count the pairs evaluated."""
        if not self.group.is_symmetric:
            tile_pairs = np.r_[tile_pairs, tile_pairs[tile_pairs[:, 0] != tile_pairs[:, 1], ::-1]]
        own, other = tile_pairs.T
        tile_pairs = tile_pairs[(self.own_blocks[own] > 0) & (self.other_blocks[other] > 0)]
        if not len(tile_pairs):
            return 0
        tile_pairs = tile_pairs[np.lexsort(tile_pairs.T[::-1])].astype(np.int64)
        patches, ends = np.unique(self.engine.tile_patches[tile_pairs], return_inverse=True)
        patch_pairs, keys = np.unique(ends.reshape(-1, 2) @ [len(patches), 1], return_inverse=True)
        totals, evaluations = self.sum_pairs(tile_pairs, keys)

        by_patch = np.zeros((len(patches), 2, *totals.shape[1:]))
        for total, a, b in zip(totals, *np.divmod(patch_pairs, len(patches)), strict=True):
            for patch in {a, b}:
                by_patch[patch, int(a != b)] += total
        for number in self.group.pairings:
            if number not in self._maps:
                self._maps[number] = self._map_of(number, totals.shape[-1])
            first, second, (forwards, backwards) = self._maps[number]
            moments = by_patch[:, :, first, second] @ forwards
            if self.group.is_symmetric:
                moments += by_patch[:, :, second, first] @ backwards
            sums[number][patches, :, self.band.chosen] += moments
        return evaluations
