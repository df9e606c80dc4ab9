"""Statistics that are integrals of the correlation functions against some filters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.validation import check_flag, check_integer, rising_numbers
from ..intervals import RADIANS_PER, Intervals
from .aperture_mass import aperture_masses
from .band_powers import band_powers
from .base import Filters
from .cosebis import MOST_MODES, cosebis
from .pure_modes import pure_modes

__all__ = ["Derivation", "Filters"]

_MOST_BANDS = 200


@dataclass(frozen=True)
class Derivation:
    """Which statistic is wanted; see `Result.derive`. At most one member is set."""

    cosebis: int | None = None
    band_powers: Any = None
    aperture_mass: Any = None
    pure_eb: bool = False
    boost: bool = False

    def __post_init__(self) -> None:
        check_flag("pure_eb", self.pure_eb)
        check_flag("boost", self.boost)
        if len(self.record()) > 1:
            flags = (f"--{name.replace('_', '-')} " for name in self.record())
            raise InputError(f"give one statistic at a time, not {'and '.join(flags).strip()}")
        if self.cosebis is not None:
            check_integer("--cosebis", self.cosebis, 1, MOST_MODES)
        if self.aperture_mass is not None:
            radii = np.atleast_1d(self.aperture_mass).tolist()
            rising_numbers("0 and the radii of --aperture-mass", [0, *radii])
        if self.band_powers is not None:
            if np.shape(self.band_powers) != (3,):
                raise InputError(
                    "--band-powers takes the lowest and highest multipole, and a count"
                )
            *limits, count = self.band_powers
            rising_numbers("0 and the multipoles of --band-powers", [0, *limits])
            whole = int(count) if isinstance(count, float) and count.is_integer() else count
            check_integer("the number of bands", whole, 1, _MOST_BANDS)

    def record(self) -> dict[str, Any]:
        """Return what is set, as plain data."""
        members = vars(self).items()
        return {
            name: np.array(x, dtype=object).tolist()
            for name, x in members
            if x is not None and x is not False
        }

    def filters(self, intervals: Intervals) -> Filters:
        if not intervals.units or intervals.geometry.dimensions != 2 or not intervals.edges[0]:
            raise InputError(
                "derived statistics need separations that are angles, with a positive min_sep; for "
                "x and y, give --angle-units"
            )
        unit = RADIANS_PER[intervals.units]
        low, high = intervals.edges[[0, -1]] * unit
        if self.cosebis is not None:
            return cosebis(low, high, self.cosebis)
        if self.band_powers is not None:
            first, last, count = self.band_powers
            return band_powers(low, high, np.geomspace(first, last, int(count) + 1))
        if self.aperture_mass is not None:
            return aperture_masses(low, high, np.atleast_1d(self.aperture_mass).astype(float), unit)
        return pure_modes(low, high, intervals.centres, unit)
