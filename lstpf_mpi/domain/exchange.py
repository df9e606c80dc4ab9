"""Sending points to their tile's owner."""

import numpy as np

from ..engines.cells.forest import OwnedPoints
from ..engines.tiling import Tiling
from ..parallel.team import Team
from ..support.arrays import Array, resize_rows
from ..support.errors import RunError
from .inputs.survey import Survey
from .loops import count_by_owner, group_rows, move_out, row_totals
from .plan import Plan


def check_totals(team: Team, sent: Array, received: Array, what: str) -> None:
    """Compare rows and weights, over all ranks, before and after an exchange."""
    before, after = team.allreduce(np.array([sent, received], float))
    if before[0] != after[0] or not np.allclose(before, after, rtol=1e-9, atol=0):
        raise RunError(
            f"the exchange of {what} lost data: {before[0]:.0f} rows of weight "
            f"{before[1]:.12g} were "
            f"sent, and {after[0]:.0f} of weight {after[1]:.12g} arrived"
        )


def _trade(team: Team, points: Array, tiles: Array, owners: Array, name: str) -> None:
    """Replace the rows of other ranks' tiles, in place, by those that they hold of ours."""
    with team.together():
        sent, sizes = np.array(row_totals(points)), np.zeros(team.size, int)
        count_by_owner(tiles, owners, sizes)
        staying, sizes[team.rank] = sizes[team.rank], 0
        leaving = np.empty((sizes.sum(), points.shape[1])), np.empty(sizes.sum(), np.int32)
        move_out(points, tiles, owners, team.rank, np.cumsum(sizes) - sizes, *leaving)
    arriving = team.transpose(sizes)
    with team.together():
        for array in (points, tiles):
            resize_rows(array, staying + arriving.sum())
    team.exchange(by_rank(leaving, sizes), by_rank((points[staying:], tiles[staying:]), arriving))
    check_totals(team, sent, np.array(row_totals(points)), f"the rows of {name}")


def redistribute(
    team: Team, survey: Survey, tiles: list[Array], tiling: Tiling, plan: Plan
) -> list[OwnedPoints]:
    """Take each field's points out of the survey, and return those of the own tiles."""
    owned, spare = [], np.empty((0, survey.points[0].shape[1]))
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
            # Growing far would clear the new rows in small pages, which is slow.
            spare = spare if len(spare) >= len(points) / 2 else np.empty_like(points)
            resize_rows(spare, len(points))
            group_rows(points, own_tiles, len(points) - np.cumsum(counts[number]), spare)
            owned.append(OwnedPoints(spare, counts[number]))
            spare = points  # fresh memory would cost more than the copy
    return owned


def by_rank(arrays: tuple[Array, ...], sizes: Array) -> dict[int, list[Array]]:
    stops = np.cumsum(sizes)
    return {
        int(rank): [array[stops[rank] - sizes[rank] : stops[rank]] for array in arrays]
        for rank in np.flatnonzero(sizes)
    }
