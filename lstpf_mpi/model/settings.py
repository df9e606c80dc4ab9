"""The settings of a run, checked once for flags, config files and Python calls alike."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError, check_choice
from ..support.validation import check_flag, check_integer, check_number, rising_numbers
from .basis import DEGREES, CustomBasis
from .distance_settings import DistanceSettings
from .filters import Derivation
from .geometry import Geometry
from .intervals import MAX_INTERVALS, Intervals, unit_name

MAX_PATCHES = 4096
DEFAULT_PATCHES = 64
DEFAULT_VERIFY_SHARE = 0.01
JACKKNIVES = ("match", "simple", "mean")
SEP_UNITS = ("arcsec", "arcmin", "deg", "rad")


@dataclass(frozen=True, eq=False)
class Settings(DistanceSettings):
    """What to measure; see `lstpf_mpi.correlate`."""

    min_sep: float | None = None
    max_sep: float | None = None
    nbins: int | None = None
    nodes: Sequence[float] | None = None
    sep_units: str | None = None
    basis: str | CustomBasis = "linear"
    spacing: str = "log"
    metric: str = "arc"
    pairs: Sequence[Sequence[str]] | None = None
    patches: int | None = None
    patch_centers: Any = None
    jackknife: str = "match"
    tolerance: float | None = None
    verify: bool | float = False
    strict: bool = False
    cosebis: int | None = None
    band_powers: Sequence[float] | None = None
    aperture_mass: Sequence[float] | None = None

    @property
    def derivation(self) -> Derivation:
        """The statistic that the run is for."""
        return Derivation(self.cosebis, self.band_powers, self.aperture_mass)

    @property
    def chooses_nodes(self) -> bool:
        return bool(self.derivation.record()) and self.nbins is None and self.nodes is None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.chooses_nodes:  # no other basis follows the filters with so few
            if self.basis not in ("linear", "cubic"):
                raise InputError(
                    "a run that chooses its own nodes has the cubic basis; else give nbins"
                )
            object.__setattr__(self, "basis", "cubic")
        if not isinstance(self.basis, CustomBasis):
            check_choice("basis", self.basis, DEGREES)
        check_choice("spacing", self.spacing, ("log", "linear"))
        check_choice("metric", self.metric, ("arc", "chord"))
        check_choice("jackknife", self.jackknife, JACKKNIVES)
        check_flag("strict", self.strict)
        if self.sep_units is not None:
            object.__setattr__(self, "sep_units", unit_name(str(self.sep_units)) or self.sep_units)
            check_choice("sep_units", self.sep_units, SEP_UNITS)
        if self.patches is not None:
            check_integer("patches", self.patches, 1, MAX_PATCHES)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, 0, 1)
        if not isinstance(self.verify, bool):
            check_number("verify", self.verify, 0, 1)
        if self.verify and not self.tolerance:
            raise InputError(
                "verify measures the error of a tolerance; without one the run is exact"
            )
        if self.pairs is not None and not (
            isinstance(self.pairs, list | tuple)
            and self.pairs
            and all(map(_is_two_names, self.pairs))
        ):
            raise InputError(f"pairs must be a list of [tracer, tracer], not {self.pairs!r}")
        self._check_range()

    def _check_range(self) -> None:
        spread = {"min_sep": self.min_sep, "max_sep": self.max_sep, "nbins": self.nbins}
        if self.nodes is not None:
            if any(value is not None for value in spread.values()):
                raise InputError("give either nodes, or min_sep, max_sep and nbins, not both")
            edges = rising_numbers("nodes", self.nodes)
            check_integer("the number of intervals", len(edges) - 1, 1, MAX_INTERVALS)
            lowest = edges[0]
        else:
            spread |= {"nbins": 1} if self.chooses_nodes else {}
            if missing := [name for name, value in spread.items() if value is None]:
                raise InputError(f"{' and '.join(missing)} must be set, or else --nodes")
            check_integer("nbins", spread["nbins"], 1, MAX_INTERVALS)
            check_number("min_sep", self.min_sep)
            check_number("max_sep", self.max_sep)
            lowest, highest = np.array([self.min_sep, self.max_sep], dtype=float)
            if lowest >= highest:
                raise InputError(f"min_sep ({lowest:g}) must be less than max_sep ({highest:g})")
        if lowest < 0 or (lowest == 0 and self.spacing == "log"):
            raise InputError(
                f"min_sep is {lowest:g}; it must be positive, or 0 with linear spacing"
            )

    @property
    def needs_patch_column(self) -> bool:
        """Whether a catalogue's patch column, if it has one, is all there is to go by."""
        return self.patches is None and self.patch_centers is None

    @property
    def verify_share(self) -> float:
        return DEFAULT_VERIFY_SHARE if self.verify is True else float(self.verify)

    def intervals(self, geometry: Geometry, *, is_angular: bool = False) -> Intervals:
        if geometry.is_on_sky and not geometry.is_curved and self.sep_units is not None:
            raise InputError(
                "sep_units is for angles; with distances, separations are in Mpc/h, or in the "
                "units of r"
            )
        if not geometry.is_curved and self.sep_units is not None and not is_angular:
            raise InputError(
                "sep_units applies on the sphere, or to x and y that have angle_units; else "
                "separations are in their own units"
            )
        metric = self.metric if geometry.is_curved else "chord"
        units = (self.sep_units or "arcmin") if geometry.is_curved or is_angular else ""
        edges = np.array(
            [self.min_sep, self.max_sep] if self.nodes is None else self.nodes, dtype=float
        )
        intervals = Intervals(
            edges, geometry, self.spacing, metric, units, is_projected=bool(self.pi_max)
        )
        return intervals if self.nbins is None else intervals.divided(int(self.nbins))

    def record(self) -> dict[str, Any]:
        """Return the settings as plain data."""
        record = {key: np.array(value, dtype=object).tolist() for key, value in vars(self).items()}
        if not isinstance(self.cosmology, str | float | None):
            record["cosmology"] = repr(self.cosmology)
        if isinstance(self.patch_centers, os.PathLike):
            record["patch_centers"] = os.fspath(self.patch_centers)
        return record | ({"basis": "custom"} if isinstance(self.basis, CustomBasis) else {})


def _is_two_names(pair: object) -> bool:
    return (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and all(isinstance(name, str) for name in pair)
    )


@dataclass(frozen=True)
class Storage:
    """Where a run's result and checkpoint go; see `lstpf_mpi.correlate`."""

    output: str | os.PathLike[str] | None = None
    overwrite: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_interval: float = 600.0
    resume: bool = False

    def __post_init__(self) -> None:
        for name in ("output", "checkpoint"):
            path = getattr(self, name)
            if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
                raise InputError(f"{name} must be a file name, not {path!r}")
        check_flag("overwrite", self.overwrite)
        check_flag("resume", self.resume)
        check_number("checkpoint_interval", self.checkpoint_interval)
        if self.resume and self.checkpoint_path is None:
            raise InputError("resume needs an output or a checkpoint")

    @property
    def output_path(self) -> Path | None:
        return None if self.output is None else Path(self.output).expanduser()

    @property
    def checkpoint_path(self) -> Path | None:
        if self.checkpoint is not None:
            return Path(self.checkpoint).expanduser()
        return None if self.output is None else Path(f"{self.output_path}.checkpoint")
