"""Planning the rim's tile pairs.

Times are in nanoseconds, as in `grid.costs`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...support.arrays import Array
from ..base import AddTilePairs, Engine, Problem
from ..cells.forest import Forest
from ..cells.summer import find_trees, leaf_runs
from ..cells.work import TileWork
from ..kernels.tables import spans
from ..kernels.variant import Variant
from ..sheets.charts import LANES, chart_centres
from ..sheets.groups import group_pairings
from .kernel import Layout
from .shape import Rim
from .summer import RimSummer

_POINT_NS, _COLUMN_NS = 1.3, 0.3  # for each point that is sliced, and each of its columns
_SLICE_NS, _PRODUCT_NS = 10.0, 0.5  # for a vector in a slice: once, and each time it is multiplied
_CELL_PAIR_NS, _TEST_NS = 900.0, 20.0  # if it is summed, and in any case
_CUTTING_NS = 120.0  # for each point
_FULLNESS = 0.85  # a typical cell's area, over the largest
_MEAN_WIDTH = 4 / np.pi  # of a square, over all directions


def _estimate(problem: Problem, rim: Rim, values_only: bool, work: TileWork) -> tuple[Array, Array]:
    """Return the tile pairs that can have pairs in the rim, and the time of each."""
    tiling, geometry, scale = (
        problem.tiling,
        problem.intervals.geometry,
        problem.block_format.length_scale,
    )
    own, other = np.ascontiguousarray(work.tile_pairs.T, int)
    apart = np.sqrt(sum((x[own] - x[other]) ** 2 for x in tiling.centres.T))
    reach = spans(problem.intervals)[-1]
    farthest = geometry.span(apart + tiling.radii[own] + tiling.radii[other])
    kept = np.flatnonzero(farthest * scale >= reach - rim.width - 2 * rim.thickness)
    own, other, apart = own[kept], other[kept], geometry.span(apart[kept]) * scale

    # Two tiles' cells lie about their centres' distance apart, with a bell-shaped scatter.
    areas = (tiling.sides * scale) ** 2
    cells = np.where(areas > rim.side**2, np.maximum(areas / (_FULLNESS * rim.side**2), 2), 1)
    sides, variances = np.sqrt(areas / cells), areas * (1 - 0.9 / cells) / 12
    widths = _MEAN_WIDTH * (sides[own] + sides[other]) / 2
    scatter = np.sqrt(variances[own] + variances[other])
    limits = reach + widths, reach - rim.width - widths
    share = np.subtract(*(np.tanh(0.85 * (limit - apart) / scatter) for limit in limits)) / 2

    times = np.zeros(len(kept))
    for group in group_pairings(problem.pairings, problem.field_pairs):
        variant = Variant.of(group.widest, problem.intervals, LANES, True, (), values_only)
        layout = Layout(variant, (len(group.firsts), len(group.seconds)))
        per_point = [_POINT_NS + _COLUMN_NS * layout.width(side) for side in (0, 1)]
        points = [tiling.counts[fields].sum(axis=0) for fields in (group.firsts, group.seconds)]
        filled = [np.clip(each, 1e-9, cells) for each in points]
        per_vector = _SLICE_NS + _PRODUCT_NS * layout.passes * layout.fields[0]
        # Not from the layout's pitch, which depends on the CPU, as no plan may.
        vectors = -(-layout.fields[1] * layout.width(1) // LANES)
        slicing = _CELL_PAIR_NS + widths / rim.thickness * vectors * per_vector
        for ends in ((own, other), (other, own))[: 1 if group.is_symmetric else 2]:
            counts = [each[tiles] for each, tiles in zip(filled, ends, strict=True)]
            scattering = sum(per_point[n] * points[n][ends[n]] / counts[n] for n in (0, 1))
            times += counts[0] * counts[1] * (_TEST_NS + share * (slicing + scattering))
    return work.tile_pairs.take(kept, axis=0), times * np.where(own == other, 0.5, 1.0)


def rim_time(problem: Problem, rim: Rim, values_only: bool) -> float:
    times = _estimate(problem, rim, values_only, problem.sampled_work)[1]
    cutting = _CUTTING_NS * problem.tiling.field_sizes.sum()
    return float(times.sum() * problem.sampled_work.stride + cutting)


class RimTasks:
    """The part of the grid engine's tasks that sums the rim."""

    def __init__(self, problem: Problem, rim: Rim, values_only: bool) -> None:
        self.tasks, times = _estimate(problem, rim, values_only, problem.tile_work)
        times += _CUTTING_NS * problem.tiling.field_sizes.sum() / max(len(times), 1)
        self.costs = times / problem.pair_nanoseconds
        self.rim, self.values_only, self.centres = rim, values_only, chart_centres(problem)
        self.groups = group_pairings(problem.pairings, problem.field_pairs)
        self.max_sep = float(problem.intervals.edges[-1])
        self.share = float(rim.width / spans(problem.intervals)[-1])  # of that

    @property
    def bytes_per_point(self) -> float:
        return 4 * (5 if self.values_only else 8)

    def record(self) -> list[dict[str, Any]]:
        record = {"method": "slices", "from": self.max_sep * (1 - self.share), "to": self.max_sep}
        return [record | {"content": "values" if self.values_only else "all"}]

    def tile_pairs_of(self, numbers: Array) -> Array:
        return np.asarray(self.tasks[numbers])

    def start_tile_pairs(self, engine: Engine, own: Forest, halo: Forest) -> AddTilePairs:
        places = find_trees((own, halo), len(engine.fields), engine.tile_patches)
        runs = leaf_runs((own, halo), places)
        summers = [
            RimSummer(engine, self.values_only, group, runs, self.rim, self.centres)
            for group in self.groups
        ]
        return lambda tile_pairs, sums: sum(summer.add(tile_pairs, sums) for summer in summers)
