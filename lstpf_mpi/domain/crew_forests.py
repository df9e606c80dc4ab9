"""Forests that a crew holds once, with a part for each of its ranks to fill."""

from typing import NamedTuple

import numpy as np

from ..engines.base import Engine
from ..engines.cells.forest import BlockFormat, Forest, OwnedPoints
from ..engines.tiling import Tiling
from ..parallel.crew import Crew
from ..support.arrays import Array
from .plan import Plan


class CrewForest(NamedTuple):
    whole: Forest
    own: Forest  # the part of it that this rank fills


def blank_forest(crew: Crew, block_format: BlockFormat, tables: list[Array]) -> CrewForest:
    """Make room for each member's `Forest.trees`."""
    whole = block_format.empty_forest(np.concatenate(tables), crew.zeros)
    starts = np.cumsum([0, *map(len, tables)])
    return CrewForest(whole, *whole.pieces(starts[None, crew.place : crew.place + 2]))


def grow_together(
    crew: Crew, engine: Engine, owned: list[OwnedPoints], tiling: Tiling, plan: Plan, release: bool
) -> CrewForest:
    """Build this rank's trees. The others' are there once all ranks have done so."""
    if len(crew) == 1:
        forest = engine.grow(owned, release=release)
        return CrewForest(forest, forest)
    tables = [
        engine.block_format.tree_sizes(tiling.counts * (plan.owners == rank), engine.has_proxies)
        for rank in crew.ranks
    ]
    forests = blank_forest(crew, engine.block_format, tables)
    engine.grow(owned, release=release, room=forests.own)
    return forests
