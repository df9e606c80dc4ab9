"""The statistics. To add one, describe it in a module here and list it below."""

from . import projected, scalar, spin, tangential
from .base import Statistic

__all__ = ["STATISTICS", "Statistic", "parity_odd"]

# A pairing gets those of its family that apply to its two fields, in this order.
STATISTICS = {
    statistic.name: statistic
    for statistic in (
        spin.XI_PLUS,
        spin.XI_MINUS,
        spin.XI_PLUS_IMAG,
        spin.XI_MINUS_IMAG,
        scalar.XI,
        tangential.GAMMA_T,
        tangential.GAMMA_X,
        scalar.W,
        *scalar.MULTIPOLES.values(),
        projected.WP,
        projected.WG_PLUS,
        projected.WG_CROSS,
        projected.W_PLUS_PLUS,
        projected.W_CROSS_CROSS,
        tangential.DELTA_SIGMA,
        tangential.DELTA_SIGMA_CROSS,
    )
}


def parity_odd() -> list[str]:
    """Name the statistics that are expected to vanish."""
    return [name for name, statistic in STATISTICS.items() if statistic.is_parity_odd]
