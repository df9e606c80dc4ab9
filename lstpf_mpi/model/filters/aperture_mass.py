"""The aperture-mass dispersion, with the filter of Crittenden et al. (2002), as in TreeCorr."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array
from .base import Filters, Kernel, Term, e_and_b

# In radii: outside these separations, the filters hold less than about 1% of their weight.
_INNERMOST, _OUTERMOST = 0.1, 6.0


def aperture_masses(low: float, high: float, radii: Array, unit: float) -> Filters:
    """The radii are in units of separation, each of which is ``unit`` radians."""
    spans = radii[:, None] * unit

    def kernel(polynomial: Callable[[Array], Array]) -> Kernel:
        def at(theta: Array) -> Array:
            squares = (theta / spans) ** 2
            return np.asarray(theta / spans**2 * polynomial(squares) * np.exp(-squares / 4) / 128)

        return at

    tangential = kernel(lambda s: s * (12 - s))
    outputs = e_and_b(
        "aperture_mass", kernel(lambda s: s * s - 16 * s + 32), kernel(lambda s: s * s)
    )
    outputs |= {
        "aperture_mass_ne": [Term("gamma_t", tangential)],
        "aperture_mass_nb": [Term("gamma_x", tangential)],
    }
    cut = radii[
        (radii * unit * _INNERMOST < low * 0.999) | (radii * unit * _OUTERMOST > high * 1.001)
    ]
    note = (
        f"the range cuts off the apertures of radius {', '.join(f'{x:g}' for x in cut)}, "
        f"which mixes E with B; each needs {_INNERMOST:g} to {_OUTERMOST:g} times its radius"
    )
    return Filters("radius", radii, outputs, [note] * bool(len(cut)))
