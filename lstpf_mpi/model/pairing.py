"""A correlation between two fields, and the layout of its sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from .fields import Field
from .slabs import NO_SLABS, Slabs
from .statistics import STATISTICS
from .statistics.base import PLAIN
from .statistics.scalar import MULTIPOLES


@dataclass(frozen=True)
class Pairing:
    """Two fields, and what is summed over their pairs.

    A *channel* is a quantity per pair, such as the product of the weights. Its sums times u**0,
    u**1, ... are its *moments*. An interval's moments lie in a row, channel after channel.
    """

    first: Field
    second: Field
    degree: int  # of the basis
    statistics: tuple[str, ...] = ()  # that are summed; by default, all of the family that apply
    family: str = PLAIN
    slabs: Slabs = NO_SLABS
    # Whether the data's sums are divided by the randoms' weight, and not by their own.
    is_boosted: bool = False

    def __post_init__(self) -> None:
        if not self.statistics:
            family = (each for each in STATISTICS.values() if each.family == self.family)
            suited = (each.name for each in family if each.applies_to(self.first, self.second))
            object.__setattr__(self, "statistics", tuple(suited))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The statistics that are reported."""
        return tuple(MULTIPOLES[order].name for order in self.slabs.multipoles) or self.statistics

    @property
    def auto(self) -> bool:
        return self.first == self.second

    @property
    def has_randoms(self) -> bool:
        return self.first.has_randoms

    @property
    def is_clustering(self) -> bool:
        """Whether both fields have randoms, so that the estimator is Landy and Szalay's."""
        return self.second.has_randoms

    @property
    def noise_share(self) -> float:
        """The part of the noise channel that is the variance of xi, xi_plus or gamma_t."""
        return 1 / self.second.components

    def form(self, statistic: str) -> Array:
        """Return a statistic as a bilinear form in both ends' components along the pair."""
        return np.array(STATISTICS[statistic].form(self.first, self.second), float)

    @cached_property
    def powers(self) -> dict[str, int]:
        """The number of moments of each channel."""
        # Bins need only u**0 of the weight; u and u**2 describe where their pairs lie.
        of_weight = 2 * max(self.degree, 1) + 1
        powers = {"pairs": 1, "weight": of_weight, "noise": 2 * self.degree + 1}
        powers |= dict.fromkeys(self.statistics, self.degree + 1)
        if self.has_randoms:
            powers |= {"data_pairs": 1, "data_weight": of_weight}
            powers |= {f"random_{name}": self.degree + 1 for name in self.statistics}
        return powers

    @cached_property
    def channels(self) -> dict[str, slice]:
        """Where each channel's moments lie in the row."""
        stops = np.cumsum(list(self.powers.values())).tolist()
        return {
            name: slice(stop - count, stop)
            for (name, count), stop in zip(self.powers.items(), stops, strict=True)
        }

    @cached_property
    def value_channels(self) -> list[str]:
        """The channels that make up b, not A or the noise. For clustering, DR and RR do too."""
        others = ("pairs", "data_pairs", "noise")
        return [
            name
            for name in self.powers
            if name not in others and (self.is_clustering or not name.endswith("weight"))
        ]

    @property
    def row_length(self) -> int:
        return sum(self.powers.values())

    @property
    def moment_count(self) -> int:
        """Of one interval. With `Slabs`, more rows follow the first."""
        return self.row_length * self.slabs.rows

    @property
    def label(self) -> str:
        return self.first.name if self.auto else f"{self.first.name} x {self.second.name}"
