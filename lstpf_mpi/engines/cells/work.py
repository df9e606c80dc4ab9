"""Which tile pairs can hold a pair in range, and what each will cost."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...model.intervals import Intervals
from ...support.arrays import Array
from ..kernels import blocks
from ..tiling import Tiling
from . import probing

_WALK_OVERHEAD = 4000.0  # the cost of any pair of trees, in pairs of points
_FEWEST_DRAWN = {"with itself": 3, "with another": 24}  # tile pairs, in a trial


class TileWork:
    """Estimates from a few points of each tile, its *probes*."""

    def __init__(
        self,
        tiling: Tiling,
        field_pairs: Sequence[tuple[int, int]],
        intervals: Intervals,
        stride: int = 1,
    ) -> None:
        """With a ``stride``, only one tile in so many is paired with its neighbours."""
        self.stride = stride
        self.tiling, self.field_pairs, self.intervals = tiling, field_pairs, intervals
        self.dimensions, self.periods = intervals.geometry.dimensions, intervals.geometry.periods

    @cached_property
    def tile_pairs(self) -> Array:
        """Rows of two tiles whose boxes come within reach. Takes n log n steps for n tiles."""
        boxes = self.tiling.boxes
        leaves = 1 << (len(boxes) - 1).bit_length()
        heap = np.full((2 * leaves, 2, 3), np.inf)
        heap[leaves : leaves + len(boxes)] = boxes
        while leaves := leaves // 2:
            children = heap[2 * leaves : 4 * leaves]
            heap[leaves : 2 * leaves] = np.minimum(children[::2], children[1::2])
        reach = self.intervals.reach * (1 + 1e-9) + 1e-15
        search = heap, reach, self.periods, self.stride
        pairs = np.empty(
            (probing.list_neighbours(*search, np.empty((0, 2), np.int32)), 2), np.int32
        )
        probing.list_neighbours(*search, pairs)
        return pairs

    @cached_property
    def _all_pairs(self) -> Array:
        """The number of pairs of points in each tile pair, at any distance."""
        counts = self.tiling.counts.astype(float)
        partners = np.zeros_like(counts)
        for first, second in self.field_pairs:
            partners[first] += counts[second]
            if first != second:
                partners[second] += counts[first]
        a, b = self.tile_pairs.T
        ordered = sum(own[a] * others[b] for own, others in zip(counts, partners, strict=True))
        return np.asarray(ordered * np.where(a == b, 0.5, 1))

    def leaf_radii(self, lanes: int) -> Array:
        counts = self.tiling.counts
        per_field = counts.sum(axis=0) / np.maximum(np.count_nonzero(counts, axis=0), 1)
        share = np.minimum(lanes / np.maximum(per_field, 1), 1)
        return np.asarray(self.tiling.radii * share ** (1 / self.dimensions))

    def _probe(self, lanes: int, cell_limits: Array) -> tuple[Array, Array]:
        """Return each tile pair's pairs in range, and the pairs that the kernels will evaluate."""
        tiling, intervals = self.tiling, self.intervals
        radii = [self.leaf_radii(lanes) * tiling.filling, tiling.radii]
        cells = np.column_stack([np.maximum(radii, 1e-12 * intervals.reach).T, tiling.centres])
        ends = intervals.distance(intervals.edges[[0, -1]])
        in_range, evaluated = probing.probe_pairs(
            self.tile_pairs,
            tiling.filled_probes,
            cells.copy(),
            cell_limits,
            ends,
            self.periods,
            self.dimensions,
        ).T
        overhead = _WALK_OVERHEAD * len(self.field_pairs)
        return self._all_pairs * in_range, self._all_pairs * evaluated + overhead

    @cached_property
    def _exactly(self) -> tuple[Array, Array]:
        return self._probe(blocks.EXACT_LANES, np.zeros((0, 3)))

    @property
    def pairs_in_range(self) -> Array:
        return self._exactly[0]

    @property
    def pairs(self) -> float:
        return self.stride * float(self.pairs_in_range.sum())

    @property
    def exact_evaluations(self) -> Array:
        return self._exactly[1]

    @property
    def exact_cost(self) -> float:
        return self.stride * float(self.exact_evaluations.sum())

    def tree_evaluations(self, cell_limits: Array) -> Array:
        return self._probe(blocks.TREE_LANES, cell_limits)[1]

    def draw_evenly(self, share: float) -> Array:
        """Return the numbers of some tile pairs, drawn evenly along their distance."""
        a, b = self.tile_pairs.T
        centres, random = self.tiling.centres, np.random.default_rng(0)
        chosen = []
        for is_member, fewest in zip((a == b, a != b), _FEWEST_DRAWN.values(), strict=True):
            group = random.permutation(np.flatnonzero(is_member))
            apart = np.linalg.norm(centres[a[group]] - centres[b[group]], axis=1)
            count = min(max(round(share * len(group)), fewest), len(group))
            places = (np.arange(count) + random.random()) * len(group) / max(count, 1)
            chosen.append(group[np.argsort(apart, kind="stable")][places.astype(int)])
        return np.sort(np.concatenate(chosen))
