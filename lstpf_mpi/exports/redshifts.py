"""The n(z) of an export: those of the run, and those given with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..catalog.formats.files import expand
from ..catalog.redshifts import read_nz
from ..results.solution import Solution
from ..support.arrays import Array
from ..support.errors import InputError
from .names import roles_of

_Table = str | os.PathLike[str] | ArrayLike
GivenNz = _Table | Mapping[str, _Table]

_MOST_REDSHIFTS = 10_000


def _by_tracer(nz: Any) -> Mapping[str, Any]:
    """The empty name stands for all tracers."""
    return nz if isinstance(nz, Mapping) else {} if nz is None else {"": nz}


def _is_files(given: Any) -> bool:
    listed = given if isinstance(given, list | tuple) else [given]
    return all(isinstance(each, str | os.PathLike) for each in listed)


def nz_files(nz: Any) -> list[Path]:
    named = filter(_is_files, _by_tracer(nz).values())
    return [path for given in named for path in expand(given) or ()]


def _from_array(given: Any, bins: int) -> list[Array]:
    try:
        table = np.array(given, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"an n(z) must be a file or an array of numbers ({error})") from error
    is_shaped = table.shape[1:] == (bins + 1,) and len(table) > 1
    if not (is_shaped and np.isfinite(table).all() and np.all(np.diff(table[:, 0]) > 0)):
        raise InputError(
            f"an n(z) array needs finite numbers, in a rising column of z and then {bins} of n; "
            f"this has shape {table.shape}"
        )
    return [table[:, [0, column + 1]] for column in range(bins)]


def _bins_of(tracer: str, names: list[str]) -> list[str]:
    if tracer in names:
        return [tracer]
    return [name for name in names if tracer in ("", name.rpartition("_")[0])]


def distributions(solution: Solution, nz: Any) -> dict[str, Array]:
    """Return rows of (z, n) for each tracer that has them."""
    found, names = dict(solution.measurement.nz), list(roles_of(solution))
    for tracer, given in _by_tracer(nz).items():
        if not (bins := _bins_of(tracer, names)):
            raise InputError(
                f"--nz names the tracer '{tracer}', but the result has {', '.join(names)}"
            )
        read = read_nz if _is_files(given) else _from_array
        found |= zip(bins, read(given, len(bins)), strict=True)
    return found


def on_one_grid(tables: list[Array]) -> list[Array]:
    """Interpolate some n(z) to the same redshifts, as CosmoSIS needs within a sample."""
    if all(np.array_equal(table[:, 0], tables[0][:, 0]) for table in tables):
        return tables
    low, high = min(table[0, 0] for table in tables), max(table[-1, 0] for table in tables)
    step = min(np.diff(table[:, 0]).min() for table in tables)
    z = np.linspace(low, high, min(round((high - low) / step) + 1, _MOST_REDSHIFTS))
    # Without the margin, rounding could put a table's own last point beyond its end.
    margin = 1e-6 * step
    inside = [(z > table[0, 0] - margin) & (z < table[-1, 0] + margin) for table in tables]
    return [
        np.column_stack([z, np.interp(z, *table.T) * within])
        for table, within in zip(tables, inside, strict=True)
    ]
