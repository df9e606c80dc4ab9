"""Finding *twins*: fields on the very same points with the same weights, as in tests of a PSF."""

import numpy as np

from ..compiler.hashing import hash_rows
from ..model.fields import WEIGHT
from ..parallel.team import Team
from ..support.arrays import Array
from .inputs.survey import Survey


def _checksum(points: Array, tiles: Array) -> int:
    """Sum up the points' positions, weights and tiles, whatever their order."""
    return int((hash_rows(points, WEIGHT + 1, 0) * (2 * tiles.astype(np.uint64) + 1)).sum())


def find_twins(team: Team, survey: Survey, tiles: list[Array]) -> tuple[int, ...]:
    """Return, for each field, the first of its twins or else itself."""
    suspects = [
        number
        for number, (field, size) in enumerate(zip(survey.fields, survey.sizes, strict=True))
        if survey.sizes.count(size) > 1 and not field.has_randoms
    ]
    with team.together():
        own = [_checksum(survey.points[number], tiles[number]) for number in suspects]
    checksums = team.combine(own, lambda parts: [sum(x) % 2**64 for x in zip(*parts, strict=True)])
    twins = list(range(len(survey.fields)))
    for number, checksum in zip(suspects, checksums, strict=True):
        twins[number] = suspects[checksums.index(checksum)]
    return tuple(twins)
