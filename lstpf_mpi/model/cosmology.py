"""Distances from redshifts, in Mpc/h, and the critical surface density of lensing."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError, check_choice

MAX_REDSHIFT = 20.0
_HUBBLE_DISTANCE = 2997.92458  # c / H0, in Mpc/h
# c**2 / (4 pi G) in Msun Mpc / pc**2, from the IAU's nominal G Msun and parsec.
_CRITICAL_DENSITY = 299792458.0**2 / (4 * np.pi * 1.3271244e20) * 3.0856775814913674e16 / 1e6
_STEPS = 4096


@dataclass(frozen=True, eq=False)
class Cosmology:
    """A flat universe, as a table that ranks can share without importing astropy."""

    name: str
    distances: Array  # comoving, at even steps of log(1 + z)
    slopes: Array  # their change per step

    def distance(self, redshift: Array) -> Array:
        """Return the comoving distance, by cubic interpolation."""
        position = np.log1p(redshift) * (_STEPS / np.log1p(MAX_REDSHIFT))
        step = np.minimum(position.astype(int), _STEPS - 1)
        u, start, slope = position - step, self.distances[step], self.slopes[step]
        rise, next_slope = self.distances[step + 1] - start, self.slopes[step + 1]
        bend = 3 * rise - 2 * slope - next_slope + u * (slope + next_slope - 2 * rise)
        return np.asarray(start + u * (slope + u * bend))

    def lens_strength(self, redshift: Array, *, is_physical: bool) -> Array:
        """Return 1 / Sigma_crit for a source at infinity, in pc**2 / (h Msun)."""
        stretch = 1 / (1 + redshift) if is_physical else 1 + redshift
        return np.asarray(self.distance(redshift) * stretch / _CRITICAL_DENSITY)


def _from_astropy(given: Any) -> Any:
    from astropy import cosmology

    if isinstance(given, str):
        names = {name.lower(): name for name in cosmology.realizations.available}
        name = names.get(given.lower(), given)
        check_choice("cosmology, if not the number Omega_m,", name, names.values())
        return getattr(cosmology, name)
    if not isinstance(given, cosmology.FLRW):
        raise InputError(
            f"cosmology must be an astropy cosmology, its name, or Omega_m, not {given!r}"
        )
    if abs(given.Ok0) > 1e-12:
        raise InputError(f"cosmology must be flat, but has Omega_k = {given.Ok0:g}")
    return given


def make_cosmology(given: Any) -> Cosmology:
    """Take an astropy cosmology, the name of one, or Omega_m of flat Lambda CDM."""
    step = np.log1p(MAX_REDSHIFT) / _STEPS
    redshift = np.expm1(step / 2 * np.arange(2 * _STEPS + 1))
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        matter = float(given)
        if not 0 <= matter <= 1:
            raise InputError(f"cosmology, as a number, is Omega_m from 0 to 1, not {matter:g}")
        name, expansion = (
            f"Omega_m = {matter:g}",
            np.sqrt(matter * (1 + redshift) ** 3 + 1 - matter),
        )
    else:
        model = _from_astropy(given)
        name, expansion = model.name or repr(model), model.efunc(redshift)
    slopes = _HUBBLE_DISTANCE * step * (1 + redshift) / expansion
    rises = (slopes[:-1:2] + 4 * slopes[1::2] + slopes[2::2]) / 6  # Simpson's rule
    return Cosmology(name, np.r_[0, np.cumsum(rises)], slopes[::2])
