"""Slabs tell pairs apart by their distance along the line of sight, or their angle to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array, gauss_legendre


@dataclass(frozen=True)
class Slabs:
    """Equal bins of |pi| up to `pi_max`, or else of |mu| up to 1.

    An interval's sums then have several *rows* of moments: one for all its pairs, one for each
    slab, and for multipoles one for each of mu**2, mu**4, ... times the moments.
    """

    count: int = 0
    pi_max: float | None = None
    multipoles: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.count)

    @property
    def coordinate(self) -> str:
        return "pi" if self.pi_max else "mu"

    @property
    def edges(self) -> Array:
        return np.linspace(0, self.pi_max or 1, self.count + 1)

    @property
    def mu_powers(self) -> int:
        """How many powers of mu**2 the product of two of the Legendre polynomials has, but 1."""
        return max(self.multipoles, default=0)

    @property
    def rows(self) -> int:
        return 1 + self.count + self.mu_powers

    @property
    def slab_rows(self) -> slice:
        return slice(1, 1 + self.count)

    @cached_property
    def mu_quadrature(self) -> tuple[Array, Array]:
        """Values of mu that stand in for the pairs, and the map from the rows to their moments.

        They are exact for the product of any two of the Legendre polynomials.
        """
        mu = np.sqrt(gauss_legendre(self.mu_powers + 1)[0])
        from_rows = np.zeros((len(mu), self.rows))
        powers = [0, *range(1 + self.count, self.rows)]
        from_rows[:, powers] = np.linalg.inv(np.vander(mu**2, increasing=True).T)
        return mu, from_rows


NO_SLABS = Slabs()
