"""Equal sub-boxes as patches, so that each holds a known share of the analytic randoms."""

import itertools
from dataclasses import dataclass

import numpy as np

from ...model.settings import DEFAULT_PATCHES, Settings
from ...support.arrays import Array
from ...support.errors import InputError


@dataclass(frozen=True)
class SubBoxes:
    period: Array
    shape: tuple[int, ...]  # how many lie along each axis

    @classmethod
    def of(cls, period: tuple[float, ...], count: int) -> "SubBoxes":
        """Cut a box into so many, as nearly cubes as their number allows."""
        divisors = [n for n in range(1, count + 1) if count % n == 0]
        shapes = [
            (*first, count // int(np.prod(first)))
            for first in itertools.product(divisors, repeat=len(period) - 1)
            if count % np.prod(first) == 0
        ]
        # The least surface between them.
        best = min(shapes, key=lambda shape: round(sum(np.divide(shape, period)) * period[0], 9))
        return cls(np.array(period), best)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    @property
    def places(self) -> Array:
        """Each one's place along each axis."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @property
    def centres(self) -> Array:
        centres = (self.places + 0.5) * self.period / self.shape
        return np.pad(centres, ((0, 0), (0, 3 - len(self.shape))))

    def numbers(self, points: Array, cells: int = 1) -> Array:
        """Return each point's sub-box, or its cell if each of their sides has so many."""
        numbers = np.zeros(len(points), np.int32)
        for axis, (count, side) in enumerate(zip(self.shape, self.period, strict=True)):
            place = (points[:, axis] * (count * cells / side)).astype(np.int32)
            numbers = numbers * (count * cells) + np.minimum(place, count * cells - 1)
        return numbers


def choose_sub_boxes(settings: Settings, period: tuple[float, ...]) -> SubBoxes:
    if settings.patch_centers is not None:
        raise InputError(
            "without randoms, the patches of a periodic box are equal sub-boxes; give their number "
            "with --patches, in place of patch_centers"
        )
    return SubBoxes.of(period, settings.patches or DEFAULT_PATCHES)
