"""What the user says about a catalogue."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError, check_choice
from ..intervals import unit_name
from ..validation import check_flag, check_integer, rising_numbers
from .columns import parse_columns
from .conditions import parse_conditions

MAX_SPIN = 12
MAX_TRACERS = 100


@dataclass(frozen=True, eq=False)
class Catalog:
    """A catalogue, and how to read and calibrate it.

    Parameters
    ----------
    source
        A file, a glob, a list of those, or columns in memory: a mapping of
        arrays, a structured array, a data frame or an astropy table.
    name
        Names the tracer in results. Bins are ``name_1``, ``name_2``, ...
    columns
        The column, by name or 1-based number, for each role in use: ``ra`` and
        ``dec``, or ``x``, ``y`` and perhaps ``z``; ``k``, or ``g1`` and ``g2``,
        or neither for counts; ``w``; ``patch``. By default usual names are used.
    spin
        The spin of ``g1 + i g2``, by default 2.
    angle_units
        ``deg``, ``rad``, or ``hour`` for RA in hours and Dec in degrees. By
        default the file's units are used, or else degrees.
    table
        The FITS HDU or HDF5 path, if several tables have the columns.
    where
        Conditions that rows must meet, such as ``"0.1 < z <= 0.9 and flag == 0"``.
    bin_column, bin_edges, bin_values
        Tomography: a column with the edges of its bins, each closed below, or
        with the whole numbers that label them (by default all from 0 up).
    flip_g1, flip_g2
        Change a component's sign, after ``c`` is subtracted.
    c
        The additive bias: ``"mean"``, a pair of numbers, or a pair per bin.
    m, response
        Divide the values by 1 + m, or by the response. Each is a number, a
        number per bin, or a column whose weighted mean is taken in each bin.
    subtract_mean
        Remove the weighted mean of the values in each bin.
    randoms
        For counts: a source or `Catalog` of random points.
    nz
        For exports: a file of z and n(z) for each bin, or one with a column each.
    distributed
        Each rank's arrays are its own share of the rows. By default every
        rank passes the same, whole arrays.
    """

    source: Any
    _: KW_ONLY
    name: str | None = None
    columns: Mapping[str, str | int] | str | None = None
    spin: int | None = None
    angle_units: str | None = None
    table: str | int | None = None
    where: str | Sequence[str] = ()
    bin_column: str | int | None = None
    bin_edges: Sequence[float] | None = None
    bin_values: Sequence[int] | None = None
    flip_g1: bool = False
    flip_g2: bool = False
    c: str | Sequence[Any] | None = None
    m: float | str | Sequence[float] | None = None
    response: float | str | Sequence[float] | None = None
    subtract_mean: bool = False
    randoms: Any = None
    nz: Any = None
    distributed: bool = False

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", parse_columns(self.columns))
        parse_conditions(self.where)
        for flag in ("flip_g1", "flip_g2", "subtract_mean", "distributed"):
            check_flag(flag, getattr(self, flag))
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"a tracer's name must be some text, not {self.name!r}")
        if self.spin is not None:
            check_integer("spin", self.spin, 0, MAX_SPIN)
        if self.angle_units is not None:
            units = unit_name(str(self.angle_units)) or self.angle_units
            check_choice("angle_units", units, ("deg", "rad", "hour", "arcmin", "arcsec"))
            object.__setattr__(self, "angle_units", units)
        self._check_bins()
        self._check_calibration()

    def _check_bins(self) -> None:
        if self.bin_column is None and not (self.bin_edges is None and self.bin_values is None):
            raise InputError("bin_edges and bin_values need a bin_column")
        if self.bin_edges is not None and self.bin_values is not None:
            raise InputError("give bin_edges or bin_values, not both")
        if self.bin_edges is not None:
            count = len(rising_numbers("bin_edges", self.bin_edges)) - 1
            check_integer("the number of bins", count, 1, MAX_TRACERS)
        if self.bin_values is not None:
            if np.ndim(self.bin_values) != 1 or len(set(self.bin_values)) != len(self.bin_values):
                raise InputError(
                    f"bin_values must be a list without repeats, not {self.bin_values!r}"
                )
            for value in self.bin_values:
                check_integer("each of bin_values", value, -(2**31), 2**31)
            check_integer("the number of bins", len(self.bin_values), 1, MAX_TRACERS)

    def _check_calibration(self) -> None:
        if self.m is not None and self.response is not None:
            raise InputError("give m or response, not both")
        if isinstance(self.c, str):
            check_choice("c", self.c, ("mean",))
        for name in ("c", "m", "response"):
            given = getattr(self, name)
            if given is None or isinstance(given, str):
                continue
            flat = np.array(given, dtype=object).ravel()
            if not all(
                isinstance(x, numbers.Real) and not isinstance(x, bool) and np.isfinite(float(x))
                for x in flat
            ):
                raise InputError(f"{name} must be made of finite numbers, not {given!r}")

    @property
    def calibration_columns(self) -> dict[str, str]:
        """The columns that the calibration reads, under keys that are not roles."""
        given = {"m": self.m, "response": self.response}
        return {key: column for key, column in given.items() if isinstance(column, str)}
