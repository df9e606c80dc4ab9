"""Sums along the line of sight: clustering, and the intrinsic alignments of galaxies.

The plus component of a shape is positive if it points towards the other end of the pair. That is
the opposite sign to gamma_t.
"""

from ..fields import Field
from .base import PROJECTED, Form, Statistic


def _projected(name: str, symbol: str, form: Form, *, is_parity_odd: bool = False) -> Statistic:
    def applies_to(first: Field, second: Field) -> bool:
        return (first.components, second.components) == (len(form), len(form[0]))

    return Statistic(name, symbol, applies_to, lambda *_: form, is_parity_odd, PROJECTED)


WP = _projected("wp", r"w_\mathrm{p}", ((1,),))
WG_PLUS = _projected("wg_plus", r"w_{\mathrm{g}+}", ((1, 0),))
WG_CROSS = _projected("wg_cross", r"w_{\mathrm{g}\times}", ((0, 1),), is_parity_odd=True)
W_PLUS_PLUS = _projected("w_plus_plus", "w_{++}", ((1, 0), (0, 0)))
W_CROSS_CROSS = _projected("w_cross_cross", r"w_{\times\times}", ((0, 0), (0, 1)))
