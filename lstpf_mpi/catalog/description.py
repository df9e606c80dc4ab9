"""What the user says about a catalogue."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..model.intervals import unit_name
from ..support.errors import InputError, check_choice
from ..support.validation import check_flag, check_integer, rising_numbers
from .columns import parse_columns
from .expressions import conditions, split_at_commas

MAX_SPIN = 12
MAX_TRACERS = 100
COORDINATE_SYSTEMS = ("equatorial", "galactic", "ecliptic")
RESPONSE_ELEMENTS = ("R11", "R12", "R21", "R22")

_File = str | os.PathLike[str]


class ColumnsInMemory(Protocol):
    """A mapping of arrays, a structured array, a data frame, or a table of astropy or pyarrow."""

    def __getitem__(self, name: str, /) -> ArrayLike: ...


Source = _File | Sequence[_File] | ColumnsInMemory
_PerBin = float | str | Sequence[float]  # a number, a column, or a number for each bin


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
        The column, by name or 1-based number, or an expression such as
        ``"e1 - e1_model"``, for each role in use: ``ra`` and
        ``dec`` with perhaps ``r`` or ``redshift``, or ``x``, ``y`` and perhaps ``z``; ``k``,
        or ``g1`` and ``g2``, or neither for counts; ``w``; ``patch``. By default usual names
        are used. A HEALPix map needs no positions.
    spin
        The spin of ``g1 + i g2``, by default 2.
    angle_units
        ``deg``, ``rad``, or ``hour`` for RA in hours and Dec in degrees. By
        default the file's units are used, or else degrees.
    coordinates
        ``equatorial``, ``galactic`` or ``ecliptic``: the system of ``ra`` and ``dec``, or of
        a map's pixels. By default a map's own, or else equatorial.
    weight_map
        For a HEALPix map: the file of another, whose first column has the pixels' weights.
    table
        The FITS HDU or HDF5 path, if several tables have the columns.
    where
        Conditions that rows must meet, such as ``"0.1 < z <= 0.9 and flags & 4 == 0"``.
    bin_column, bin_edges, bin_values
        Tomography: a column with the edges of its bins, each closed below, or
        with the whole numbers that label them (by default all from 0 up).
    flip_g1, flip_g2
        Change a component's sign, after all other calibration.
    c
        The additive bias: ``"mean"``, a pair of numbers, a pair per bin, or
        a pair of columns, which are subtracted row by row.
    m, response
        Divide the values by 1 + m, and by the response. Each is a number, a
        number per bin, or a column whose weighted mean is taken in each bin. A
        response may also map ``R11``, ``R22`` and perhaps ``R12`` and ``R21`` to those.
    subtract_mean
        Remove the weighted mean of the values in each bin.
    randoms
        For counts, or for shapes with ``pi_max``: a source or `Catalog` of random points.
    random_where
        Conditions for the randoms, or ``[]`` for none. By default they get each
        of ``where`` whose columns they have, unless they have a ``where`` of their own.
    nz
        For exports and ``delta_sigma``: a file of z and n(z) for each bin, or one with a
        column each.
    distributed
        Each rank's arrays are its own share of the rows. By default every
        rank passes the same, whole arrays.

    Examples
    --------
    >>> sources = Catalog("shear.fits", bin_column="redshift", bin_edges=[0.2, 0.6, 1.2], m=-0.01)
    """

    source: Source
    _: KW_ONLY
    name: str | None = None
    columns: Mapping[str, str | int] | str | None = None
    spin: int | None = None
    angle_units: str | None = None
    coordinates: str | None = None
    weight_map: _File | None = None
    table: str | int | None = None
    where: str | Sequence[str] = ()
    bin_column: str | int | None = None
    bin_edges: Sequence[float] | None = None
    bin_values: Sequence[int] | None = None
    flip_g1: bool = False
    flip_g2: bool = False
    c: str | Sequence[str] | ArrayLike | None = None
    m: _PerBin | None = None
    response: _PerBin | Mapping[str, _PerBin] | Sequence[str] | ArrayLike | None = None
    subtract_mean: bool = False
    randoms: Catalog | Source | None = None
    random_where: str | Sequence[str] | None = None
    nz: _File | Sequence[_File] | None = None
    distributed: bool = False

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", parse_columns(self.columns))
        conditions(self.where)
        if self.random_where is not None:
            if self.random_where in ("", "none", [""], ["none"]):
                object.__setattr__(self, "random_where", [])
            conditions(self.random_where, "random_where")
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
        if self.coordinates is not None:
            check_choice("coordinates", self.coordinates, COORDINATE_SYSTEMS)
        if self.weight_map is not None:
            if not isinstance(self.weight_map, str | os.PathLike):
                raise InputError(f"weight_map must be a file name, not {self.weight_map!r}")
            object.__setattr__(self, "weight_map", os.fspath(self.weight_map))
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
        if isinstance(self.c, str) and len(columns := split_at_commas(self.c)) == 2:
            object.__setattr__(self, "c", columns)
        if isinstance(self.c, str):
            check_choice("c", self.c, ("mean",))
        elif not subtracted_columns(self):
            _check_numbers("c", self.c)
        response = _by_element(self.response, is_binned=self.bin_column is not None)
        object.__setattr__(self, "response", response)
        for name, given in _divisors(self).items():
            if not isinstance(given, str):
                _check_numbers(name, given)

    @property
    def divisor_column(self) -> str | None:
        """The column of m or of the response, if either is one."""
        return next((x for x in (self.m, self.response) if isinstance(x, str)), None)


def _divisors(catalog: Catalog) -> dict[str, Any]:
    response = catalog.response
    return {
        "m": catalog.m,
        **(response if isinstance(response, Mapping) else {"response": response}),
    }


def averaged_columns(catalog: Catalog) -> dict[str, str]:
    """Return the columns whose weighted means calibrate the values, by keys that are not roles."""
    return {key: column for key, column in _divisors(catalog).items() if isinstance(column, str)}


def subtracted_columns(catalog: Catalog) -> dict[str, str]:
    """Return the columns of c, likewise."""
    pair = catalog.c if isinstance(catalog.c, list | tuple) else ()
    is_columns = len(pair) == 2 and all(isinstance(each, str) for each in pair)
    return dict(zip(("c1", "c2"), map(str, pair), strict=True)) if is_columns else {}


def _check_numbers(name: str, given: object) -> None:
    flat = () if given is None else np.array(given, dtype=object).ravel()
    if not all(
        isinstance(x, numbers.Real) and not isinstance(x, bool) and np.isfinite(float(x))
        for x in flat
    ):
        raise InputError(f"{name} must be made of finite numbers, not {given!r}")


def _by_element(response: Any, *, is_binned: bool) -> Any:
    """Return a response that has components as a mapping from its elements, and others as given."""
    if isinstance(response, str) and len(columns := split_at_commas(response)) > 1:
        response = columns
    if not isinstance(response, Mapping):
        array = np.array(response, dtype=object)
        # With bins, a flat list of numbers has one for each.
        is_flat = not is_binned or all(isinstance(each, str) for each in array.flat)
        if array.shape[-2:] == (2, 2) or (is_flat and array.shape == (4,)):
            in_a_row = array.reshape(4) if array.size == 4 else array.reshape(-1, 4).T
            response = dict(zip(RESPONSE_ELEMENTS, in_a_row, strict=True))
        elif is_flat and array.shape == (2,):
            response = dict(zip(("R11", "R22"), array, strict=True))
        else:
            return response
    elements = {str(key).upper(): np.array(x, dtype=object).tolist() for key, x in response.items()}
    if not {"R11", "R22"} <= set(elements) <= set(RESPONSE_ELEMENTS):
        raise InputError(
            f"a response's elements are R11, R22 and perhaps R12 and R21, not {', '.join(elements)}"
        )
    return dict(sorted(elements.items()))
