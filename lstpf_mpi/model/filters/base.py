"""What each family of filters provides."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...support.arrays import Array

# For some angles in radians: F as [mode, angle]. A mode is the integral of F xi over the angle.
Kernel = Callable[[Array], Array]


@dataclass(frozen=True)
class Term:
    """One measured statistic's part in a derived one."""

    statistic: str
    kernel: Kernel
    factor: float = 1.0
    at_mode: float = 0.0  # times the statistic itself, where modes are separations


@dataclass(frozen=True)
class Filters:
    label: str  # of the modes, for tables and axes
    modes: Array  # their numbers, multipoles or separations
    outputs: dict[str, list[Term]]  # a pairing gets those whose terms it has
    notes: list[str] = field(default_factory=list)  # warnings

    def suited_to(self, statistics: tuple[str, ...]) -> dict[str, list[Term]]:
        return {
            name: terms
            for name, terms in self.outputs.items()
            if all(term.statistic in statistics for term in terms)
        }


def e_and_b(name: str, plus: Kernel, minus: Kernel) -> dict[str, list[Term]]:
    """Return half the sum and half the difference of two integrals, over xi_plus and xi_minus."""
    return {
        f"{name}_{mode}": [Term("xi_plus", plus, 0.5), Term("xi_minus", minus, sign / 2)]
        for mode, sign in (("e", 1), ("b", -1))
    }
