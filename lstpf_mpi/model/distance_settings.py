"""The settings for separations other than angles: boxes, distances and Delta Sigma."""

import contextlib
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.validation import check_flag, check_integer, check_number
from .slabs import NO_SLABS, Slabs
from .statistics.base import LENSING, PLAIN, PROJECTED
from .statistics.scalar import MULTIPOLES

DEFAULT_SLABS = 10
MAX_SLABS = 1000
DEFAULT_LENSING_COSMOLOGY = "Planck15"  # as in dsigma
_NEEDS = {
    "pi_bins": "pi_max",
    "mu_bins": "multipoles",
    "physical": "delta_sigma",
    "redshift_margin": "delta_sigma",
    "boost_correction": "delta_sigma",
}
_RIVALS = (
    ("pi_max", "multipoles", "delta_sigma"),
    ("period", "delta_sigma"),
    ("period", "cosmology"),
)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _listed(given: Any) -> list[Any]:
    return list(np.array(given, dtype=object).ravel())


@dataclass(frozen=True, eq=False, kw_only=True)
class DistanceSettings:
    """A part of `Settings`; see `lstpf_mpi.correlate`."""

    period: float | Sequence[float] | None = None
    cosmology: Any = None
    pi_max: float | None = None
    pi_bins: int | None = None
    multipoles: Sequence[int] | None = None
    mu_bins: int | None = None
    delta_sigma: bool = False
    physical: bool = False
    redshift_margin: float | None = None
    boost_correction: bool = False

    def __post_init__(self) -> None:
        for name in ("delta_sigma", "physical", "boost_correction"):
            check_flag(name, getattr(self, name))
            object.__setattr__(self, name, bool(getattr(self, name)))
        given = [name for name, x in vars(self).items() if x is not None and x is not False]
        for name, needed in _NEEDS.items():
            if name in given and needed not in given:
                raise InputError(f"{_flag(name)} needs {_flag(needed)}")
        for rivals in _RIVALS:
            if len(both := [_flag(name) for name in rivals if name in given]) > 1:
                raise InputError(f"{both[0]} and {both[1]} contradict each other; give one of them")
        self._check_numbers()
        is_number = isinstance(self.cosmology, numbers.Real) and self.cosmology is not True
        if isinstance(self.cosmology, str) or is_number:
            with contextlib.suppress(ValueError):
                object.__setattr__(self, "cosmology", float(self.cosmology))

    def _check_numbers(self) -> None:
        lengths = [("--period", side) for side in _listed(self.period) if self.period is not None]
        for name, length in lengths + [("--pi-max", self.pi_max)] * (self.pi_max is not None):
            check_number(name, length, -np.inf)
            if length <= 0:
                raise InputError(f"{name} must be positive, not {length:g}")
        if self.period is not None and not 1 <= len(lengths) <= 3:
            raise InputError(
                f"--period takes one length, or one for each axis, not {self.period!r}"
            )
        for name in ("pi_bins", "mu_bins"):
            if getattr(self, name) is not None:
                check_integer(_flag(name), getattr(self, name), 1, MAX_SLABS)
        if self.redshift_margin is not None:
            check_number("--redshift-margin", self.redshift_margin)
        if self.multipoles is not None:
            orders = _listed(self.multipoles)
            for order in orders:
                check_integer("each of --multipoles", order, 0, max(MULTIPOLES))
            if not orders or not set(orders) <= set(MULTIPOLES) or len(set(orders)) < len(orders):
                raise InputError(
                    f"--multipoles takes even orders without repeats, such as 0,2,4, not {orders}"
                )

    @property
    def sides(self) -> list[float]:
        return [] if self.period is None else list(map(float, _listed(self.period)))

    @property
    def family(self) -> str:
        """That of the statistics which are summed."""
        return LENSING if self.delta_sigma else PROJECTED if self.pi_max else PLAIN

    @property
    def slabs(self) -> Slabs:
        if self.pi_max:
            return Slabs(int(self.pi_bins or DEFAULT_SLABS), float(self.pi_max))
        if self.multipoles is None:
            return NO_SLABS
        orders = tuple(sorted(map(int, _listed(self.multipoles))))
        return Slabs(int(self.mu_bins or DEFAULT_SLABS), None, orders)
