"""Turning the tracers of a run into calibrated fields."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...catalog.bins import Bin
from ...catalog.calibration import calibrate, pair_divisor
from ...catalog.description import MAX_TRACERS, Catalog, averaged_columns
from ...catalog.inspection import Inspection, as_catalog
from ...catalog.redshifts import read_nz
from ...catalog.rows import ReadOptions
from ...catalog.wrapping import doubts_about_box, wrap
from ...model.fields import BOX_COUNTS, DIVISOR, IMAG, POSITION, REAL, WEIGHT, Field
from ...model.intervals import RADIANS_PER, Intervals
from ...parallel.report import Reporter
from ...parallel.team import Team
from ...support.arrays import Array
from ...support.errors import InputError
from .reading import Summary, describe_input, read_catalog
from .sky_frames import check_frames, rotation_of, to_common_frame
from .tracers import Tracer


@dataclass
class Survey:
    """The fields of a run. `points` and `labels` are this rank's; the rest is shared."""

    fields: list[Field] = field(default_factory=list)
    tracer_names: list[str] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    labels: list[Array | None] = field(default_factory=list)  # from a patch column; -1 if none
    sizes: list[int] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    calibration: dict[str, Any] = field(default_factory=dict)
    typical_weights: dict[str, float] = field(default_factory=dict)  # sum of w**2 over sum of w
    total_weights: dict[str, float] = field(default_factory=dict)
    nz: dict[str, Array] = field(default_factory=dict)


def _bin_names(tracer: Tracer, summary: Summary) -> dict[int, str]:
    catalog = tracer.catalog
    if catalog.bin_column is None:
        return {0: tracer.name}
    labels = sorted(summary.bins)
    if catalog.bin_edges is not None:
        labels = list(range(len(catalog.bin_edges) - 1))
    elif catalog.bin_values is not None:
        labels = list(range(len(catalog.bin_values)))
    return {label: f"{tracer.name}_{number}" for number, label in enumerate(labels, 1)}


def _with_randoms(
    data: tuple[Array, Array | None], randoms: tuple[Array, Array | None], scale: float
) -> tuple[Array, Array | None]:
    """Merge data and randoms into a contrast. In one tree, their approximations cancel."""
    points = np.concatenate([data[0], randoms[0]])
    points[: len(data[0]), WEIGHT] = 0
    points[len(data[0]) :, WEIGHT] *= scale
    if data[1] is None and randoms[1] is None:
        return points, None
    labels = [
        np.full(len(rows), -1, np.int32) if patches is None else patches
        for rows, patches in (data, randoms)
    ]
    return points, np.concatenate(labels)


def _warn_of_mean(name: str, totals: Array, report: Reporter) -> None:
    _, weight, weight_squared, first, _, second, *_ = totals
    mean = first / weight
    spread = np.sqrt(max(second / weight - mean**2, 0))
    if abs(mean) > spread * max(0.25, 5 * np.sqrt(weight_squared) / weight):
        report.warn(
            f"{name} has mean {mean:.4g} and scatter {spread:.4g}. Fields are taken as zero-mean, "
            "so xi will include the mean squared; --subtract-mean removes it"
        )


class _Part:
    """A tracer's data or randoms, read on all ranks."""

    def __init__(
        self,
        team: Team,
        catalog: Catalog,
        inspection: Inspection,
        options: ReadOptions,
        report: Reporter,
    ) -> None:
        self.catalog, self.inspection, self.columns = catalog, inspection, options.point_columns
        self.bins, self.summary = read_catalog(team, catalog, inspection, options, report)
        self.rotation = rotation_of(team, inspection)

    def describe(self, name: str) -> dict[str, Any]:
        return describe_input(name, self.catalog, self.inspection, self.summary)

    def take(self, label: int, *, is_shared: bool = False) -> tuple[Array, Array | None]:
        """Return a bin's points and patch labels; as a copy if several fields share it."""
        take = self.bins.get if is_shared else self.bins.pop
        points, labels = take(label, Bin(self.columns)).finish(self.summary.has_patches)
        return points.copy() if is_shared else points, labels


def _read_randoms(team: Team, tracer: Tracer, options: ReadOptions, report: Reporter) -> _Part:
    assert tracer.randoms is not None
    for note in tracer.inheritance.notes:
        report.info(f"{tracer.randoms.label}: {note}")
    for warning in tracer.inheritance.warnings:
        report.warn(f"{tracer.randoms.label}: {warning}")
    catalog = replace(as_catalog(tracer.catalog.randoms), **tracer.inheritance.options)
    return _Part(team, catalog, tracer.randoms, options, report)


def _calibrate(points: Array, catalog: Catalog, number: int, bins: int, totals: Array) -> Any:
    """Calibrate one bin's values in place, and return what was done as plain data."""
    means = dict(zip(averaged_columns(catalog), totals[6:] / totals[1], strict=True))
    calibration = calibrate(catalog, number, bins, totals[3:5] / totals[1], means)
    calibration.apply(points)
    if points.shape[1] > DIVISOR:  # Delta Sigma averages its divisor over the pairs instead
        points[:, REAL : IMAG + 1] *= pair_divisor(means)
        points[:, WEIGHT] *= points[:, DIVISOR]
    return {key: x for key, x in vars(calibration).items() if x is not None}


def _place(points: Array, tracer: Tracer, intervals: Intervals) -> None:
    """Bring the points to the run's units, and inside its box."""
    if tracer.catalog.angle_units and not intervals.geometry.is_on_sky:
        scale = RADIANS_PER[tracer.catalog.angle_units] / RADIANS_PER[intervals.units]
        points[:, POSITION] *= scale
    wrap(points, intervals.geometry.period)


def _check_box(part: _Part, tracer: Tracer, intervals: Intervals, report: Reporter) -> None:
    profile, unit = part.summary.profile, tracer.catalog.angle_units
    scale = RADIANS_PER[intervals.units] / RADIANS_PER[unit] if unit else 1.0
    sides = [side * scale for side in intervals.geometry.period]
    for doubt in doubts_about_box(
        profile.ranges, profile.counts["rows"], sides, must_fill=tracer.has_analytic_randoms
    ):
        report.warn(f"{part.inspection.label}: {doubt}")


def _add_tracer(
    team: Team,
    survey: Survey,
    tracer: Tracer,
    intervals: Intervals,
    options: ReadOptions,
    report: Reporter,
) -> None:
    catalog = tracer.catalog
    data, randoms = _Part(team, catalog, tracer.data, options, report), None
    survey.inputs.append(data.describe(tracer.name))
    names = _bin_names(tracer, data.summary)
    if tracer.randoms is not None:
        randoms = _read_randoms(team, tracer, options, report)
        survey.inputs.append(randoms.describe(f"randoms of {tracer.name}"))
        if randoms.catalog.bin_column is None and len(names) > 1:
            report.warn(
                f"{tracer.randoms.label} has no column {catalog.bin_column}, so every bin "
                "uses all of it"
            )
    for part in filter(None, (data, randoms)) if intervals.geometry.period else ():
        _check_box(part, tracer, intervals, report)
    if catalog.nz is not None:
        survey.nz |= zip(
            names.values(), team.on_root(lambda: read_nz(catalog.nz, len(names))), strict=True
        )

    with team.together():
        for number, (label, name) in enumerate(names.items()):
            if label not in data.summary.bins:
                raise InputError(
                    f"{tracer.data.label}: bin {number + 1} of column "
                    f"{catalog.bin_column} has no rows"
                )
            totals = data.summary.bins[label]
            size, weight = int(totals[0]), totals[1]
            survey.typical_weights[name] = float(totals[2] / weight)
            survey.total_weights[name] = float(weight)
            points, labels = data.take(label)
            if tracer.kind.is_counts:
                points[:, REAL] = points[:, WEIGHT]
            else:
                survey.calibration[name] = _calibrate(points, catalog, number, len(names), totals)
                if tracer.kind.components == 1 and not catalog.subtract_mean:
                    _warn_of_mean(name, totals, report)
            to_common_frame(points, tracer.data, tracer.spin, data.rotation)
            if tracer.kind == BOX_COUNTS:
                points[:, WEIGHT] = 0  # which is where randoms have their weights
            if randoms is not None:
                is_whole = randoms.catalog.bin_column is None
                random_label = 0 if is_whole else label
                if random_label not in randoms.summary.bins:
                    raise InputError(f"{randoms.inspection.label}: bin {number + 1} has no randoms")
                random_size, random_weight = randoms.summary.bins[random_label][:2]
                own = randoms.take(random_label, is_shared=is_whole and len(names) > 1)
                to_common_frame(own[0], randoms.inspection, 0, randoms.rotation)
                points, labels = _with_randoms((points, labels), own, weight / random_weight)
                size += int(random_size)
            survey.fields.append(Field(name, tracer.kind, tracer.spin))
            survey.tracer_names.append(tracer.name)
            _place(points, tracer, intervals)
            survey.points.append(points)
            survey.labels.append(labels)
            survey.sizes.append(size)


def read_survey(
    team: Team,
    tracers: list[Tracer],
    intervals: Intervals,
    options: ReadOptions,
    report: Reporter,
) -> Survey:
    survey = Survey()
    check_frames([part for each in tracers for part in (each.data, each.randoms) if part], report)
    for tracer in tracers:
        _add_tracer(team, survey, tracer, intervals, options, report)
    names = [each.name for each in survey.fields]
    if len(names) > MAX_TRACERS or len(set(names)) < len(names):
        raise InputError(
            f"a run takes up to {MAX_TRACERS} tracer bins, with distinct names; these are "
            f"{', '.join(names)}"
        )
    seen: dict[str, str] = {}
    for record in (record for record in survey.inputs if record["tracer"] in survey.tracer_names):
        twin = seen.setdefault(record["fingerprint"], record["tracer"])
        if twin != record["tracer"]:
            report.warn(
                f"{twin} and {record['tracer']} hold the same rows. Crossed with itself, a "
                "catalogue's pairs count twice; give it once for an auto-correlation"
            )
    return survey
