"""Theory curves and published values, from a table with a column per statistic."""

import os
from pathlib import Path

import numpy as np

from ..catalog.formats.files import read_small_table
from ..model.fields import Field
from ..model.statistics import STATISTICS
from ..support.arrays import Array
from ..support.errors import InputError
from .solution import Key, Solution


def fields_of(solution: Solution) -> list[Field]:
    pairings = [sums.pairing for sums in solution.measurement.sums]
    return list(
        dict.fromkeys(field for pairing in pairings for field in (pairing.first, pairing.second))
    )


def bin_numbers(solution: Solution) -> dict[str, int]:
    """Number the sources from 1 and, apart from them, the lenses, in the catalogues' order."""
    order = solution.metadata["tracers"]
    fields = sorted(fields_of(solution), key=lambda field: order.index(field.name))
    groups = [[field.name for field in fields if field.is_counts == flag] for flag in (True, False)]
    return {name: number for group in groups for number, name in enumerate(group, 1)}


def _numbers_in_catalogs(solution: Solution) -> dict[str, int]:
    """Like `bin_numbers`, but also count the bins that the run's pairs left out."""
    catalogs = {record["tracer"] for record in solution.metadata["inputs"]}
    owners = {
        name: name if name in catalogs else name.rpartition("_")[0]
        for name in solution.metadata["tracers"]
    }
    is_lens = {owners[field.name]: field.is_counts for field in fields_of(solution)}
    groups = [
        [name for name, owner in owners.items() if is_lens.get(owner) == flag]
        for flag in (True, False)
    ]
    return {name: number for group in groups for number, name in enumerate(group, 1)}


def read_reference(path: str | os.PathLike[str], solution: Solution) -> dict[Key, Array]:
    """Return rows of (sep, value, error) for each of a result's statistics that the table has."""
    names, table = read_small_table(Path(path), allow_missing=True)
    names = [name.lower() for name in names]
    if not set(names) & set(STATISTICS) and len(names) == 2:
        names = ["sep", str(solution.statistic[0])]
    columns = dict(zip(names, table.T, strict=True))
    sep = next((columns[name] for name in ("sep", "theta") if name in columns), table[:, 0])
    numbers, found = _numbers_in_catalogs(solution), {}
    measured = [
        (sums.pairing.first.name, sums.pairing.second.name, statistic)
        for sums in solution.measurement.sums
        for statistic in sums.pairing.outputs
    ]
    for key in measured:
        if key[2] not in columns:
            continue
        chosen = np.isfinite(columns[key[2]])
        if "bin1" in columns and "bin2" in columns:
            chosen &= (columns["bin1"] == numbers[key[0]]) & (columns["bin2"] == numbers[key[1]])
        if chosen.any():
            errors = columns.get(f"err_{key[2]}", np.zeros(len(sep)))
            found[key] = np.column_stack([sep, columns[key[2]], errors])[chosen]
    if not found:
        wanted = ", ".join(dict.fromkeys(key[2] for key in measured))
        raise InputError(
            f"{path} has no values for this result; it needs a header with sep and some of {wanted}"
        )
    return found


def read_theory(path: str | os.PathLike[str], solution: Solution) -> dict[Key, tuple[Array, Array]]:
    return {key: (rows[:, 0], rows[:, 1]) for key, rows in read_reference(path, solution).items()}


def read_spectra(path: Path, solution: Solution) -> dict[tuple[str, str], tuple[Array, Array]]:
    """Read a table of ell, and a column named FIRST:SECOND for each two tracers."""
    names, table = read_small_table(path)
    tracers = [field.name for field in fields_of(solution)]
    if len(tracers) == 1 and len(names) == 2:
        names = ["ell", f"{tracers[0]}:{tracers[0]}"]
    columns = dict(zip(names, table.T, strict=True))
    ell = next((columns[name] for name in names if name.lower() in ("ell", "l")), table[:, 0])
    found = {
        (a, b): (ell, columns[f"{a}:{b}"])
        for a in tracers
        for b in tracers
        if f"{a}:{b}" in columns
    }
    if not found:
        raise InputError(
            f"{path} needs a header with ell, and columns such as {tracers[0]}:{tracers[-1]}"
        )
    return found
