"""Lending trees to the ranks whose tasks need them."""

import numpy as np

from ..engines.base import Engine
from ..engines.cells.forest import NODE_COUNT, TILE, Forest
from ..engines.cells.prune import outer_radius
from ..engines.kernels import blocks
from ..engines.tiling import Tiling
from ..parallel.team import Team
from ..support.arrays import Array
from .exchange import by_rank, check_totals
from .plan import Plan


def tile_balls(team: Team, forest: Forest, tiling: Tiling, engine: Engine) -> Array:
    """Return, for every tile, the centre and radius of a ball that holds those of all its cells."""
    balls = np.zeros((len(tiling.patches), 4))
    with team.together():
        centres = engine.block_format.placed(tiling.centres)
        for tree, (start, _) in zip(forest.trees, forest.starts, strict=True):
            tile = tree[TILE]
            radius = outer_radius(forest.nodes[start : start + tree[NODE_COUNT]], centres[tile])
            balls[tile] = *centres[tile], max(radius, balls[tile, 3])
    return team.allreduce(balls)


def _requests(team: Team, engine: Engine, plan: Plan) -> dict[int, Array]:
    """Tell the owners what this rank needs, and return what each other rank needs of it."""
    with team.together():
        wanted = plan.imports(engine, team.rank)
        wanted = wanted[np.lexsort([wanted[:, 0], plan.owners[wanted[:, 0]]])]
        sizes = np.bincount(plan.owners[wanted[:, 0]], minlength=team.size)
    arriving = team.transpose(sizes)
    asked = by_rank((np.empty((arriving.sum(), 2), wanted.dtype),), arriving)
    team.exchange(by_rank((wanted,), sizes), asked)
    return {rank: rows for rank, (rows,) in asked.items()}


def _partners(rows: Array, balls: Array) -> dict[int, Array]:
    tiles, starts = np.unique(rows[:, 0], return_index=True)
    return dict(zip(tiles.tolist(), np.split(balls[rows[:, 1]], starts[1:]), strict=True))


def _block_totals(forest: Forest) -> Array:
    weights = forest.values[:, blocks.TOTALS_ROW, blocks.WEIGHT_ROW]
    return np.array([len(weights), np.abs(weights).sum(dtype=float)])


def exchange_halos(
    team: Team, forest: Forest, tiling: Tiling, plan: Plan, engine: Engine
) -> Forest:
    """Return the parts of other ranks' trees that this rank's tasks can reach."""
    if team.size == 1:
        return engine.block_format.empty_forest()
    balls, requests = tile_balls(team, forest, tiling, engine), _requests(team, engine, plan)
    sizes = np.zeros((team.size, 3), np.int64)
    with team.together():
        parts = {
            rank: engine.lend(forest, _partners(rows, balls)) for rank, rows in requests.items()
        }
        for rank, part in parts.items():
            sizes[rank] = len(part.trees), len(part.nodes), len(part.values)
    arriving = team.transpose(sizes)
    with team.together():
        tree_count, node_count, block_count = arriving.sum(axis=0)
        halo = engine.block_format.empty_forest(np.array([[0, 0, node_count, block_count]]))
        halo = halo._replace(trees=np.zeros((tree_count, 4), np.int64))
        pieces = [
            by_rank(arrays, count)
            for arrays, count in zip((halo[:1], halo[1:2], halo[2:]), arriving.T, strict=True)
        ]
        incoming = {
            rank: [array for piece in pieces for array in piece.get(rank, ())] for rank in pieces[0]
        }
    team.exchange({rank: list(part) for rank, part in parts.items()}, incoming)
    sent = sum(map(_block_totals, parts.values()), np.zeros(2))
    check_totals(team, sent, _block_totals(halo), "halos")
    return halo
