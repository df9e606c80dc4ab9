"""The result file, whose layout docs/result-file.md describes."""

import io
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..estimate.fit import Fit
from ..estimate.normal import band_times, dense_rows
from ..estimate.sums import Sums
from ..model.basis import Basis
from ..model.fields import KINDS, Field
from ..model.geometry import GEOMETRIES
from ..model.intervals import Intervals
from ..model.pairing import Pairing
from ..model.slabs import Slabs
from ..model.statistics import STATISTICS
from ..model.statistics.base import PLAIN
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.writing import atomically
from .derived import DerivedSolution
from .measurement import Measurement
from .solution import Solution

FORMAT_VERSION = 4
MAX_STORED_COVARIANCE = 4096  # rows; past this, covariances are built on request
_MAX_STORED_MATRIX = 1024
_COLUMNS = ("tracer1", "tracer2", "statistic", "sep", "value")
_SCALE = ("spacing", "metric", "units")
_ANGULAR_OR_FLAT = ("sphere", "plane", "space")  # the geometries of formats 1 to 3
_PLAIN_ATTRIBUTES = ("rows_dropped", "method")


def _store(group: Any, arrays: dict[str, Array]) -> None:
    for name, array in arrays.items():
        is_text = array.dtype.kind == "U"
        group[name] = array.astype(h5py.string_dtype()) if is_text else array


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _normal_equations(fit: Fit) -> dict[str, Array]:
    """Return A and b for the reported values, whatever parameters the solver used."""
    size = fit.basis.size
    to_parameters = np.linalg.inv(dense_rows(fit.rows, size))
    matrix = to_parameters.T @ band_times(fit.matrix.band, to_parameters)
    return {"A": matrix, "b": fit.right_sides(fit.sums.total).T @ to_parameters}


def _write_measurement(file: Any, measurement: Measurement) -> None:
    basis, intervals = measurement.basis, measurement.intervals
    group = file.create_group("basis")
    _store(
        group,
        {"edges": intervals.edges, "sep": basis.sep, "first": basis.first, "pieces": basis.pieces},
    )
    group.attrs.update(name=basis.name, error=basis.error)
    group.attrs.update({name: getattr(intervals, name) for name in _SCALE})
    group.attrs["geometry"] = intervals.geometry.name
    if intervals.geometry.period:
        group.attrs["period"] = intervals.geometry.period
    _store(
        file.create_group("patches"),
        {
            "labels": measurement.patch_labels,
            "centers": measurement.patch_centres,
            "footprint": measurement.footprint,
        },
    )
    file["patches"].attrs["jackknife"] = measurement.jackknife
    for number, (name, table) in enumerate(measurement.nz.items()):
        file.create_dataset(f"nz/{number}", data=table).attrs["tracer"] = name
    for number, (names, matrices) in enumerate(measurement.noise_correlations.items()):
        dataset = file.create_dataset(f"noise_correlations/{number}", data=matrices)
        dataset.attrs["tracers"] = json.dumps(names)
    for number, fit in enumerate(measurement.fits):
        sums, pairing = fit.sums, fit.pairing
        group = file.create_group(f"correlations/{number}")
        group.attrs.update(
            degree=pairing.degree, rounding=sums.rounding, statistics=list(pairing.statistics)
        )
        group.attrs["fields"] = json.dumps(
            [vars(each) | {"kind": each.kind.name} for each in (pairing.first, pairing.second)]
        )
        group.attrs["channels"] = json.dumps(
            {name: [s.start, s.stop] for name, s in pairing.channels.items()}
        )
        if pairing.family != PLAIN or pairing.slabs:
            group.attrs.update(family=pairing.family, is_boosted=pairing.is_boosted)
            group.attrs["slabs"] = json.dumps(asdict(pairing.slabs))
        _store(group, {"moments": sums.by_patch, "patch_weights": sums.patch_weights})
        if basis.size <= _MAX_STORED_MATRIX and not pairing.slabs:
            _store(group, _normal_equations(fit))


def _lowest_version(solution: Solution) -> int:
    """Return the lowest version that holds the content, so that more installations can read it."""
    measurement = solution.measurement
    geometry, slabs = measurement.intervals.geometry, measurement.sums[0].pairing.slabs
    if slabs or geometry.period or geometry.name not in _ANGULAR_OR_FLAT:
        return 4
    return (
        3 if isinstance(solution, DerivedSolution) else 2 if measurement.noise_correlations else 1
    )


def write(
    solution: Solution, path: Path, overwrite: bool, binned: dict[str, Array] | None = None
) -> None:
    """``binned`` is the measurement's, if the caller has it already."""
    # HDF5 does not survive a full disk, and its locks fail on Lustre, so it writes to memory.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(
            format_version=_lowest_version(solution),
            sep_units=solution.sep_units,
            basis=solution.basis,
        )
        for key, value in solution.metadata.items():
            file.attrs[key] = (
                value if key in _PLAIN_ATTRIBUTES else json.dumps(value, default=_plain)
            )
        _store(file.create_group("data"), {name: getattr(solution, name) for name in _COLUMNS})
        _store(file.create_group("binned"), binned or solution.measurement.binned())
        if solution.measurement.sums[0].pairing.slabs:
            _store(file.create_group("slabs"), solution.measurement.by_slab())
        file["samples/jackknife"] = solution.jackknife_samples
        covariances = file.create_group("covariance")
        for kind in ("shot", "jackknife") if len(solution.jackknife_samples) else ("shot",):
            file[f"error/{kind}"] = solution.error(kind)
            if len(solution.value) <= MAX_STORED_COVARIANCE:
                covariances[kind] = solution.covariance(kind)
        _write_measurement(file, solution.measurement)
    with atomically(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(image.getbuffer())


def _read_sums(group: Any) -> Sums:
    """Go by the statistics and channels that the file lists, which need not be today's."""
    first, second = (
        Field(**each | {"kind": KINDS[each["kind"]]}) for each in json.loads(group.attrs["fields"])
    )
    slabs = json.loads(group.attrs.get("slabs", "{}"))
    pairing = Pairing(
        first,
        second,
        int(group.attrs["degree"]),
        tuple(group.attrs["statistics"]),
        group.attrs.get("family", PLAIN),
        Slabs(**slabs | {"multipoles": tuple(slabs.get("multipoles", ()))}),
        bool(group.attrs.get("is_boosted")),
    )
    if unknown := set(pairing.statistics) - set(STATISTICS):
        raise ValueError(f"it takes a newer lstpf_mpi to read {', '.join(sorted(unknown))}")
    stored = json.loads(group.attrs["channels"])
    columns = [stored[name][0] + n for name, count in pairing.powers.items() for n in range(count)]
    rows = np.arange(pairing.slabs.rows) * max(stop for _, stop in stored.values())
    moments = group["moments"][()].take(np.add.outer(rows, columns).ravel(), axis=-1)
    return Sums(pairing, moments, group["patch_weights"][()], float(group.attrs["rounding"]))


def _read_measurement(file: Any) -> Measurement:
    group = file["basis"]
    shape = {name: group.attrs[name] for name in _SCALE}
    arrays = {name: group[name][()] for name in ("sep", "first", "pieces")}
    sums = [_read_sums(file[f"correlations/{n}"]) for n in range(len(file["correlations"]))]
    period = tuple(map(float, group.attrs.get("period", ())))
    geometry = replace(GEOMETRIES[group.attrs["geometry"]], period=period)
    is_projected = bool(sums[0].pairing.slabs.pi_max)
    intervals = Intervals(group["edges"][()], geometry, **shape, is_projected=is_projected)
    basis = Basis(group.attrs["name"], intervals, **arrays, error=float(group.attrs["error"]))
    nz = {table.attrs["tracer"]: table[()] for table in file.get("nz", {}).values()}
    noise_correlations = {
        tuple(json.loads(matrices.attrs["tracers"])): matrices[()]
        for matrices in file.get("noise_correlations", {}).values()
    }
    patches = file["patches"]
    return Measurement(
        basis,
        sums,
        patches.attrs["jackknife"],
        patches["labels"][()],
        patches["centers"][()],
        patches["footprint"][()],
        nz,
        noise_correlations,
    )


def read(path: Path) -> Solution:
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            attributes = dict(file.attrs)
            version = attributes.pop("format_version", None)
            if version is None:
                raise InputError(f"{path} is an HDF5 file, but not a result of lstpf_mpi")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}; it takes a newer lstpf_mpi to read it"
                )
            metadata = {key: _plain(attributes.pop(key)) for key in _PLAIN_ATTRIBUTES}
            metadata |= {
                key: _from_json(text)
                for key, text in attributes.items()
                if key not in ("sep_units", "basis")
            }
            data = {name: file["data"][name] for name in _COLUMNS}
            return (DerivedSolution if "derivation" in metadata else Solution)(
                **{
                    name: np.array(x.asstr()[()], str) if x.dtype.kind == "O" else x[()]
                    for name, x in data.items()
                },
                jackknife_samples=file["samples/jackknife"][()],
                measurement=_read_measurement(file),
                metadata=metadata,
            )
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        reason = (
            getattr(error, "strerror", None) or f"it is not a result file, or is damaged ({error})"
        )
        raise InputError(f"cannot read {path}: {reason}") from error


def _from_json(text: Any) -> Any:
    """Attributes that users have added need not be JSON."""
    try:
        return json.loads(text)
    except (TypeError, ValueError):
        return _plain(text)
