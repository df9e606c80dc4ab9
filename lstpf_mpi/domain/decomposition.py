"""Putting every point in a patch and a tile, and what all ranks then know of the tiles."""

from dataclasses import replace

import numpy as np

from ..engines.tiling import Tiling
from ..model.geometry import Geometry
from ..model.intervals import Intervals
from ..model.settings import DEFAULT_PATCHES, MAX_PATCHES, Settings
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..support.arrays import Array
from ..support.errors import InputError
from .inputs.survey import Survey
from .patches import placing
from .patches.centres import given_centres
from .patches.columns import check_patch_columns
from .patches.coverage import find_mismatch, regions_of_tiles
from .patches.sub_boxes import SubBoxes
from .sample import Sample, draw_sample
from .tiles import Cuts, cut_tiles, sample_size

_FOOTPRINT_POINTS = 16384


def _column_labels(
    team: Team, survey: Survey, settings: Settings, report: Reporter
) -> Array | None:
    """Return the labels in the catalogues' patch columns, if those are to be used."""
    columns = [labels for labels in survey.labels if labels is not None]
    if not columns:
        return None
    with team.together():
        local = np.unique(np.concatenate([np.unique(column) for column in columns]))[
            : MAX_PATCHES + 2
        ]
    found: Array = team.combine(local, lambda parts: np.unique(np.concatenate(parts)))
    labels = found[found >= 0]
    if settings.patch_centers is not None or settings.patches not in (None, len(labels)):
        return None
    if len(labels) > MAX_PATCHES:
        raise InputError(
            f"the patch column has more than {MAX_PATCHES} patches, which is the limit"
        )
    if len(columns) < len(survey.labels) or found[0] < 0:
        report.warn(
            "not all catalogues have a patch column; the others' rows join the patch whose "
            "middle is nearest"
        )
    return labels


def _patch_numbers(
    points: Array, column: Array | None, labels: Array | None, centres: Array
) -> Array:
    placed = np.flatnonzero(np.isfinite(centres[:, 0]))
    if column is None or labels is None:
        return placed[placing.nearest(points, centres[placed])[:, 0]]
    numbers = np.searchsorted(labels, column)
    if np.any(column < 0):
        numbers[column < 0] = _patch_numbers(points[column < 0], None, None, centres)
    return numbers


def _choose_centres(
    sample: Sample, survey: Survey, labels: Array | None, settings: Settings, intervals: Intervals
) -> tuple[Array, list[str]]:
    """Return the patches' centres, and any warnings about them."""
    surface = intervals.geometry.of_patches
    if surface != intervals.geometry:
        sample = replace(sample, positions=surface.nearest_positions(sample.positions))
        intervals = Intervals(np.array([0.0, 1.0]), surface, "linear", "arc", "deg")
    if labels is not None:
        known = sample.labels >= 0
        numbers = np.searchsorted(labels, sample.labels[known])
        centres = placing.centroids(
            sample.positions[known],
            sample.weights[known],
            numbers,
            len(labels),
            intervals.geometry,
        )
        if not known.any():
            raise InputError(
                "too few rows have a patch column to place the others; use --patch-centers"
            )
        return centres, []
    if settings.patch_centers is not None:
        units = [record["options"]["angle_units"] for record in survey.inputs]
        centres, notes = given_centres(
            settings.patch_centers, intervals, [unit for unit in units if unit], sample.positions
        )
        if settings.patches not in (None, len(centres)):
            raise InputError(f"patches is {settings.patches}, but patch_centers has {len(centres)}")
        return centres, notes
    count = settings.patches or DEFAULT_PATCHES
    size = max(24576, 32 * count)
    return placing.find_centres(
        sample.positions[:size], sample.weights[:size], count, intervals.geometry
    ), []


def _column_warnings(
    sample: Sample, labels: Array | None, settings: Settings, geometry: Geometry
) -> list[str]:
    """Warn of a bad patch column that is used, or of a good one that is not."""
    excerpts = [each for of_field in sample.excerpts for each in of_field]
    if labels is not None:
        return check_patch_columns(excerpts, geometry, len(labels))
    seen = np.unique(np.concatenate([each.labels[each.labels >= 0] for each in excerpts]))
    if settings.patches == 1 or not len(seen) or check_patch_columns(excerpts, geometry, len(seen)):
        return []
    return ["the patch column is ignored, because the settings ask for other patches"]


def _randoms_warnings(sample: Sample, tiling: Tiling, weights: Array) -> list[str]:
    """Warn of randoms that do not follow their data, from ``weights[field, of either, tile]``."""
    notes = []
    for excerpts, of_field, counts in zip(sample.excerpts, weights, tiling.counts, strict=True):
        if len(excerpts) < 2 or not all(len(each.weights) for each in excerpts):
            continue
        data, randoms = excerpts
        regions, noun = regions_of_tiles(tiling.patches, tiling.centres, counts)
        typical = data.typical_weight, randoms.typical_weight
        if mismatch := find_mismatch(regions, noun, tiling.centres, of_field, typical):
            notes.append(
                f"{randoms.name} do not seem to follow the data: {mismatch}. Unless that is real "
                "clustering, the estimate is biased; check that both have the same footprint, "
                "cuts (--random-where) and weights (--random-columns)"
            )
    return notes


def decompose(
    team: Team,
    survey: Survey,
    settings: Settings,
    intervals: Intervals,
    reach: float,
    sub_boxes: SubBoxes | None,
    report: Reporter,
) -> tuple[Tiling, list[Array]]:
    """Return the tiling, and the tile of each of this rank's points."""
    labels = None if sub_boxes else _column_labels(team, survey, settings, report)
    if sub_boxes and settings.patches is None and any(x is not None for x in survey.labels):
        report.warn("the patch column is ignored, since analytic randoms need equal sub-boxes")

    def patch_numbers(points: Array, column: Array | None, centres: Array) -> Array:
        if sub_boxes:
            return sub_boxes.numbers(points)
        return _patch_numbers(points, column, labels, centres)

    points = sum(survey.sizes)
    expected = len(labels) if labels is not None else settings.patches or DEFAULT_PATCHES
    sample = draw_sample(team, survey, sample_size(points, expected))
    probes, footprint = np.empty(0), np.empty((0, 4), np.float32)

    def lay_out() -> tuple[Array, Cuts, list[str]]:
        nonlocal probes, footprint
        assert sample is not None
        notes: list[str] = []
        if sub_boxes:
            centres = sub_boxes.centres
        else:
            centres, notes = _choose_centres(sample, survey, labels, settings, intervals)
            notes += _column_warnings(sample, labels, settings, intervals.geometry)
        numbers = patch_numbers(sample.positions, sample.labels, centres)
        cuts, probes = cut_tiles(sample, numbers, len(centres), points, reach)
        footprint = np.column_stack([sample.positions, numbers])[:_FOOTPRINT_POINTS].astype(
            np.float32
        )
        return centres, cuts, notes

    centres, cuts, notes = team.on_root(lay_out)
    for note in notes:
        report.warn(note)
    with team.together():
        boxes = np.full((len(cuts.patches), 2, 3), np.inf)
        totals = np.zeros((len(survey.fields), 3, len(boxes)))
        tiles = [
            cuts.assign(rows, patch_numbers(rows, column, centres), boxes, of_field)
            for rows, column, of_field in zip(survey.points, survey.labels, totals, strict=True)
        ]
    team.allreduce(totals)
    all_counts = totals[:, 0].astype(np.int64)
    all_weights = np.array(
        [[np.bincount(cuts.patches, row, len(centres)) for row in rows] for rows in totals[:, 1:]]
    )
    team.allreduce(boxes, "MIN")

    occupied = np.bincount(cuts.patches, all_counts.sum(axis=0), len(centres)) > 0
    if sub_boxes:  # each holds its share of the randoms
        occupied[:] = True
        for field, weights in zip(survey.fields, all_weights, strict=True):
            if field.has_randoms:
                weights[1] = weights[0].mean()
    asked = len(centres) if settings.patch_centers is not None else expected
    if occupied.sum() < asked:
        report.warn(
            f"only {occupied.sum()} of {asked} patches hold any points; the jackknife uses those"
        )
    renumbered = np.maximum(np.cumsum(occupied) - 1, 0)
    tile_patches, footprint[:, 3] = (
        renumbered[cuts.patches],
        renumbered[footprint[:, 3].astype(int)],
    )
    names = (np.arange(len(centres)) if labels is None else labels)[occupied]
    pilots = sample.pilots if sample else []
    tiling = Tiling(
        intervals.geometry.dimensions,
        tile_patches,
        all_counts,
        boxes,
        names,
        centres[occupied],
        all_weights[..., occupied],
        footprint,
        probes,
        pilots,
    )
    # Where the patch columns are in doubt, so is each patch's ratio of data to randoms.
    if labels is None or not notes:
        for note in team.on_root(
            lambda: _randoms_warnings(sample, tiling, totals[:, 1:]) if sample else []
        ):
            report.warn(note)
    return tiling, tiles
