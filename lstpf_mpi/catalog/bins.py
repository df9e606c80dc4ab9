"""The points of one tomographic bin, as they are read."""

import numpy as np

from ..model.fields import IMAG, POINT_COLUMNS, REAL, WEIGHT
from ..support.arrays import Array, resize_rows

# Below the second size, glibc may copy an array whenever it grows. So a bin skips from the first to
# that one; rows that are never written take no memory.
_SMALL_BYTES, _MAPPED_BYTES = 1 << 21, 1 << 25


class Bin:
    """Points with values not yet weighted, and their patch labels if they have any."""

    def __init__(self, columns: int = POINT_COLUMNS) -> None:
        self.size = 0
        # The rows, and the sums of w times: 1, w, g1, g2, g1**2 and each calibration column.
        self.totals = np.zeros(1)
        self._points = np.empty((0, columns))
        self._patches: list[Array] = []

    def _grow(self, rows: int) -> None:
        row_bytes = self._points.shape[1] * self._points.itemsize
        if _SMALL_BYTES < rows * row_bytes < _MAPPED_BYTES:
            points = np.empty((-(-_MAPPED_BYTES // row_bytes), self._points.shape[1]))
            points[: len(self._points)] = self._points
            self._points = points
        else:
            resize_rows(self._points, rows)

    def add(self, points: Array, patches: Array | None, calibration: dict[str, Array]) -> None:
        start, self.size = self.size, self.size + len(points)
        if self.size > len(self._points):
            self._grow(self.size + start // 8)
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
