"""KiDS's band powers (Joachimi et al. 2021): the mean of ell**2 C_ell in log(ell)."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .base import Filters, Kernel, Term, e_and_b

RAMP = 0.5  # the width, in log(theta), over which the filters rise and fall at the range's ends


def band_powers(low: float, high: float, multipoles: Array) -> Filters:
    from scipy.special import j0, j1, jv

    if np.log(high / low) < 2 * RAMP:
        raise InputError(
            f"band powers need max_sep to be at least {np.exp(2 * RAMP):.2f} times min_sep"
        )

    def kernel(antiderivative: Callable[[Array], Array]) -> Kernel:
        def at(theta: Array) -> Array:
            inside = np.minimum(np.log(theta / low), np.log(high / theta)) / RAMP
            ramp = np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2
            bands = np.diff(antiderivative(np.outer(multipoles, theta)), axis=0)
            return np.asarray(
                2 * np.pi * ramp * bands / np.outer(np.diff(np.log(multipoles)), theta)
            )

        return at

    spin0 = kernel(lambda x: x * j1(x))
    spin2 = kernel(lambda x: -x * j1(x) - 2 * j0(x))
    spin4 = kernel(lambda x: (x - 8 / x) * j1(x) - 8 * jv(2, x))
    outputs = e_and_b("band_power", spin0, spin4) | {
        "band_power_ne": [Term("gamma_t", spin2)],
        "band_power_nb": [Term("gamma_x", spin2)],
        "band_power_nn": [Term("w", spin0)],
        "band_power_scalar": [Term("xi", spin0)],
    }
    notes = []
    if multipoles[0] * high < np.pi or multipoles[-1] * low > 1:
        notes.append(
            f"the range holds multipoles from about {np.pi / high:.0f} to {1 / low:.0f}; bands "
            "beyond those mix E with B, and are not the mean power"
        )
    return Filters("ell", np.sqrt(multipoles[:-1] * multipoles[1:]), outputs, notes)
