"""The points of one tomographic bin, as they are read."""

import numpy as np

from ..model.fields import IMAG, POINT_COLUMNS, REAL, WEIGHT
from ..support.arrays import Array, resize_rows


class Bin:
    """Points with values not yet weighted, and their patch labels if they have any."""

    def __init__(self, columns: int = POINT_COLUMNS) -> None:
        self.size = 0
        # The rows, and the sums of w times: 1, w, g1, g2, g1**2 and each calibration column.
        self.totals = np.zeros(1)
        self._points = np.empty((0, columns))
        self._patches: list[Array] = []

    def add(self, points: Array, patches: Array | None, calibration: dict[str, Array]) -> None:
        start, self.size = self.size, self.size + len(points)
        if self.size > len(self._points):
            resize_rows(self._points, self.size + start // 8)
        self._points[start : self.size] = points
        if patches is not None:
            self._patches.append(patches.astype(np.int32))
        w, real, imag = (points[:, column].copy() for column in (WEIGHT, REAL, IMAG))
        factors = (1.0, w, real, imag, real * real, *calibration.values())
        self.totals = self.totals + [len(points), *((w * factor).sum() for factor in factors)]

    def finish(self, has_patches: bool) -> tuple[Array, Array | None]:
        """Return the points and labels. Nothing may be added after this."""
        resize_rows(self._points, self.size)
        labels = np.concatenate([np.empty(0, np.int32), *self._patches]) if has_patches else None
        return self._points, labels
