"""Laying a grid over a panel and its surroundings."""

from typing import NamedTuple

import numpy as np

from ...model.geometry import Geometry
from ...support.arrays import Array
from .lags import TAIL
from .rows import ROW_GROUP
from .transforms import good_size

MARGIN = TAIL + 3  # pixels beyond a level's reach, within which two spread points can still meet
_EDGE = 2  # pixels that a spread point needs on each side
_TURNS = np.radians(np.arange(0, 90, 11.25))  # of the chart, among which the best is taken


class Window(NamedTuple):
    """Places are in pixels of the chart."""

    frame: Array  # as `Chart` takes it
    per_length: float
    own_box: Array  # [lowest or highest, axis]
    whole_box: Array  # of the points within reach of that
    reach: float
    size: int  # of the square, periodic grid

    @property
    def origin(self) -> Array:
        return np.asarray(np.floor(self.whole_box[0]) - _EDGE)

    def rows(self, box: Array) -> range:
        """Return the rows, in whole groups, that the points in a box can touch."""
        low, high = box[:, 1] - self.origin[1]
        return range(
            int(low - _EDGE) // ROW_GROUP * ROW_GROUP,
            -(-int(high + _EDGE + 1) // ROW_GROUP) * ROW_GROUP,
        )


def _frame(centre: Array, towards: Array, geometry: Geometry) -> Array:
    if not geometry.is_curved:
        return np.array([centre, towards, [-towards[1], towards[0], 0.0]])
    second = np.cross(towards, centre)
    second /= np.linalg.norm(second)
    return np.array([centre, np.cross(centre, second), second])


def project(frame: Array, balls: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Return the places of some balls in a chart, and radii that hold their points there."""
    positions, radii = balls[:, :3], balls[:, 3:]
    if not geometry.is_curved:
        return (positions - frame[0]) @ frame[1:].T, radii
    lengths = np.linalg.norm(positions, axis=1, keepdims=True)
    places = positions @ frame[1:].T
    sines = np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-300)
    angles = np.arctan2(sines, positions @ frame[:1].T)
    # A ball's centre lies off the surface, on either side, and the chart stretches by angle / sine.
    chords = np.sqrt((radii**2 - (1 - lengths) ** 2).clip(0) / lengths.clip(1e-9)).clip(max=2)
    on_surface = 1.01 * geometry.span(chords)
    return places * angles / sines, on_surface * (1 + (angles + on_surface) ** 2 / 4)


def _box(places: Array, radii: Array) -> Array:
    return np.array([(places - radii).min(axis=0), (places + radii).max(axis=0)])


class PanelChart(NamedTuple):
    frame: Array
    box: Array  # of the panel's points
    stretch: float


def chart_panel(own: Array, geometry: Geometry) -> PanelChart:
    """Find the chart in which a panel, given as the balls of its leaves, fits the least square."""
    ends = own[:, :3].min(axis=0), own[:, :3].max(axis=0)
    centre = geometry.nearest_positions((ends[0] + ends[1])[None] / 2)[0]
    frame = _frame(centre, np.eye(3)[np.argmin(np.abs(centre)) * geometry.is_curved], geometry)
    places, radii = project(frame, own, geometry)
    few = places[:: len(places) // 2000 + 1] @ [1, 1j]
    turned = few * np.exp(-1j * _TURNS[:, None])
    turn = _TURNS[np.argmin(np.maximum(np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)))]
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    frame[1:], places = rotation @ frame[1:], places @ rotation.T

    # The chart lengthens a pair at r from its centre by r**2 / 12 on average, which this undoes.
    stretch = 1 + geometry.is_curved * np.mean(np.abs(few) ** 2) / 12
    return PanelChart(frame, _box(places, radii), float(stretch))


def lay_window(
    chart: PanelChart, others: Array, pixel: float, reach: float, geometry: Geometry
) -> Window:
    """``others`` has the balls of the trees around the panel."""
    frame, box, stretch = chart
    per_length, reach = 1 / (pixel * stretch), reach / pixel + MARGIN
    own_box = box * per_length + [[-0.01], [0.01]]  # for single precision
    around = _box(*project(frame, others, geometry)) * per_length if len(others) else own_box
    whole_box = np.array(
        [
            np.clip(around[0] - 0.01, own_box[0] - reach, own_box[0]),
            np.clip(around[1] + 0.01, own_box[1], own_box[1] + reach),
        ]
    )
    # No pair may come within reach by going round the grid.
    longest_lag = np.max([whole_box[1] - own_box[0], own_box[1] - whole_box[0]])
    size = good_size(longest_lag + reach + 2 * _EDGE + 3)
    return Window(frame, per_length, own_box, whole_box, reach, size)
