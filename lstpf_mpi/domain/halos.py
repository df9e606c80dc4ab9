"""Lending trees to the ranks whose tasks need them."""

import numpy as np

from ..engines.base import Engine
from ..engines.cells.forest import NO_TREES, NODE_COUNT, TILE, Forest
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


def _swap_tables(team: Team, tables: dict[int, Array], like: Array) -> dict[int, Array]:
    """Send some ranks a table each, and return those received, in the order of the ranks."""
    sizes = np.array([len(tables.get(rank, ())) for rank in range(team.size)])
    arriving = team.transpose(sizes)
    received = by_rank((np.empty((arriving.sum(), like.shape[1]), like.dtype),), arriving)
    team.exchange({rank: [rows] for rank, rows in tables.items() if len(rows)}, received)
    return {rank: rows for rank, (rows,) in received.items()}


def _requests(team: Team, engine: Engine, plan: Plan) -> dict[int, Array]:
    """Tell the owners what this rank needs, and return what each other rank needs of it."""
    with team.together():
        wanted = plan.imports(engine, team.rank)
        wanted = wanted[np.lexsort([wanted[:, 0], plan.owners[wanted[:, 0]]])]
        sizes = np.bincount(plan.owners[wanted[:, 0]], minlength=team.size)
    tables = {rank: rows for rank, (rows,) in by_rank((wanted,), sizes).items()}
    return _swap_tables(team, tables, wanted)


def _partners(rows: Array, balls: Array) -> dict[int, Array]:
    tiles, starts = np.unique(rows[:, 0], return_index=True)
    return dict(zip(tiles.tolist(), np.split(balls[rows[:, 1]], starts[1:]), strict=True))


def _block_totals(forest: Forest) -> Array:
    weights = forest.values[:, blocks.TOTALS_ROW, blocks.WEIGHT_ROW]
    return np.array([len(weights), np.abs(weights).sum(dtype=float)])


def _listed(pieces: list[Forest]) -> Array:
    """Return the trees of some forests, with a column that marks the last of each."""
    table = np.pad(np.concatenate([NO_TREES, *(each.trees for each in pieces)]), ((0, 0), (0, 1)))
    table[np.cumsum([len(each.trees) for each in pieces if len(each.trees)], dtype=int) - 1, -1] = 1
    return table


def _arrays(pieces: list[Forest]) -> list[Array]:
    return [array for each in pieces if len(each.trees) for array in each[1:]]


def exchange_halos(
    team: Team, forest: Forest, tiling: Tiling, plan: Plan, engine: Engine
) -> Forest:
    """Return the parts of other ranks' trees that this rank's tasks can reach."""
    if team.size == 1:
        return engine.block_format.empty_forest()
    requests, balls = _requests(team, engine, plan), np.zeros((len(tiling.patches), 4))
    if engine.prunes_halos:
        balls = tile_balls(team, forest, tiling, engine)
    with team.together():
        lent = {
            rank: engine.lend(forest, _partners(rows, balls)) for rank, rows in requests.items()
        }
        listed = {rank: _listed(pieces) for rank, pieces in lent.items()}
    arriving = _swap_tables(team, listed, _listed([]))
    with team.together():
        table = np.concatenate([_listed([]), *arriving.values()])
        halo = engine.block_format.empty_forest(table[:, :-1].copy())
        incoming, first = {}, 0
        for rank, rows in arriving.items():
            ends = first + np.r_[0, np.flatnonzero(rows[:, -1]) + 1]
            incoming[rank] = _arrays(halo.pieces(np.column_stack([ends[:-1], ends[1:]])))
            first = ends[-1]
    team.exchange({rank: _arrays(pieces) for rank, pieces in lent.items()}, incoming)
    sent = sum((_block_totals(each) for pieces in lent.values() for each in pieces), np.zeros(2))
    check_totals(team, sent, _block_totals(halo), "halos")
    return halo
