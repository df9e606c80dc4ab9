"""Lending trees to the ranks whose tasks need them."""

import numpy as np

from ..engines.base import Engine
from ..engines.cells.forest import NO_TREES, NODE_COUNT, TILE, Forest
from ..engines.cells.prune import outer_radius
from ..engines.kernels import blocks
from ..engines.tiling import Tiling
from ..parallel.crew import Crew
from ..parallel.team import Team
from ..support.arrays import Array
from .crew_forests import CrewForest, blank_forest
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


def _requests(crew: Crew, engine: Engine, plan: Plan) -> dict[int, Array]:
    """Tell the owners what this rank fetches for its crew, and return what each fetches of it."""
    team = crew.team
    with team.together():
        own_needs = plan.imports(engine, team.rank)
    needs = crew.pool(own_needs)
    with team.together():
        wanted = np.concatenate(needs)
        owners = plan.owners[wanted[:, 0]]
        wanted = wanted[~np.isin(owners, crew.ranks) & (owners % len(crew) == crew.place)]
        wanted = wanted[np.lexsort([wanted[:, 0], plan.owners[wanted[:, 0]]])]
        sizes = np.bincount(plan.owners[wanted[:, 0]], minlength=team.size)
    tables = {rank: rows for rank, (rows,) in by_rank((wanted,), sizes).items()}
    return team.swap_tables(tables, wanted)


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
    crew: Crew, forest: Forest, tiling: Tiling, plan: Plan, engine: Engine
) -> CrewForest:
    """Return the parts of other crews' trees that this crew's tasks can reach."""
    team = crew.team
    if len(crew) == team.size:
        return blank_forest(crew, engine.block_format, [NO_TREES] * len(crew))
    requests, balls = _requests(crew, engine, plan), np.zeros((len(tiling.patches), 4))
    if engine.prunes_halos:
        balls = tile_balls(team, forest, tiling, engine)
    with team.together():
        lent = {
            rank: engine.lend(forest, _partners(rows, balls)) for rank, rows in requests.items()
        }
        listed = {rank: _listed(pieces) for rank, pieces in lent.items()}
    arriving = team.swap_tables(listed, _listed([]))
    tables = crew.pool(np.concatenate([NO_TREES, *(rows[:, :-1] for rows in arriving.values())]))
    with team.together():
        halo = blank_forest(crew, engine.block_format, tables)
        if len(crew) > 1:
            halo.own.allocate_shared()
        incoming, first = {}, 0
        for rank, rows in arriving.items():
            ends = first + np.r_[0, np.flatnonzero(rows[:, -1]) + 1]
            incoming[rank] = _arrays(halo.own.pieces(np.column_stack([ends[:-1], ends[1:]])))
            first = ends[-1]
    team.exchange({rank: _arrays(pieces) for rank, pieces in lent.items()}, incoming)
    sent = sum((_block_totals(each) for pieces in lent.values() for each in pieces), np.zeros(2))
    check_totals(team, sent, _block_totals(halo.own), "halos")
    return halo
