"""A sample of the survey that depends on its points alone, not on their order or ranks."""

from dataclasses import dataclass

import numpy as np

from ..compiler.hashing import hash_rows
from ..model.fields import POSITION, REAL, SHAPES, WEIGHT, Field
from ..parallel.team import Team
from ..support.arrays import Array, in_pages
from .inputs.survey import Survey

PILOT_POINTS = 700
_UNSTABLE_BITS = 20  # of a position: these may differ between maths libraries


@dataclass(frozen=True)
class Excerpt:
    """Some rows of one field's data, or of its randoms, in a random order."""

    name: str
    positions: Array
    weights: Array
    labels: Array  # from a patch column, or -1

    def labelled(self, size: int) -> "Excerpt":
        """Return the first rows that have a label."""
        rows = np.flatnonzero(self.labels >= 0)[:size]
        return Excerpt(self.name, self.positions[rows], self.weights[rows], self.labels[rows])

    @property
    def typical_weight(self) -> float:
        """The Poisson variance of a sum of weights, over that sum."""
        return float(np.average(self.weights, weights=self.weights))


@dataclass(frozen=True)
class Sample:
    """Points of all fields in a random order, and a few of each field alone."""

    positions: Array
    weights: Array  # relative to their field's mean
    labels: Array  # from a patch column, or -1
    fraction: float
    pilots: list[Array]
    excerpts: list[list[Excerpt]]  # of each field: its data, and then any randoms


def _draw(points: Array, labels: Array | None, is_contrast: bool, fraction: float) -> Array:
    """Return rows of (random number, position, weight, label, stored weight and value)."""
    drawn = [np.empty((0, 8))]
    for rows in in_pages(len(points)):
        page = points[rows]
        lottery = hash_rows(page, POSITION.stop, _UNSTABLE_BITS) / 2.0**64
        chosen = np.flatnonzero(lottery <= fraction)
        # A contrast's weights carry a global sum, whose rounding varies with the ranks.
        weights = np.ones(len(chosen)) if is_contrast else np.abs(page[chosen, WEIGHT])
        patches = np.full(len(chosen), -1) if labels is None else labels[rows][chosen]
        stored = page[chosen][:, [WEIGHT, REAL]]
        drawn.append(
            np.column_stack([lottery[chosen], page[chosen, POSITION], weights, patches, stored])
        )
    if len(points) and not sum(map(len, drawn)):  # a few positions, repeated many times
        label = -1 if labels is None else labels[0]
        return np.array([[2.0, *points[0, POSITION], 1.0, label, *points[0, [WEIGHT, REAL]]]])
    return np.concatenate(drawn)


def _shuffled(rows: Array) -> Array:
    rows = rows[np.argsort(rows[:, 0])]
    return rows[np.lexsort(rows.T[::-1])] if np.any(np.diff(rows[:, 0]) == 0) else rows


def _excerpts(field: Field, rows: Array) -> list[Excerpt]:
    weights = {field.name: rows[:, 6]}
    if field.has_randoms:
        weights = {field.name: rows[:, 7], f"the randoms of {field.name}": rows[:, 6]}
    return [
        Excerpt(name, rows[own > 0, 1:4], own[own > 0], rows[own > 0, 5].astype(int))
        for name, own in weights.items()
    ]


def _assemble(survey: Survey, drawn: list[list[Array]], fraction: float) -> Sample:
    fields = []
    for parts in zip(*drawn, strict=True):
        rows = _shuffled(np.concatenate(parts))
        rows = rows[: max(np.count_nonzero(rows[:, 0] <= 1), 1)]
        rows[:, 4] /= rows[:, 4].mean()
        fields.append(rows)
    rows = _shuffled(np.concatenate(fields))
    rows = rows[: max(np.count_nonzero(rows[:, 0] <= fraction), 1)]
    pilots = [each[:PILOT_POINTS, 1:4].copy() for each in fields]
    excerpts = [_excerpts(*each) for each in zip(survey.fields, fields, strict=True)]
    return Sample(
        rows[:, 1:4].copy(), rows[:, 4], rows[:, 5].astype(int), fraction, pilots, excerpts
    )


def draw_sample(team: Team, survey: Survey, size: int) -> Sample | None:
    """Return about ``size`` points on rank 0."""
    fraction = min(size / sum(survey.sizes), 1.0)
    with team.together():
        drawn = [
            _draw(
                points,
                labels,
                field.has_randoms or field.kind == SHAPES,
                min(max(fraction, PILOT_POINTS / count), 1.0),
            )
            for field, points, labels, count in zip(
                survey.fields, survey.points, survey.labels, survey.sizes, strict=True
            )
        ]
    gathered = team.gather(drawn)
    with team.together():
        return _assemble(survey, gathered, fraction) if gathered else None
