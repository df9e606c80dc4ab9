"""Which tiles fit a flat chart, and the time of summing a band directly.

Times are in nanoseconds, as in `grid.costs`.
"""

import numpy as np

from ...model.band import Band
from ...support.arrays import Array
from ..base import Problem
from ..kernels import blocks
from ..kernels.chart import CHART_REACH, PIXEL_PER_CHART
from ..kernels.tables import spans
from ..sheets.groups import group_pairings
from ..tree.engine import allows_single_precision
from .arguments import BUNCH
from .limits import ring_limits
from .moments import moments_of

_CHART_SHARE = 0.05  # of the squared aim
_STEP_ERROR = 0.25  # squared, per coefficient of a piece, for a pixel as wide as the interval
_PIXEL_PER_ROUNDING = 1.3e-6  # of a chart's radius: as bad as single precision at a step
_PHASE_SHARE = 0.1  # of the aim
_DISC_RADIUS = 0.8  # of a square's half diagonal: that of a disc as large
_FEWEST_PAIRS = 1000  # effective, in an interval: so one that strays over an edge does no harm

_LEAF_MARGIN = 0.65  # of its side: how far beyond an edge a leaf meets points
_LEAF_RADIUS = 0.8  # likewise
# On sheets. For each pair that is listed: once, for its phase, and for its u.
_LISTED_NS, _PHASE_NS, _U_NS = 0.33, 0.35, 0.47
_PASS_NS, _MOMENT_NS = 0.1, 0.04  # in each pass over it: once, and for each moment
_ROW_NS, _ROW_MOMENT_NS = 8.0, 1.2  # for each point, other field and interval
# In the rings of a leaf and of a bunch: for each pair, each pair across an edge, and each row.
_RING_NS, _ACROSS_NS, _RING_ROW_NS = (0.14, 0.03), (0.62, 0.35), (36.0, 12.0)
_SORTING_NS = 120.0  # for each point in a group
# In a walk. For each pair: once, and for each moment in each pass over it.
_WALKED_NS, _WALKED_MOMENT_NS = 1.5, 0.02
_WALKED_POINT_NS = 45.0  # against each field
_PROBED_TILES = 256


class DirectCosts:
    """Lengths are in the forest's units."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.edges = problem, spans(problem.intervals)
        self.groups = group_pairings(problem.pairings, problem.field_pairs)
        tiling, scale = problem.tiling, problem.block_format.length_scale
        self.extent = tiling.extent * scale
        self.radii = tiling.radii * scale * _DISC_RADIUS
        self.probed = slice(None, None, len(tiling.radii) // _PROBED_TILES + 1)
        self.counts, self.sides = tiling.counts[:, self.probed], tiling.sides[self.probed] * scale
        self.densities = tiling.densities[:, self.probed] / scale**2
        assert problem.texture is not None and problem.tolerance
        is_single = allows_single_precision(problem, problem.tolerance)
        self.is_smooth = problem.effective_pairs() >= _FEWEST_PAIRS
        self.is_smooth &= (problem.fullness >= 1) & is_single
        self.is_smooth &= not problem.texture.lattice_spacing  # many pairs can lie on an edge
        self.limits = ring_limits(problem)

    def flat_tiles(self, band: Band) -> Array:
        """Tell which tiles' charts err so little that the grids may have all of the tolerance."""
        problem, edges = self.problem, self.edges[band.start : band.stop + 1]
        steps = 1 if problem.basis.jump else len(band)  # a spline has one, at its start
        widths, pixels = np.diff(edges)[:steps], _PIXEL_PER_ROUNDING * self.radii[:, None]
        is_flat = np.full(len(self.radii), self.is_smooth[band.chosen].all())
        if problem.intervals.geometry.is_curved:
            pixels = pixels + PIXEL_PER_CHART * self.radii[:, None] ** 2 * edges[1 : steps + 1]
            spin = max(field.spin for field in problem.fields)
            is_flat &= spin * self.radii * edges[-1] <= _PHASE_SHARE * problem.aim
            is_flat &= 2 * self.radii / _DISC_RADIUS + edges[-1] <= CHART_REACH
        errors = _STEP_ERROR * (problem.basis.degree + 1) * (pixels / widths).max(axis=1)
        return np.asarray(is_flat & (errors <= _CHART_SHARE * problem.aim**2))

    def _leaves(self, firsts: list[int], seconds: list[int], twins: int = 1) -> tuple[Array, Array]:
        """Return a leaf's side, and the density of the points that it meets, by tile."""
        density = np.maximum(self.densities[firsts].sum(axis=0) / twins, 1e-300)
        side = np.minimum(np.sqrt(blocks.TREE_LANES / density), self.sides)
        return side, self.densities[seconds].sum(axis=0) * (0.5 if firsts == seconds else 1.0)

    def _area(self, lower: Array | float, upper: Array | float, side: Array) -> Array:
        """Return the area in which points can have pairs with a leaf between two distances."""
        inner, outer = np.maximum(lower - _LEAF_MARGIN * side, 0), upper + _LEAF_MARGIN * side
        return np.asarray(np.minimum(np.pi * (outer**2 - inner**2), self.extent**2))

    def _in_rings(self, band: Band, side: Array) -> tuple[Array, Array, Array]:
        """Return which intervals are rings, and their time per unit area and per row."""
        edges = self.edges[band.start : band.stop + 1, None]
        is_ring, is_bunch = (
            limit[band.chosen, None] > _LEAF_RADIUS * side * np.sqrt(leaves)
            for limit, leaves in zip(self.limits, (1, BUNCH), strict=True)
        )
        per_area = per_row = np.zeros(len(side))
        for kind, (is_of_kind, leaves) in enumerate([(is_ring & ~is_bunch, 1), (is_bunch, BUNCH)]):
            box = side * np.sqrt(leaves)
            is_edge = np.pad(is_of_kind, ((0, 1), (0, 0))) | np.pad(is_of_kind, ((1, 0), (0, 0)))
            rings = (self._area(edges[:-1], edges[1:], box) * is_of_kind).sum(axis=0)
            across = (self._area(edges, edges, box) * is_edge).sum(axis=0)
            per_area = per_area + rings * _RING_NS[kind] + across * _ACROSS_NS[kind]
            per_row = per_row + is_of_kind.sum(axis=0) * _RING_ROW_NS[kind]
        return is_ring, per_area, per_row

    def _on_sheets(self, band: Band, values_only: bool) -> Array:
        total, edges = np.zeros(len(self.sides)), self.edges[band.start : band.stop + 1]
        lower, upper = edges[:-1, None], edges[1:, None]
        tapers = band.tapers(self.problem.basis.degree)
        for group in self.groups:
            (_, pairing, firsts, seconds), twins = group, group.twin_count(self.problem.twins)
            side, density = self._leaves(firsts, seconds, twins)
            moments = np.full(lower.shape, len(moments_of(pairing, values_only)))
            moments[-1] = len(moments_of(pairing, values_only, tapers))
            needs_u = bool(pairing.degree or pairing.is_clustering or not values_only)
            no_rings = np.zeros(lower.shape, bool), 0.0, 0.0
            is_ring, per_area, rows = no_rings if needs_u else self._in_rings(band, side)
            passes = self._area(lower, upper, side) * ~is_ring
            listed = self._area(edges[0], np.where(is_ring, 0, upper).max(axis=0), side).clip(0)

            per_pair = _LISTED_NS + _PHASE_NS * bool(pairing.second.spin) + _U_NS * needs_u
            per_area += listed * per_pair + (passes * (_PASS_NS + _MOMENT_NS * moments)).sum(axis=0)
            rows += (_ROW_NS + _ROW_MOMENT_NS * moments).sum(axis=0)
            total += (
                self.counts[firsts].sum(axis=0) / twins * (per_area * density + rows * len(seconds))
            )
            total += self.counts[list({*firsts, *seconds})].sum(axis=0) * _SORTING_NS
        return total

    def _walked(self, edges: Array, values_only: bool) -> Array:
        total = np.zeros(len(self.sides))
        for pairing, (a, b) in zip(self.problem.pairings, self.problem.field_pairs, strict=True):
            side, density = self._leaves([a], [b])
            partners = self._area(edges[0], edges[-1], side) * density
            passes = np.minimum(1 + side / (edges[-1] - edges[-2]), len(edges) - 1)
            per_pair = (
                _WALKED_NS + _WALKED_MOMENT_NS * len(moments_of(pairing, values_only)) * passes
            )
            total += self.counts[a] * (partners * per_pair + _WALKED_POINT_NS)
        return total

    def of(self, band: Band, values_only: bool) -> float:
        """Return a band's time, if points are spread evenly in each tile."""
        edges, is_flat = self.edges[band.start : band.stop + 1], self.flat_tiles(band)[self.probed]
        by_tile = self._on_sheets(band, values_only)
        if not is_flat.all():
            by_tile = np.where(is_flat, by_tile, self._walked(edges, values_only))
        return float(by_tile.sum() * self.probed.step)
