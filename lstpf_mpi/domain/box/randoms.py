"""The sums that endlessly many uniform randoms would give in a periodic box."""

from collections.abc import Sequence

import numpy as np

from ...model.fields import REAL, WEIGHT, Field
from ...model.intervals import Intervals
from ...model.pairing import Pairing
from ...model.slabs import Slabs
from ...parallel.team import Team
from ...support.arrays import Array, gauss_legendre, in_pages
from ..inputs.survey import Survey
from ..patches.sub_boxes import SubBoxes
from . import overlaps

RANDOM_PAIRS = 1e30  # in the whole box; it stands for "endless" where a count is expected
# The patches' shares are smooth, so they are found on a coarse grid of offsets, and interpolated.
_RADII, _HEIGHTS, _AZIMUTHS = 20, 9, 12
_ORDER = 16  # of the quadrature in each interval and slab

End = tuple[Field, int]  # a field, and a column of its points


def _interpolation(nodes: Array, where: Array) -> Array:
    """Return the shares of some nodes in straight lines between them, along a new last axis."""
    return np.stack([np.interp(where, nodes, unit) for unit in np.eye(len(nodes))], axis=-1)


class _Shells:
    """Integrals over each interval's pairs, with nodes in radius and height (pi or mu)."""

    def __init__(self, intervals: Intervals, slabs: Slabs, highest_power: int) -> None:
        is_flat = intervals.geometry.dimensions == 2
        radii = intervals.edges[-1] * np.linspace(0, 1, _RADII) ** 2
        heights = np.linspace(0, slabs.pi_max or 1, 1 if is_flat else _HEIGHTS)
        self.offsets = self._offsets(radii, heights, is_projected=bool(slabs.pi_max))

        u, weights = gauss_legendre(_ORDER * 2)
        radius, widths = intervals.sep_within(u), np.diff(intervals.t(intervals.edges))[:, None]
        lengths = widths * weights * (radius if intervals.spacing == "log" else radii[-1])
        is_ring = is_flat or slabs.pi_max
        volumes = lengths * (2 * np.pi * radius if is_ring else 4 * np.pi * radius**2)
        volumes *= (2 * slabs.pi_max if slabs.pi_max else 1) / np.prod(intervals.geometry.period)
        powers = u[:, None] ** np.arange(highest_power + 1)
        self.radial = np.einsum("ki,ip,kir->kpr", volumes, powers, _interpolation(radii, radius))

        count = max(slabs.count, 1)
        u, weights = gauss_legendre(_ORDER)
        height = (np.arange(count)[:, None] + u) / count
        shares = _interpolation(heights, height * heights[-1]) * weights[:, None] / count
        rows = [shares.sum(axis=(0, 1)), *shares.sum(axis=1)[: slabs.count]]
        for power in range(1, slabs.mu_powers + 1):
            rows.append(np.einsum("li,lih->h", height ** (2 * power), shares))
        self.vertical = np.array(rows)

    @staticmethod
    def _offsets(radii: Array, heights: Array, *, is_projected: bool) -> Array:
        """Return [radius, height, direction, axis]. Each direction has its opposite."""
        azimuths = 2 * np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
        radius, height, side, azimuth = np.meshgrid(
            radii, heights, [-1, 1], azimuths, indexing="ij"
        )
        across = radius if is_projected else radius * np.sqrt(1 - height**2)
        along = side * height * (1 if is_projected else radius)
        offsets = np.stack([across * np.cos(azimuth), across * np.sin(azimuth), along], axis=-1)
        return offsets.reshape(len(radii), len(heights), -1, 3)

    def at_nodes(self, shares: Array) -> Array:
        """Average the shares of all the offsets over their directions."""
        return np.asarray(shares.reshape(*shares.shape[:2], *self.offsets.shape[:3]).mean(axis=-1))

    def moments(self, shares: Array, powers: int) -> Array:
        """Return [patch, ends in it, interval, row, power] from the shares at the nodes."""
        by_row = shares @ self.vertical.T
        return np.tensordot(by_row, self.radial[:, :powers], (2, 2)).swapaxes(2, 3)


def _uneven_ends(pairing: Pairing) -> dict[str, End | None]:
    """Name the analytic channels, each with the end that is not uniform, if it has one."""
    first, second = pairing.first, pairing.second
    is_alignment = bool(pairing.slabs.pi_max) and second.components == 2
    if not first.has_randoms:
        return {"weight": None} if is_alignment and first.components == 2 else {}
    ends: dict[str, End | None] = {"pairs": None}
    ends["weight"] = None if second.has_randoms or is_alignment else (second, WEIGHT)
    if pairing.is_clustering:
        ends["data_weight"] = first, REAL
    if second.components == 1:
        ends[f"random_{pairing.statistics[0]}"] = second, REAL
    return ends


class AnalyticRandoms:
    """Made from all ranks' points, to fill in the sums once the pairs are done."""

    def __init__(
        self,
        team: Team,
        survey: Survey,
        pairings: Sequence[Pairing],
        intervals: Intervals,
        boxes: SubBoxes,
    ) -> None:
        self.pairings, self.totals = pairings, survey.total_weights
        self.typical_weights = survey.typical_weights
        self.shells = _Shells(intervals, pairings[0].slabs, max(pairings[0].powers.values()) - 1)
        offsets = self.shells.offsets.reshape(-1, 3)
        self.even = self.shells.at_nodes(overlaps.even_shares(boxes, offsets))
        self.uneven: dict[End, Array] = {}
        own = slice(*(len(boxes) * n // team.size for n in (team.rank, team.rank + 1)))
        cells = overlaps.cells_per_side(boxes)
        ends = (end for each in pairings for end in _uneven_ends(each).values() if end)
        for field, column in dict.fromkeys(ends):
            with team.together():
                points = survey.points[survey.fields.index(field)]
                numbers = np.empty(len(points), np.int32)
                for rows in in_pages(len(points)):
                    numbers[rows] = boxes.numbers(points[rows], cells)
                size = len(boxes) * cells ** len(boxes.shape)
                weights = np.bincount(numbers, points[:, column], size).astype(float, copy=False)
            team.allreduce(weights)
            with team.together():
                sums = overlaps.running_sums(weights, boxes)
                shares = np.zeros((len(boxes), *self.even.shape[1:]))
                for box in range(own.start, own.stop):
                    found = overlaps.uneven_shares(sums, boxes, slice(box, box + 1), offsets)
                    shares[box] = self.shells.at_nodes(found)[0]
            self.uneven[field, column] = team.allreduce(shares)

    def fill(self, sums: Sequence[Array]) -> None:
        """Set the analytic channels of each pairing's [patch, ends in it, interval, moment]."""
        for pairing, by_patch in zip(self.pairings, sums, strict=True):
            rows = by_patch.reshape(*by_patch.shape[:3], -1, pairing.row_length)
            first, second = (self.totals[each.name] for each in (pairing.first, pairing.second))
            # A catalogue's own pairs come once each, and leave out each point with itself.
            distinct = 1 - self.typical_weights[pairing.first.name] / first
            share = distinct / 2 if pairing.auto else 1.0
            for name, end in _uneven_ends(pairing).items():
                if end is None:
                    shares = self.even * (RANDOM_PAIRS if name == "pairs" else first * second)
                else:
                    shares = self.uneven[end] * (second if name == "data_weight" else first)
                moments = self.shells.moments(share * shares, pairing.powers[name])
                rows[..., pairing.channels[name]] = moments
