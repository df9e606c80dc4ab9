"""The statistics. To add one, describe it in a module here and list it below."""

from . import scalar, spin, tangential
from .base import Statistic

__all__ = ["STATISTICS", "Statistic", "parity_odd"]

# A pairing gets those that apply to its two fields, in this order.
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
    )
}


def parity_odd() -> list[str]:
    """Name the statistics that are expected to vanish."""
    return [name for name, statistic in STATISTICS.items() if statistic.is_parity_odd]
