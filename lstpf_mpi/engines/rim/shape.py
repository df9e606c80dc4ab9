"""How wide a rim is, and how finely it must be sliced.

The *rim* is a ramp that rises from 0 to 1 just below max_sep. Less the rim, a moment has no step
there, and suits a coarse grid. Pairs of cells sum the rim itself as the tree's slices do.

A pair's distance then errs by y y' / R, for points at y and y' across the line between cells R
apart, and by the thickness of both slices. If that has the standard deviation s, the squared error
at the step is that of misplacing all the pairs in a width of s / sqrt(pi).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base import Problem
from ..kernels.tables import spans

# For square cells, the best weight of the slice just past the step, and how many slices' pairs are
# as good as misplaced, if y y' / R scatters by this many. The least time is near here.
EDGE_WEIGHT, _MISPLACED, _SCATTER = 0.23, 0.403, 0.6
_RAMP_PER_SIDE = 0.6  # a wider ramp meets more cells, and a narrower needs finer grids
_FEWEST_SLICES = 4  # in the ramp, which takes at most half of the last interval
_WIDEST_TURN = 0.6  # the spins times a cell's side, over R
_LARGEST_TILE = 0.05  # radians, for its chart
_FINEST_SLICE = 1e-5  # of a tile's radius, for single precision
_MOST_SLICES = 4096  # in a cell's side


class Rim(NamedTuple):
    """Lengths are in the forest's units."""

    thickness: float  # of a slice
    slices: int  # in the ramp
    side: float  # of the largest cell, if it is square

    @property
    def width(self) -> float:
        return self.thickness * self.slices


def plan_rim(problem: Problem, misplaced: float) -> Rim | None:
    """Return the rim that errs as if a width of pairs were misplaced, if the tiles allow one."""
    assert problem.texture is not None
    edges, scale = spans(problem.intervals), problem.block_format.length_scale
    spins = max(each.first.spin + each.second.spin for each in problem.pairings)

    def side_for(thickness: float) -> float:
        side = np.sqrt(12 * _SCATTER * thickness * edges[-1])
        return float(min(side, _WIDEST_TURN * edges[-1] / max(spins, 4)))

    # Errors have their power evenly below the slices' wavenumber, where the fields' counts twice.
    thickness = misplaced / _MISPLACED
    wavenumbers = np.geomspace(1 / side_for(thickness), 2 / thickness, 40)
    excess = problem.texture.value_excess(np.sqrt(wavenumbers[1:] * wavenumbers[:-1]) * scale)
    thickness /= float(np.average(excess**2, weights=np.diff(wavenumbers)))

    side = side_for(thickness)
    width = min(_RAMP_PER_SIDE * side, (edges[-1] - edges[-2]) / 2)
    thickness = min(thickness, width / _FEWEST_SLICES)
    side = min(side_for(thickness), (edges[-1] - width) / 4)
    radius = problem.tiling.radii.max() * scale
    if problem.intervals.geometry.is_curved and radius > _LARGEST_TILE:
        return None
    if thickness < max(_FINEST_SLICE * radius, side / _MOST_SLICES):
        return None
    return Rim(float(thickness), int(width / thickness), float(side))
