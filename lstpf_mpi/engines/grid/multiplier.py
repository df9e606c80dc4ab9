"""Multiplying a panel's transforms by each other and by a level's kernels, to make moments."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.band import Band
from ...model.intervals import Intervals
from ...support.arrays import Array, aligned_zeros
from ..cells.forest import BlockFormat
from ..cells.summer import unscaling
from . import lags, spectra
from .channels import Workload, restore_randoms
from .columns import LANES
from .tables import make_table

TABLE_BYTES = 2.5e8  # of kernels' transforms: for one size of grid, and for more than two together


class Target(NamedTuple):
    """The pairs that a panel's own grid, which is the first, makes with one of its grids."""

    grid: int
    is_cross: bool


class _Tables(NamedTuple):
    by_harmonic: dict[lags.Harmonic, Array]
    places: Array  # as `ProductArguments.tables`, for each pairing


class Multiplier:
    def __init__(
        self,
        work: Workload,
        band: Band,
        pixel: float,
        intervals: Intervals,
        block_format: BlockFormat,
    ) -> None:
        self.work, self.count = work, len(band)
        degree = work.pairings[0].degree
        self._kernels = lags.lag_kernels(band.of(intervals), band, degree, pixel, work.powers)
        self._tables: dict[int, _Tables] = {}

        products, powers = max(map(len, work.products)), max(work.powers.values())
        self._scratch = aligned_zeros((spectra.VECTORS_AT_ONCE, products, LANES), np.float32)
        # What each sum adds to the moments, as [pairing, product, power, moment].
        moments = max(pairing.moment_count for pairing in work.pairings)
        self._maps = np.zeros((len(work.pairings), products, powers, moments))
        for number, pairing in enumerate(work.pairings):
            own = self._maps[number, ..., : pairing.moment_count]
            for rows, product in zip(own, work.products[number], strict=False):
                rows[: product.powers, pairing.channels[product.channel]] = np.eye(product.powers)
            restore_randoms(pairing, own)
            own *= unscaling(pairing, *work.ends[number], block_format) / 4  # folding doubles

    def _make_room(self) -> None:
        """Drop the oldest tables but the last, since most panels have one of two sizes."""
        while len(self._tables) > 1:
            kept = [x.nbytes for each in self._tables.values() for x in each.by_harmonic.values()]
            if sum(kept) * (1 + 1 / len(self._tables)) <= TABLE_BYTES:
                break
            del self._tables[next(iter(self._tables))]

    def _tables_for(self, size: int) -> Array:
        if size not in self._tables:
            self._make_room()
            tables = {
                harmonic: make_table(kernels, harmonic, size)
                for harmonic, kernels in self._kernels.items()
            }
            found = {key: (table.ctypes.data, table.shape[2]) for key, table in tables.items()}
            places = np.zeros((*self._maps.shape[:2], 2), np.int64)
            for row, products in zip(places, self.work.products, strict=True):
                row[: len(products)] = [found[product.harmonic] for product in products]
            self._tables[size] = _Tables(tables, places)
        return self._tables[size].places

    @cached_property
    def _requests(self) -> Array:
        """The `ProductArguments` that all panels share, by pairing: within a patch, and across."""
        work, places = self.work, self.work.places
        request = spectra.ProductArguments.filled(interval_count=self.count, scratch=self._scratch)
        requests = np.tile(request, (len(work.pairings), 2))
        for row, (first, second), products in zip(requests, work.ends, work.products, strict=True):
            row["first_places"], row["second_places"] = (
                places[field].ctypes.data for field in (first, second)
            )
            row["function"] = [
                spectra.compile_products(products, both_ways).address
                for both_ways in (False, first != second)
            ]
        return requests

    def moments(
        self, size: int, folded: Array, fillings: Iterable[tuple[int, int]], targets: list[Target]
    ) -> Array:
        """Return [pairing, target, interval, moment], as `ColumnPass.fold` fills the layers."""
        tables, (pairings, products, powers, _) = self._tables_for(size), self._maps.shape
        kernels = powers * self.count
        shape = pairings, len(targets), products, kernels + spectra.KERNEL_GROUP, spectra.SUM_LANES
        sums = np.zeros(shape)
        # A pairing's targets take turns, since they share its own layers.
        requests = self._requests.take([int(each.is_cross) for each in targets], axis=1)
        requests["layer_pitch"], requests["sums_pitch"] = folded[0].size, sums[0, 0, 0].size
        requests["other_grid"] = [each.grid * 2 * self.work.plane_count for each in targets]
        requests["tables"] = tables.ctypes.data + tables.strides[0] * np.arange(pairings)[:, None]
        requests = requests.ravel()
        requests["sums"] = sums.ctypes.data + sums.strides[1] * np.arange(len(requests))
        for first_vector, vector_count in fillings:
            spectra.add_products(requests, folded, first_vector, vector_count)
        totals = (sums[..., :kernels, :] @ np.ones(spectra.SUM_LANES)).reshape(
            pairings, len(targets), -1, self.count
        )
        maps = self._maps.reshape(pairings, 1, products * powers, -1)
        return np.asarray(totals.swapaxes(2, 3) @ maps)
