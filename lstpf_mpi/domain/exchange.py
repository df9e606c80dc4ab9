"""Sending points to their tile's owner, and trees to the ranks that border on them."""

import numpy as np

from ..engines.cells.forest import Forest, Holding, Method
from ..engines.cells.prune import outer_radius, prune
from ..engines.kernels import blocks
from ..model.fields import POINT_COLUMNS, POSITION, REAL, WEIGHT
from ..parallel.team import Team
from ..support.arrays import Array, resize_rows
from ..support.errors import RunError
from .decomposition import Tiling
from .loops import group_rows, move_out
from .plan import Plan
from .survey import Survey


def _check_totals(team: Team, sent: Array, received: Array, what: str) -> None:
    """Compare rows and weights, over all ranks, before and after an exchange."""
    before, after = team.allreduce(np.array([sent, received], float))
    if before[0] != after[0] or not np.allclose(before, after, rtol=1e-9, atol=0):
        raise RunError(
            f"the exchange of {what} lost data: {before[0]:.0f} rows of weight "
            f"{before[1]:.12g} were "
            f"sent, and {after[0]:.0f} of weight {after[1]:.12g} arrived"
        )


def _point_totals(points: Array) -> Array:
    return np.array([len(points), points[:, WEIGHT].sum() + np.abs(points[:, REAL]).sum()])


def _trade(team: Team, points: Array, tiles: Array, owners: Array, name: str) -> None:
    """Replace the rows of other ranks' tiles, in place, by those that they hold of ours."""
    with team.together():
        sent = _point_totals(points)
        by_tile = np.bincount(tiles, minlength=len(owners))
        sizes = np.bincount(owners, by_tile, team.size).astype(int)
        staying, sizes[team.rank] = sizes[team.rank], 0
        leaving = np.empty((sizes.sum(), POINT_COLUMNS)), np.empty(sizes.sum(), np.int32)
        move_out(points, tiles, owners, team.rank, np.cumsum(sizes) - sizes, *leaving)
    arriving = team.transpose(sizes)
    with team.together():
        for array in (points, tiles):
            resize_rows(array, staying + arriving.sum())
    team.exchange(_by_rank(leaving, sizes), _by_rank((points[staying:], tiles[staying:]), arriving))
    _check_totals(team, sent, _point_totals(points), f"the rows of {name}")


def redistribute(
    team: Team, survey: Survey, tiles: list[Array], tiling: Tiling, plan: Plan
) -> list[Holding]:
    """Take each field's points out of the survey, and return those of the own tiles."""
    holdings = []
    counts = np.where(plan.owners == team.rank, tiling.counts, 0)
    survey.labels.clear()
    for number, field in enumerate(survey.fields):
        points, own_tiles = survey.points.pop(0), tiles.pop(0)  # so that each is freed early
        if team.size > 1:
            _trade(team, points, own_tiles, plan.owners, field.name)
        with team.together():
            if not np.array_equal(
                np.bincount(own_tiles, minlength=counts.shape[1]), counts[number]
            ):
                raise RunError(
                    f"rank {team.rank} did not receive the rows of its tiles of {field.name}"
                )
            holdings.append(Holding(np.empty_like(points), counts[number]))
            places = len(points) - np.cumsum(counts[number])
            group_rows(points, own_tiles, places, holdings[-1].points)
    return holdings


def _by_rank(arrays: tuple[Array, ...], sizes: Array) -> dict[int, list[Array]]:
    stops = np.cumsum(sizes)
    return {
        int(rank): [array[stops[rank] - sizes[rank] : stops[rank]] for array in arrays]
        for rank in np.flatnonzero(sizes)
    }


def _tile_balls(team: Team, forest: Forest, tiling: Tiling, method: Method) -> Array:
    """Return, for every tile, a ball that holds the balls of all its cells."""
    balls = np.zeros((len(tiling.patches), 4))
    with team.together():
        points = np.pad(tiling.centres, ((0, 0), (0, POINT_COLUMNS - 3)))
        method.style.place(points)
        centres = points[:, POSITION]
        for (_, tile, size, _), (start, _) in zip(forest.trees, forest.starts, strict=True):
            radius = outer_radius(forest.nodes[start : start + size], centres[tile])
            balls[tile] = *centres[tile], max(radius, balls[tile, 3])
    return team.allreduce(balls)


def _block_totals(forest: Forest) -> Array:
    return np.array(
        [
            len(forest.values),
            np.abs(forest.values[:, blocks.TOTALS, blocks.WEIGHT]).sum(dtype=float),
        ]
    )


def exchange_halos(
    team: Team, forest: Forest, tiling: Tiling, plan: Plan, method: Method
) -> Forest:
    """Return the parts of other ranks' trees that this rank's tile pairs can reach."""
    if team.size == 1:
        return method.style.empty_forest(np.zeros((0, 4), np.int64))
    balls = _tile_balls(team, forest, tiling, method)
    sizes = np.zeros((team.size, 3), np.int64)
    with team.together():
        imports = plan.imports()
        partners: dict[int, dict[int, list[int]]] = {}
        for rank, tile, partner in imports[plan.owners[imports[:, 1]] == team.rank].tolist():
            partners.setdefault(rank, {}).setdefault(tile, []).append(partner)
        parts = {
            rank: prune(forest, {tile: balls[others] for tile, others in by_tile.items()}, method)
            for rank, by_tile in partners.items()
        }
        for rank, part in parts.items():
            sizes[rank] = len(part.trees), len(part.nodes), len(part.values)
    arriving = team.transpose(sizes)
    with team.together():
        tree_count, node_count, block_count = arriving.sum(axis=0)
        halo = method.style.empty_forest(np.array([[0, 0, node_count, block_count]]))
        halo = halo._replace(trees=np.zeros((tree_count, 4), np.int64))
        pieces = [
            _by_rank(arrays, count)
            for arrays, count in zip((halo[:1], halo[1:2], halo[2:]), arriving.T, strict=True)
        ]
        incoming = {
            rank: [array for piece in pieces for array in piece.get(rank, ())] for rank in pieces[0]
        }
    team.exchange({rank: list(part) for rank, part in parts.items()}, incoming)
    _check_totals(
        team, sum(map(_block_totals, parts.values()), np.zeros(2)), _block_totals(halo), "halos"
    )
    return halo
