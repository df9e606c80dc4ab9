"""Two spin fields, such as cosmic shear: xi_plus = <a b*> and xi_minus = <a b>."""

from ..fields import Field
from .base import Statistic


def _both_have_spin(first: Field, second: Field) -> bool:
    return first.components == second.components == 2


XI_PLUS = Statistic("xi_plus", r"\xi_+", _both_have_spin, lambda *_: ((1, 0), (0, 1)))
XI_MINUS = Statistic("xi_minus", r"\xi_-", _both_have_spin, lambda *_: ((1, 0), (0, -1)))
XI_PLUS_IMAG = Statistic(
    "xi_plus_imag",
    r"\mathrm{Im}\,\xi_+",
    # For a field with itself, the two orders of each pair cancel.
    lambda first, second: _both_have_spin(first, second) and first != second,
    lambda *_: ((0, -1), (1, 0)),
    is_parity_odd=True,
)
XI_MINUS_IMAG = Statistic(
    "xi_minus_imag",
    r"\mathrm{Im}\,\xi_-",
    _both_have_spin,
    lambda *_: ((0, 1), (1, 0)),
    is_parity_odd=True,
)
