"""The patch centres that a user gives, brought to the units of the points."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...catalog.formats.files import open_tables, read_small_table
from ...catalog.formats.table import Share, Table
from ...model.geometry import Geometry
from ...model.intervals import RADIANS_PER, Intervals, unit_name
from ...model.settings import MAX_PATCHES, SEP_UNITS
from ...support.arrays import Array
from ...support.errors import InputError
from .placing import nearest

_COORDINATES = ("ra", "dec", "x", "y", "z")
_POINTS_COMPARED = MAX_PATCHES  # the most that `nearest` can choose among
_CLEARLY_NEARER = 0.8  # in rms distance; short of that, the more likely unit stands


@dataclass(frozen=True)
class _Given:
    label: str
    columns: dict[str, Array]
    units: dict[str, str]  # as the source spells them, where it does

    def stated_unit(self, name: str) -> str | None:
        spelling = self.units.get(name, "").strip()
        if spelling and not unit_name(spelling):
            raise InputError(
                f"{self.label}: column {name} has the unit '{spelling}', which is not one of "
                f"{', '.join(RADIANS_PER)}"
            )
        return unit_name(spelling)


def _units_of(table: Table) -> list[str]:
    return [table.unit(column) for column in range(len(table.names))]


def _read_file(path: Path) -> tuple[list[str], list[str], Array]:
    with open_tables(path) as tables:
        is_result = any("/patches" in table.aliases for table in tables)
        units = [] if is_result else _units_of(tables[0])
    if is_result:
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            return ["x", "y", "z"], [file.attrs["sep_units"]] * 3, file["patches/centers"][()]
    names, rows = read_small_table(path)
    return names, units, rows


def _read_memory(source: Any) -> tuple[list[str], list[str], Array]:
    if hasattr(source, "keys") or getattr(getattr(source, "dtype", None), "names", None):
        with open_tables(source) as (table,):
            wanted = [n for n, name in enumerate(table.names) if name.lower() in _COORDINATES]
            if wanted:
                pages = [np.column_stack(page) for page in table.pages(wanted, Share())]
                return (
                    [table.names[n] for n in wanted],
                    [table.unit(n) for n in wanted],
                    np.concatenate([np.empty((0, len(wanted))), *pages]),
                )
    try:
        rows = np.atleast_2d(np.array(source, dtype=float))
    except (TypeError, ValueError):
        raise InputError("patch_centers must be a file name or an array of positions") from None
    return [], [str(getattr(source, "unit", ""))] * rows.shape[1], rows


def _read(source: Any, geometry: Geometry) -> _Given:
    is_file = isinstance(source, str | os.PathLike)
    label = os.fspath(source) if is_file else "patch_centers"
    names, units, rows = _read_file(Path(source)) if is_file else _read_memory(source)
    names = [name.lower() for name in names]
    # Either the columns of a catalogue, or positions as results and TreeCorr store them.
    spellings = dict.fromkeys([geometry.roles, ("x", "y", "z")[: geometry.axes]])
    if not any(names):
        names = list({3: "xyz", len(geometry.roles): geometry.roles}.get(rows.shape[1], ()))
    is_complete = any(set(spelling) <= set(names) for spelling in spellings)
    if not is_complete or rows.ndim != 2 or not len(rows) or not np.isfinite(rows).all():
        wanted = ", or ".join(
            " and ".join(each).replace(" and ", ", ", len(each) - 2) for each in spellings
        )
        raise InputError(f"{label}: patch centres need finite columns {wanted}")
    if len(rows) > MAX_PATCHES:
        raise InputError(f"{label} has {len(rows)} centres; the limit is {MAX_PATCHES} patches")
    columns = dict(zip(names, rows.T.astype(float), strict=False))
    return _Given(label, columns, dict(zip(names, units, strict=False)))


def _on_sky(given: _Given, sky: Geometry, angle_units: list[str]) -> dict[str, Array]:
    """Return the centres for each unit that ra and dec can be in, the most likely first."""
    readings = {}
    for unit in [*angle_units, "deg"]:
        ra_unit = given.stated_unit("ra") or unit
        dec_unit = given.stated_unit("dec") or ("deg" if ra_unit == "hour" else ra_unit)
        ra, dec = (
            given.columns["ra"] * RADIANS_PER[ra_unit],
            given.columns["dec"] * RADIANS_PER[dec_unit],
        )
        is_possible = np.abs(dec).max() <= np.pi / 2 * (1 + 1e-7)
        if is_possible and (ra_unit == "deg" or np.abs(ra).max() <= 2 * np.pi * (1 + 1e-7)):
            readings[ra_unit] = sky.nearest_positions(sky.positions({"ra": ra, "dec": dec}))
    if not readings:
        raise InputError(
            f"{given.label}: the patch centres have |Dec| > 90 deg or RA beyond a turn; check "
            "the order of the columns and their units"
        )
    return readings


def _on_plane(given: _Given, angle_units: list[str], sep_units: str) -> dict[str, Array]:
    """Return the centres for each unit that x and y can be in, the most likely first."""
    x, y = given.columns["x"], given.columns["y"]
    if not sep_units:
        return {"": np.column_stack([x, y, np.zeros(len(x))])}
    # A third column is the mark of `Result.patch_centers`, which is in some run's sep_units.
    units = (
        [sep_units, *angle_units, *SEP_UNITS] if "z" in given.columns else [*angle_units, sep_units]
    )
    readings = {}
    for unit in units:
        x_unit = given.stated_unit("x") or unit
        y_unit = given.stated_unit("y") or x_unit
        scales = [RADIANS_PER[each] / RADIANS_PER[sep_units] for each in (x_unit, y_unit)]
        readings[x_unit] = np.column_stack([x * scales[0], y * scales[1], np.zeros(len(x))])
    return readings


def _readings(given: _Given, angle_units: list[str], intervals: Intervals) -> dict[str, Array]:
    geometry = intervals.geometry
    if geometry.axes == 2:
        return _on_plane(given, angle_units, intervals.units)
    if geometry.is_curved and set(geometry.roles) <= set(given.columns):
        return _on_sky(given, geometry, angle_units)
    centres = np.column_stack([given.columns[axis] for axis in "xyz"])
    if geometry.is_curved and not np.allclose(np.linalg.norm(centres, axis=1), 1, atol=1e-3):
        raise InputError(
            f"{given.label}: on the sphere, x, y and z of patch centres must be unit vectors"
        )
    return {"": geometry.nearest_positions(centres)}


def _gaps(points: Array, others: Array) -> Array:
    """Return the distance from each point to the nearest of the others."""
    return np.linalg.norm(points - others[nearest(points, others)[:, 0]], axis=1)


def given_centres(
    source: Any, intervals: Intervals, angle_units: list[str], positions: Array
) -> tuple[Array, list[str]]:
    """Return centres from a file, table or array, and any warnings about them.

    ``angle_units`` are those that the catalogues were given. Where the centres state no unit
    and several are possible, a sample of the points' ``positions`` decides.
    """
    given = _read(source, intervals.geometry)
    points = positions[:_POINTS_COMPARED]
    readings = _readings(given, angle_units, intervals)
    misfits = {unit: np.sqrt(np.mean(_gaps(points, each) ** 2)) for unit, each in readings.items()}
    likely, best = next(iter(readings)), min(misfits, key=misfits.__getitem__)
    unit = best if misfits[best] < _CLEARLY_NEARER * misfits[likely] else likely
    centres, notes = readings[unit], []
    if unit != likely and intervals.geometry.axes == 2 and "z" not in given.columns:
        notes.append(
            f"{given.label}: the centres are read in {unit}, since in the points' {likely} they "
            f"fit the points less well. Give --patch-centers in {likely}, or state their unit"
        )
    gaps = _gaps(centres, points)
    is_far = gaps > 0.5 * np.linalg.norm(np.ptp(positions, axis=0))
    if is_far.any():
        gap = float(f"{intervals.sep_at_distance(gaps[is_far].min()):.2g}")
        notes.append(
            f"{given.label}: {is_far.sum()} of {len(centres)} patch centres are far from all "
            f"points, by {intervals.describe(gap)} or more"
            + (f" when read in {unit}" if unit else "")
            + ". Check the columns and units of --patch-centers, or use --patches in its place"
        )
    return centres, notes
