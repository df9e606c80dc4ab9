"""What the excess surface density needs to know of each lens, as tables in its redshift."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from .cosmology import MAX_REDSHIFT, Cosmology

# The columns of a table. For a source at comoving distance chi, 1 / Sigma_crit is
# STRENGTH - DILUTION / chi, as long as 1 / chi is below NEAREST_SOURCE.
RADIUS_PER_ANGLE, STRENGTH, DILUTION, NEAREST_SOURCE = range(4)
LENS_COLUMNS = 4
_STEPS = 1 << 15  # so fine that straight lines between them are good to 1e-8


def radius_per_angle(cosmology: Cosmology, redshift: Array, *, is_physical: bool) -> Array:
    return np.asarray(cosmology.distance(redshift) / (1 + redshift * is_physical))


@dataclass(frozen=True, eq=False)
class Lensing:
    cosmology: Cosmology
    is_physical: bool
    margin: float  # by which a source's redshift must pass its lens's
    distributions: dict[str, Array]  # rows of (z, n), for sources without redshifts of their own
    highest_redshift: float  # of the lenses
    reach: float  # the angle of max_sep around the nearest lens, in radians
    typical_reach: float  # its rms over the lenses

    @property
    def steps_per_redshift(self) -> float:
        return _STEPS / self.highest_redshift

    def table(self, sources: str) -> Array:
        """Return a row for each even step of the lenses' redshift, from 0 to past the highest."""
        cosmology = self.cosmology
        redshift = np.arange(_STEPS + 2) / self.steps_per_redshift
        distance = cosmology.distance(redshift)
        table = np.zeros((len(redshift), LENS_COLUMNS))
        table[:, RADIUS_PER_ANGLE] = radius_per_angle(
            cosmology, redshift, is_physical=self.is_physical
        )
        strength = cosmology.lens_strength(redshift, is_physical=self.is_physical)
        if sources in self.distributions:
            table[:, STRENGTH] = strength * self._mean_efficiency(sources, distance)
            table[:, NEAREST_SOURCE] = 1.0  # such sources are all given 1 / chi = 0
            return table
        table[:, STRENGTH], table[:, DILUTION] = strength, strength * distance
        nearest = cosmology.distance(np.minimum(redshift + self.margin, MAX_REDSHIFT))
        table[:, NEAREST_SOURCE] = 1 / np.maximum(nearest, nearest[1])
        return table

    def _mean_efficiency(self, sources: str, lens_distances: Array) -> Array:
        """Average 1 - chi_lens / chi, or 0 in front of the lens, over an n(z)."""
        redshift, density = self.distributions[sources].T
        shares = density * np.gradient(redshift)
        shares, is_away = shares / shares.sum(), redshift > 0
        distances = self.cosmology.distance(redshift[is_away])
        behind = np.searchsorted(distances, lens_distances)
        share, inverse = (
            np.r_[np.cumsum(terms[::-1])[::-1], 0][behind]
            for terms in (shares[is_away], shares[is_away] / distances)
        )
        return np.asarray(share - lens_distances * inverse)
