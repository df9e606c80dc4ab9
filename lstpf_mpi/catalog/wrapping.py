"""Putting points inside a periodic box."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..support.arrays import Array

_FAR = 0.1  # of a side; peculiar velocities and rounding move points by less
_FEWEST_FILLING = 300  # so many points leave no tenth of a side empty by chance


def wrap(points: Array, period: Sequence[float]) -> None:
    for axis, side in enumerate(period):
        column = points[:, axis]
        outside = np.flatnonzero((column < 0) | (column >= side))
        wrapped = np.mod(column[outside], side)
        column[outside] = np.where(wrapped < side, wrapped, 0)


def doubts_about_box(
    ranges: Mapping[str, tuple[float, float]], rows: int, sides: Sequence[float], *, must_fill: bool
) -> Iterator[str]:
    """Warn of coordinates that suit neither a box from 0 nor one centred on 0."""
    for axis, side in zip("xyz", sides, strict=False):
        low, high = ranges[axis]
        beyond = min(max(start - low, high - start - side) for start in (0, -side / 2))
        runs = f"{axis} runs from {low:.4g} to {high:.4g}"
        if beyond > _FAR * side:
            yield (
                f"{runs}, far outside the box's side of {side:g}. The points are wrapped into it; "
                "check --period and their units"
            )
            return
        if must_fill and rows >= _FEWEST_FILLING and high - low < (1 - _FAR) * side:
            yield (
                f"{runs}, which does not fill the box's side of {side:g}. Counts without randoms "
                "are compared with a full box; check --period and their units"
            )
            return
