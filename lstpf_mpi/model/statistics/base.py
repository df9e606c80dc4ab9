"""What the rest of the package may ask of a statistic."""

from collections.abc import Callable
from dataclasses import dataclass

from ..fields import Field

Form = tuple[tuple[float, ...], ...]
# The families of statistics. A run measures those of one family.
PLAIN, PROJECTED, LENSING, MULTIPOLE = "plain", "projected", "lensing", "multipole"


@dataclass(frozen=True)
class Statistic:
    """The mean of a product of two fields, as a function of their separation.

    The product is ``a @ form @ b``, where a and b hold the components of the two points' values.
    A spin value is first turned so that its components lie along the pair and across it. Kernels,
    covariances and tables all follow from that.
    """

    name: str
    symbol: str  # for plots, in matplotlib's mathtext
    applies_to: Callable[[Field, Field], bool]
    form: Callable[[Field, Field], Form]
    is_parity_odd: bool = False  # so expected to vanish, and left out of exports
    family: str = PLAIN
