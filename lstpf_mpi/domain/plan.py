"""Which rank owns each tile, and which does each task or brings it to its crew."""

from dataclasses import dataclass

import numpy as np

from ..engines.base import Engine
from ..engines.tiling import Tiling
from ..support.arrays import Array
from .loops import even_out
from .patches.placing import bisect

NOBODY = -1
# In pairs: the time to put a point in its tree. It also spreads the memory when few tasks are left.
_POINT_COST = 30.0


@dataclass(frozen=True)
class Plan:
    owners: Array  # the rank of each tile
    workers: Array  # the rank of each of the engine's tasks, or NOBODY if it is done

    def tasks_of(self, rank: int) -> Array:
        return np.flatnonzero(self.workers == rank)

    def loads(self, costs: Array, ranks: int) -> Array:
        return np.bincount(self.workers - NOBODY, costs, ranks + 1)[1:]

    def imports(self, engine: Engine, rank: int) -> Array:
        """Return the rows of `Engine.needs` for the tiles that a rank must borrow."""
        needs = engine.needs(self.tasks_of(rank))
        return np.asarray(needs[self.owners[needs[:, 0]] != rank], np.int32)


def make_plan(tiling: Tiling, engine: Engine, ranks: int, is_done: Array | None = None) -> Plan:
    left = np.ones(len(engine.tasks), bool) if is_done is None else is_done == 0
    tasks, costs, tiles = engine.tasks[left], engine.costs[left], len(tiling.patches)
    tile_costs = sum(np.bincount(side, costs / 2, tiles) for side in tasks.T)
    owners = bisect(tiling.centres, tile_costs + _POINT_COST * tiling.counts.sum(axis=0), ranks)
    owners, workers = owners.astype(np.int32), np.full(len(left), NOBODY, np.int32)
    workers[left] = share_out(owners, tasks, costs, ranks)
    return Plan(owners, workers)


def share_out(owners: Array, tasks: Array, costs: Array, ranks: int) -> Array:
    """Give each task to the owner of one of its two tiles, for small halos and even loads."""
    both = owners[tasks]
    shared = np.flatnonzero(both[:, 0] != both[:, 1])
    # The tile with more foreign partners is nearer the border, and the one to send.
    partners = np.bincount(tasks[shared].ravel(), minlength=len(owners))[tasks[shared]]
    preference = (partners[:, 0] - partners[:, 1]) / partners.sum(axis=1)
    workers = both[:, 0].copy()
    workers[shared] = both[shared, (preference > 0).astype(int)]
    if len(shared):
        order = shared[np.argsort(np.abs(preference), kind="stable")]
        even_out(both, costs, order, workers, np.bincount(workers, costs, ranks))
    return np.asarray(workers)
