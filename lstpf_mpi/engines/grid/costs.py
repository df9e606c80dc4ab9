"""Estimating the time of a level.

Times are in the nanoseconds of `Problem.pair_nanoseconds`. benchmarks/grid_costs.py checks them: a
Zen 3 core takes about 0.6 of each, as it does of the tree's.
Only their ratios decide a plan, which must be the same on every machine.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.band import Band
from ...support.arrays import Array
from ..base import Problem
from ..direct.costs import DirectCosts
from ..kernels.tables import spans
from .channels import Workload
from .multiplier import TABLE_BYTES
from .panels import Partition
from .transforms import SIZES
from .window import MARGIN

PLANE_BYTES = 1.0e9  # the most that a panel's grids may take

# For each complex pixel: clearing and the transform along x; and all that follows along y.
_ROW_NS, _COLUMN_NS = 7.0, 3.4
_UNPACK_NS = 0.5  # more along x, where a stack has several planes
_SPREAD_NS = {2: 14.0, 4: 15.0, 8: 20.0, 16: 30.0}  # for each point, by the numbers in a pixel
_TERM_NS, _KERNEL_NS = 0.03, 0.02  # for each pixel: a term of a product, and a kernel of one
_PANEL_NS, _PLANE_NS, _PAIRING_NS = 1.6e6, 6e4, 3.5e4  # Python's share, in each panel
_RING_NS, _RING_KIND_NS = 150.0, 30.0  # for each lag of a level's kernels
_MULTIPLY_NS, _TABLE_NS = 0.04, 5.0  # in transforming those, and for each number that comes out
_SIZES_PER_LEVEL = 2.5

_PROBED_TILES = 48
_MOST_PANELS = 64  # that stand for a partition


@dataclass(frozen=True)
class LevelCost:
    per_panel: Array
    setup: float  # on each rank
    memory: float  # bytes


class GridCosts:
    """Lengths are in the forest's units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.tiling = problem, problem.tiling
        self.scale = problem.block_format.length_scale
        self.direct = DirectCosts(problem)
        self.has_cross = len(self.tiling.patch_labels) > 1

    @cached_property
    def _surroundings(self) -> tuple[Array, Array]:
        """Distances, and the share of all points that lies within each of a typical point."""
        counts, centres = self.tiling.counts.sum(axis=0), self.tiling.centres
        places = (np.arange(_PROBED_TILES) + 0.5) / _PROBED_TILES * counts.sum()
        radii, shares = self.problem.intervals.reach * np.geomspace(1e-3, 30, 60), np.zeros(61)
        for tile in np.searchsorted(np.cumsum(counts), places):
            apart = np.linalg.norm(centres - centres[tile], axis=1)
            shares += np.bincount(np.searchsorted(radii, apart), counts, len(shares))
        return radii * self.scale, np.cumsum(shares)[:-1] / shares.sum()

    def level(
        self, work: Workload, band: Band, pixel: float, partition: Partition, panels: slice
    ) -> LevelCost:
        """Return the costs of some panels."""
        radius = spans(self.problem.intervals)[band.stop]
        lags, sides = radius / pixel + MARGIN, partition.sides[panels] * self.scale
        own, extent = sides / pixel, self.tiling.extent * self.scale / pixel
        whole = np.minimum(own + 2 * lags, np.maximum(extent, own))
        size = np.minimum(own + lags, (own + whole) / 2) + lags
        size *= np.sqrt(SIZES[-1] / SIZES[-2])  # rounding up
        others = self.has_cross + ~partition.is_whole_patch[panels] * 1.0
        rows, grids = own + others * whole, 1 + others

        planes, widest = work.plane_count, max(stack.width for stack in work.stacks)
        unpacked = sum(stack.planes for stack in work.stacks if stack.width > 2)
        cost = rows * size * (planes * _ROW_NS + unpacked * _UNPACK_NS)
        cost += grids * planes * (size**2 * _COLUMN_NS + _PLANE_NS)

        terms, kernels = work.term_count, len(band) * work.kernel_count
        cost += size**2 * (
            terms * _TERM_NS * (1 + 2 * self.has_cross)
            + kernels * _KERNEL_NS * (1 + self.has_cross)
        )

        per_point = np.zeros(len(self.tiling.counts))
        for stack in work.stacks:
            per_point[stack.layers[0][0]] += _SPREAD_NS[stack.width]
        around = np.interp(sides / np.sqrt(np.pi) + radius, *self._surroundings)
        cost += per_point @ partition.counts[:, panels] * (2 - partition.is_whole_patch[panels])
        cost += per_point @ self.tiling.field_sizes * around * (others > 0)
        cost += _PANEL_NS + _PAIRING_NS * len(work.products)

        kinds, half = sum(work.powers.values()), size.max() / 2
        table_numbers = kinds * len(band) * half**2
        setup = lags**2 * (_RING_NS + _RING_KIND_NS * kinds) + min(
            _SIZES_PER_LEVEL, len(partition)
        ) * (table_numbers * (_TABLE_NS + _MULTIPLY_NS * lags * (1 + lags / half)))
        memory = (size * (8 * planes * rows + 4 * widest * whole * bool(unpacked))).max()
        fits = 4 * table_numbers <= TABLE_BYTES and size.max() < SIZES[-1] / 4
        return LevelCost(cost, float(setup), float(memory) + 8 * table_numbers if fits else np.inf)

    def whole_level(self, work: Workload, band: Band, pixel: float, partition: Partition) -> float:
        cost = self.level(
            work, band, pixel, partition, slice(0, None, len(partition) // _MOST_PANELS + 1)
        )
        fits = cost.memory <= PLANE_BYTES + TABLE_BYTES
        return float(cost.per_panel.mean() * len(partition) + cost.setup) if fits else np.inf
