"""A spin field around counts or a scalar, such as galaxy-galaxy lensing."""

from dataclasses import replace

from ..fields import Field
from .base import LENSING, Statistic


def _second_has_spin(first: Field, second: Field) -> bool:
    return (first.components, second.components) == (1, 2)


def _sign(field: Field) -> int:
    """Spin 2 is reported as tangential, other spins as radial, like TreeCorr."""
    return -1 if field.spin == 2 else 1


GAMMA_T = Statistic(
    "gamma_t", r"\gamma_\mathrm{t}", _second_has_spin, lambda _, second: ((_sign(second), 0),)
)
GAMMA_X = Statistic(
    "gamma_x",
    r"\gamma_\times",
    _second_has_spin,
    lambda _, second: ((0, _sign(second)),),
    is_parity_odd=True,
)
# The same, with each pair's value times its critical surface density.
DELTA_SIGMA = replace(GAMMA_T, name="delta_sigma", symbol=r"\Delta\Sigma", family=LENSING)
DELTA_SIGMA_CROSS = replace(
    GAMMA_X, name="delta_sigma_cross", symbol=r"\Delta\Sigma_\times", family=LENSING
)
