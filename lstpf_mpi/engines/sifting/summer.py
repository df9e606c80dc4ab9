"""Running the sifting kernels on tile pairs, and adding their histograms to the patches' sums."""

import ctypes
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...compiler.emitted import compile_emitted
from ...compiler.simd import Emitter, Memory
from ...model.fields import Field
from ...model.intervals import Intervals
from ...model.lensing import RADIUS_PER_ANGLE, Lensing
from ...model.pairing import Pairing
from ...support.arrays import Array, aligned_zeros
from ..cells.forest import BLOCK_COUNT, FIELD, TILE, BlockFormat, Forest
from ..cells.summer import unscaling
from ..kernels.tables import EDGE, length_scale, make_tables
from . import bounds
from . import variant as layout
from .rings import LensSifter
from .sift import Sifter
from .tally import emit_tally
from .variant import LANES, Moment, SiftArguments, SiftVariant, padded

_ON_EDGE = 2e-11  # as for separations, a pair this close below the edge of a slab counts as on it
_RP_ROUNDING = 1e-7  # of pi, which on the sky is what is left of rp along a line of sight
# What is known of each tree: addresses, and its number of blocks.
_POSITIONS, _VALUES, _BOUNDS, _GROUP_BOUNDS, _BLOCKS = range(5)


def emit_sift(arguments: SiftArguments, variant: SiftVariant) -> None:
    (LensSifter if variant.is_lensing else Sifter)(arguments, variant).emit()


@functools.cache
def _compile(emitter: Callable[[SiftArguments, SiftVariant], None], variant: SiftVariant) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        emitter(SiftArguments(code, memory), variant)

    forms = [variant.pairing.form(name).tolist() for name in variant.pairing.statistics]
    return compile_emitted(emit, f"{emitter.__name__} {variant!r} {forms}")


class _Kernels:
    """One pairing's kernels, with their arguments and histograms."""

    def __init__(
        self,
        pairing: Pairing,
        intervals: Intervals,
        lensing: Lensing | None,
        shared: dict[str, Any],
        unscaled: Array,
    ) -> None:
        is_wide = lensing is not None and lensing.reach > layout.SMALL_ANGLE
        self.variant = variant = SiftVariant.of(pairing, intervals, is_wide=is_wide)
        self.pairing, self.unscaled, slabs = pairing, unscaled, pairing.slabs
        slots = variant.copies, len(intervals) + 2
        self.by_slab, self.by_slot = (
            aligned_zeros((*slots, count, padded(len(moments))), np.float64)
            for count, moments in (
                (max(slabs.count, 1), variant.slab_moments),
                (1, variant.mu_moments),
            )
        )
        self.sift = ctypes.CFUNCTYPE(None, ctypes.c_int64)(_compile(emit_sift, variant).address)
        self.arguments = SiftArguments.filled(
            **shared,
            tally=_compile(emit_tally, variant).address,
            by_slab=self.by_slab,
            by_slot=self.by_slot,
        )
        self._columns, self._mu_columns = map(
            self._columns_of, (variant.slab_moments, variant.mu_moments)
        )

    def _columns_of(self, moments: list[Moment]) -> Array:
        """Return where some moments lie among those of an interval."""
        pairing, count = self.pairing, self.pairing.slabs.count
        return np.array(
            [
                (mu_power and count + mu_power) * pairing.row_length
                + pairing.channels[name].start
                + power
                for name, power, mu_power in moments
            ],
            int,
        )

    def sum(self, meetings: Array) -> Array:
        """Return the moments of some meetings' pairs, for each interval."""
        self.arguments["meetings"] = meetings.ctypes.data
        self.arguments["meeting_count"] = len(meetings)
        self.sift(self.arguments.ctypes.data)
        by_slab, by_slot = (each[:, 1:-1].sum(axis=0) for each in (self.by_slab, self.by_slot))
        self.by_slab.fill(0)
        self.by_slot.fill(0)
        slabs, by_slab = self.pairing.slabs, by_slab[..., : len(self._columns)]
        rows = np.zeros((len(by_slab), slabs.rows, self.pairing.row_length))
        rows[:, 0, self._columns] = by_slab.sum(axis=1)
        if slabs:
            rows[:, slabs.slab_rows, self._columns] = by_slab
        moments = rows.reshape(len(rows), -1)
        moments[:, self._mu_columns] = by_slot[:, 0, : len(self._mu_columns)]
        return np.asarray(moments * self.unscaled)


class Summer:
    """The kernels of a run, bound to one rank's own and halo trees."""

    def __init__(
        self,
        fields: Sequence[Field],
        pairings: Sequence[Pairing],
        intervals: Intervals,
        lensing: Lensing | None,
        block_format: BlockFormat,
        forests: Sequence[Forest],
        tile_patches: Array,
        tile_boxes: Array,
    ) -> None:
        self.intervals, self.slabs = intervals, pairings[0].slabs
        self.tile_patches, self.tile_boxes, self.forests = tile_patches, tile_boxes, forests
        self.scale = length_scale(intervals)
        projected = bounds.CONE if intervals.geometry.is_on_sky else bounds.COLUMN
        shape = bounds.LENSED if lensing else projected if self.slabs.pi_max else bounds.ROUND
        self.bounds = [bounds.bound(forest, shape) for forest in forests]
        self.trees = self._list_trees(len(fields))
        self.shared = self._shared_arguments()
        self.lens_tables: dict[str, Array] = {}
        self.by_pairing = []
        for pairing in pairings:
            first, second = fields.index(pairing.first), fields.index(pairing.second)
            factors = unscaling(pairing, first, second, block_format)[: pairing.row_length]
            shared = self.shared | (self._lens_arguments(lensing, pairing) if lensing else {})
            unscaled = np.tile(factors, self.slabs.rows)
            kernels = _Kernels(pairing, intervals, lensing, shared, unscaled)
            self.by_pairing.append((first, second, kernels))

    def _list_trees(self, fields: int) -> Array:
        trees = np.zeros((fields, len(self.tile_patches), 5), np.int64)
        for forest, (of_blocks, of_groups, starts) in zip(self.forests, self.bounds, strict=True):
            first_blocks = forest.starts[:, 1]
            arrays = forest.positions, forest.values, of_blocks, of_groups
            addresses = [
                array.ctypes.data + rows * array.strides[0]
                for array, rows in zip(arrays, (first_blocks, first_blocks, *starts.T), strict=True)
            ]
            trees[forest.trees[:, FIELD], forest.trees[:, TILE]] = np.column_stack(
                [*addresses, forest.trees[:, BLOCK_COUNT]]
            )
        return trees

    def _shared_arguments(self) -> dict[str, Any]:
        intervals, slabs = self.intervals, self.slabs
        tables, pi_max = make_tables(intervals, single=False), self.scale * (slabs.pi_max or 0)
        squares = tables.slots[:, EDGE]
        if intervals.geometry.is_on_sky:
            squares[1] = max(squares[1], (_RP_ROUNDING * pi_max) ** 2)
        most_blocks = int(self.trees[..., _BLOCKS].max()) + 2 * LANES**2
        return {
            "highest_square": squares[-2],
            "pi_max": pi_max * (1 - _ON_EDGE),
            "interval_count": len(intervals),
            "slot_table": tables.slots,
            "slot_lookup": tables.slot_lookup,
            "first_key": tables.first_key,
            "inverse_length": tables.inverse_length,
            "slots_per_t": tables.slots_per_t,
            "slot_at_zero_t": tables.slot_at_zero_t,
            "slab_count": slabs.count,
            "slabs_per_unit": slabs.count / (pi_max or 1) * (1 + _ON_EDGE),
            "scratch": aligned_zeros((layout.SCRATCH_NUMBERS,), np.float64),
            "near_groups": np.zeros(most_blocks, np.int32),
            "near_blocks": np.zeros(most_blocks, np.int32),
            "nearest_squares": np.zeros(most_blocks),
            "farthest_squares": np.zeros(most_blocks),
        }

    def _lens_arguments(self, lensing: Lensing, pairing: Pairing) -> dict[str, Any]:
        sources = pairing.second.name if pairing.second.name in lensing.distributions else ""
        if sources not in self.lens_tables:
            self.lens_tables[sources] = lensing.table(sources)
            self.lens_tables[sources][:, RADIUS_PER_ANGLE] *= self.scale
        return {
            "lens_table": self.lens_tables[sources],
            "steps_per_redshift": lensing.steps_per_redshift,
        }

    def _with_images(self, tile_pairs: Array, *, is_auto: bool) -> tuple[Array, Array]:
        """Repeat each tile pair for every shift, by a box's sides, that brings it within reach."""
        period = self.intervals.geometry.period
        if not period:
            return tile_pairs, np.zeros((len(tile_pairs), 3))
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(period))))
        shifts = np.pad(steps * period, ((0, 0), (0, 3 - len(period))))
        own, other = self.tile_boxes[tile_pairs.T][..., None, :]
        gaps = np.maximum(own[:, 0] + shifts + other[:, 1], other[:, 0] + own[:, 1] - shifts)
        reach = np.hypot(self.intervals.reach, self.slabs.pi_max or 0)
        is_near = np.linalg.norm(gaps.clip(0), axis=-1) < reach * (1 + 1e-9)
        if is_auto:  # a tile meets itself in only one of two opposite images
            is_near[tile_pairs[:, 0] == tile_pairs[:, 1], : len(steps) // 2] = False
        rows, images = np.nonzero(is_near)
        return tile_pairs[rows], shifts[images] * self.scale

    def _meetings(self, tile_pairs: Array, first: int, second: int) -> tuple[Array, Array]:
        """Return the meetings of two fields' trees, and the two patches of each."""
        tile_pairs, shifts = self._with_images(tile_pairs, is_auto=first == second)
        own, other = self.trees[first, tile_pairs[:, 0]], self.trees[second, tile_pairs[:, 1]]
        is_self = (own[:, _POSITIONS] == other[:, _POSITIONS]) & ~shifts.any(axis=1)
        meetings = np.column_stack(
            [own[:, :_GROUP_BOUNDS], other[:, :_BLOCKS], own[:, _BLOCKS], other[:, _BLOCKS]]
            + [is_self, shifts.view(np.int64)]
        )
        has_points = (own[:, _BLOCKS] > 0) & (other[:, _BLOCKS] > 0)
        return meetings[has_points], np.sort(self.tile_patches[tile_pairs[has_points]], axis=1)

    def add(self, tile_pairs: Array, sums: Sequence[Array]) -> int:
        """Add some tile pairs to each pairing's sums, and count the pairs tested."""
        reversed_pairs = tile_pairs[tile_pairs[:, 0] != tile_pairs[:, 1], ::-1]
        both_ways, tested = np.concatenate([tile_pairs, reversed_pairs]), 0
        for (first, second, kernels), target in zip(self.by_pairing, sums, strict=True):
            chosen = tile_pairs if first == second else both_ways
            meetings, patches = self._meetings(chosen, first, second)
            keys = patches @ [len(target), 1]
            for key in np.unique(keys):
                ends = list(set(divmod(key, len(target))))
                moments = kernels.sum(np.ascontiguousarray(meetings[keys == key]))
                for patch in ends:
                    target[patch, len(ends) - 1] += moments
            tested += int(kernels.arguments["tested"][0])
            kernels.arguments["tested"] = 0
        return tested
