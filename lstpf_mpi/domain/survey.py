"""Turning the tracers of a run into calibrated fields."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..catalog.bins import Bin
from ..catalog.calibration import calibrate
from ..catalog.description import MAX_TRACERS, averaged_columns
from ..catalog.inspection import as_catalog
from ..catalog.redshifts import read_nz
from ..catalog.rows import ReadOptions
from ..model.fields import POSITION, REAL, WEIGHT, Field
from ..model.intervals import RADIANS_PER
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import InputError
from .reading import Summary, describe_input, read_catalog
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


def _add_tracer(
    team: Team,
    survey: Survey,
    tracer: Tracer,
    options: ReadOptions,
    report: Reporter,
) -> None:
    catalog = tracer.catalog
    bins, summary = read_catalog(team, catalog, tracer.data, options, report)
    survey.inputs.append(describe_input(tracer.name, catalog, tracer.data, summary))
    names = _bin_names(tracer, summary)
    if tracer.randoms is not None:
        randoms = replace(as_catalog(catalog.randoms), **tracer.inheritance.options)
        for note in tracer.inheritance.notes:
            report.info(f"{tracer.randoms.label}: {note}")
        for warning in tracer.inheritance.warnings:
            report.warn(f"{tracer.randoms.label}: {warning}")
        random_bins, random_summary = read_catalog(team, randoms, tracer.randoms, options, report)
        survey.inputs.append(
            describe_input(f"randoms of {tracer.name}", randoms, tracer.randoms, random_summary)
        )
        if randoms.bin_column is None and len(names) > 1:
            report.warn(
                f"{tracer.randoms.label} has no column {catalog.bin_column}, so every bin "
                "uses all of it"
            )
    if catalog.nz is not None:
        survey.nz |= zip(
            names.values(), team.on_root(lambda: read_nz(catalog.nz, len(names))), strict=True
        )

    with team.together():
        for number, (label, name) in enumerate(names.items()):
            if label not in summary.bins:
                raise InputError(
                    f"{tracer.data.label}: bin {number + 1} of column "
                    f"{catalog.bin_column} has no rows"
                )
            totals = summary.bins[label]
            size, weight = int(totals[0]), totals[1]
            survey.typical_weights[name] = float(totals[2] / weight)
            points, labels = bins.pop(label, Bin()).finish(summary.has_patches)
            if tracer.kind.is_counts:
                points[:, REAL] = points[:, WEIGHT]
            else:
                means = dict(zip(averaged_columns(catalog), totals[6:] / weight, strict=True))
                calibration = calibrate(catalog, number, len(names), totals[3:5] / weight, means)
                calibration.apply(points)
                survey.calibration[name] = {
                    key: x for key, x in vars(calibration).items() if x is not None
                }
                if tracer.kind.components == 1 and not catalog.subtract_mean:
                    _warn_of_mean(name, totals, report)
            if tracer.randoms is not None:
                random_label = 0 if randoms.bin_column is None else label
                if random_label not in random_summary.bins:
                    raise InputError(f"{tracer.randoms.label}: bin {number + 1} has no randoms")
                random_size, random_weight = random_summary.bins[random_label][:2]
                take = random_bins.get if randoms.bin_column is None else random_bins.pop
                own_randoms = take(random_label, Bin()).finish(random_summary.has_patches)
                points, labels = _with_randoms(
                    (points, labels), own_randoms, weight / random_weight
                )
                size += int(random_size)
            survey.fields.append(Field(name, tracer.kind, tracer.spin))
            survey.tracer_names.append(tracer.name)
            survey.points.append(points)
            survey.labels.append(labels)
            survey.sizes.append(size)


def read_survey(
    team: Team,
    tracers: list[Tracer],
    units: str,
    options: ReadOptions,
    report: Reporter,
) -> Survey:
    survey = Survey()
    for tracer in tracers:
        _add_tracer(team, survey, tracer, options, report)
        if not tracer.data.geometry.is_curved and tracer.catalog.angle_units:
            for points, name in zip(survey.points, survey.tracer_names, strict=True):
                if name == tracer.name:
                    points[:, POSITION] *= (
                        RADIANS_PER[tracer.catalog.angle_units] / RADIANS_PER[units]
                    )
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
