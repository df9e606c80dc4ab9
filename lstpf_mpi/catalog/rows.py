"""Turning one rank's share of a catalogue into checked points."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..compiler.hashing import hash_rows
from ..model.cosmology import MAX_REDSHIFT, Cosmology
from ..model.fields import DEPTH, DIVISOR, POINT_COLUMNS, REAL, WEIGHT
from ..model.geometry.distances import LENS_PLANE
from ..model.intervals import RADIANS_PER
from ..support.arrays import Array, keep_small_memory
from ..support.errors import InputError
from .bins import Bin
from .calibration import pair_divisor
from .columns import Roles, geometry_of, position_roles, value_roles
from .description import MAX_TRACERS, Catalog, averaged_columns, subtracted_columns
from .doubts import Profile
from .evaluation import at_precision_of
from .formats.files import open_tables
from .formats.table import Share
from .layout import Layout, angle_units, choose_layout

_SENTINELS = (-99999.0, -9999.0, -999.0, -99.99, -99.9, -99.0, 99.0, 999.0, 9999.0, 99999.0)
_NEVER_NEGATIVE = {"w": "weights", "r": "distances", "redshift": "redshifts"}
_LARGEST = 1e60  # fourth powers must not overflow
_FILES_PER_RANK = 4  # from here on, ranks take whole files


@dataclass(frozen=True)
class ReadOptions:
    """How a run wants all its catalogues read."""

    strict: bool = False
    needs_patch_column: bool = True  # if not, one that holds no patch numbers is passed over
    most_rows: float = math.inf
    too_many_rows: str = ""  # the error for more
    cosmology: Cosmology | None = None
    is_lensing: bool = False  # then points stay on the unit sphere, and keep their redshifts

    @property
    def point_columns(self) -> int:
        return DIVISOR + 1 if self.is_lensing else POINT_COLUMNS


@dataclass
class Rows:
    bins: dict[int, Bin] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)  # read, cut, zero_weight, invalid
    sentinels: Counter[tuple[str, float]] = field(default_factory=Counter)
    warnings: set[str] = field(default_factory=set)
    profile: Profile = field(default_factory=Profile)
    fingerprint: int = 0  # of the rows in use, whatever their order
    portable_fingerprint: int = 0  # the same, but free of the maths library's rounding


def _bin_labels(catalog: Catalog, column: Array) -> Array:
    """Return each row's bin, or -1. Without edges or values, the column is the label."""
    if catalog.bin_edges is not None:
        edges = at_precision_of(column, np.array(catalog.bin_edges, dtype=float))
        labels = np.searchsorted(edges, column, side="right") - 1
        return np.where(labels < len(edges) - 1, labels, -1)
    column = np.where(np.isfinite(column), column, -(2.0**40))
    if np.any(column != np.round(column)):
        raise InputError(
            f"column {catalog.bin_column} does not hold whole numbers, so it needs bin_edges"
        )
    if catalog.bin_values is None:
        return np.maximum(column, -1).astype(np.int64)
    labels = np.full(len(column), -1)
    for label, value in enumerate(catalog.bin_values):
        labels[column == value] = label
    return labels


def _is_patch_number(column: Array) -> Array:
    return np.asarray((column >= 0) & (column < 2**31) & (column == np.round(column)))


def _select(
    page: dict[str, Array], layout: Layout, catalog: Catalog, options: ReadOptions, rows: Rows
) -> dict[str, Array]:
    """Apply the cuts, and then drop what has no weight or is not finite."""
    size = len(next(iter(page.values())))
    kept = np.ones(size, bool)
    rows.counts["read"] += size

    def remove(reason: str, marked: Array) -> None:
        rows.counts[reason] += int(np.count_nonzero(kept & marked))
        kept[marked] = False

    for key, formula in layout.formulas.items():
        if formula.is_condition:
            remove("cut", page[key] == 0)
    labels = {"label": _bin_labels(catalog, page["bin"])} if "bin" in page else {}
    if labels:
        remove("cut", (labels["label"] < 0) & np.isfinite(page["bin"]))
    page = {key: column.astype(float) for key, column in page.items()}
    if "w" in page:
        remove("zero_weight", page["w"] == 0)
    if "patch" in page and not options.needs_patch_column:
        is_unfit = ~_is_patch_number(page["patch"])
        rows.profile.counts["unfit patches"] += int(np.count_nonzero(is_unfit & kept))
        page["patch"][is_unfit] = 0
    for key, column in page.items():
        invalid = kept & ~np.isfinite(column)
        if options.strict and invalid.any():
            raise InputError(
                f"column {layout.name(key)} has NaN or infinite values, which --strict refuses"
            )
        remove("invalid", invalid)
    page |= labels
    return page if kept.all() else {key: column[kept] for key, column in page.items()}


def _check(page: dict[str, Array], layout: Layout, catalog: Catalog, rows: Rows) -> None:
    for key in (*layout.roles, *averaged_columns(catalog), *subtracted_columns(catalog)):
        column, name = page[key], layout.name(key)
        low, high = column.min(), column.max()
        rows.profile.widen(key, low, high)
        if key in _NEVER_NEGATIVE and low < 0:
            advice = "; cut them with --where" * (key != "w")
            raise InputError(
                f"column {name} has negative {_NEVER_NEGATIVE[key]}, such as {low:g}{advice}"
            )
        if key == "redshift" and high > MAX_REDSHIFT:
            raise InputError(
                f"column {name} has redshifts up to {high:g}, past the limit of {MAX_REDSHIFT:g}. "
                "Cut them with --where; or if it holds cz in km/s, divide it by 299792.458"
            )
        if max(-low, high) > _LARGEST:
            raise InputError(
                f"column {name} has values as large as {max(-low, high):g}; cut or rescale them"
            )
        if key == "patch":
            if not _is_patch_number(column).all():
                raise InputError(
                    f"column {name} must hold patch numbers: whole, and from 0 up. To do without "
                    "it, give --patches"
                )
            continue
        for sentinel in (low, high) if key not in position_roles(layout.roles) else (low,):
            if abs(sentinel) >= 1e29 or any(
                math.isclose(sentinel, x, rel_tol=1e-7) for x in _SENTINELS
            ):
                rows.sentinels[name, float(sentinel)] += int(np.count_nonzero(column == sentinel))


def _radians(
    page: dict[str, Array], layout: Layout, catalog: Catalog, rows: Rows
) -> dict[str, Array]:
    (ra_unit, ra_warning), (dec_unit, dec_warning) = (
        angle_units(layout, catalog, role) for role in ("ra", "dec")
    )
    rows.warnings |= {warning for warning in (ra_warning, dec_warning) if warning}
    ra, dec = page["ra"], page["dec"] * RADIANS_PER[dec_unit]
    # Whole turns come off exactly, so that one place has one position however it is written.
    turn = round(2 * np.pi / RADIANS_PER[ra_unit])
    if ra_unit != "rad" and not 0 < ra.min() <= ra.max() < turn:
        ra = np.mod(ra, turn)
    worst = np.argmax(np.abs(dec))
    if abs(dec[worst]) > np.pi / 2 * (1 + 1e-7):
        raise InputError(
            f"column {layout.name('dec')} has |Dec| > 90 deg, such as {page['dec'][worst]:g} "
            f"{dec_unit}; check the column and its units"
        )
    return {"ra": ra * RADIANS_PER[ra_unit], "dec": dec}


def _points(
    page: dict[str, Array], layout: Layout, catalog: Catalog, options: ReadOptions, rows: Rows
) -> Array:
    points = np.zeros((len(next(iter(page.values()))), options.point_columns))
    coordinates = page | _radians(page, layout, catalog, rows) if "ra" in page else page
    geometry = geometry_of(layout.roles)
    if options.is_lensing:
        geometry = LENS_PLANE
        points[:, DEPTH], points[:, DIVISOR] = page.get("redshift", 0.0), pair_divisor(page)
    elif "redshift" in page and options.cosmology:
        coordinates["r"] = options.cosmology.distance(page["redshift"])
    for axis, column in enumerate(geometry.positions(coordinates).T):
        points[:, axis] = column
    points[:, WEIGHT] = page.get("w", 1.0)
    for offset, role in enumerate(value_roles(page)):
        points[:, REAL + offset] = page[role]
    for offset, key in enumerate(subtracted_columns(catalog)):
        points[:, REAL + offset] -= page[key]
    return points


def _add_to_fingerprints(
    hashed: Array, page: dict[str, Array], layout: Layout, catalog: Catalog, rows: Rows
) -> None:
    """Add a page's rows to both checksums. To save a copy, this overwrites their positions."""
    checksum = int(hash_rows(hashed, hashed.shape[1], 0).sum())
    rows.fingerprint = (rows.fingerprint + checksum) % 2**64
    if "ra" in page:  # sines differ in their last bit between CPUs, but angles do not
        for axis, role in enumerate(("ra", "dec")):
            unit = angle_units(layout, catalog, role)[0]
            np.multiply(page[role], RADIANS_PER[unit], out=hashed[:, axis])
        hashed[:, 2] = page.get("r", page.get("redshift", np.inf))  # no flat catalogue has inf
        checksum = int(hash_rows(hashed, hashed.shape[1], 0).sum())
    rows.portable_fingerprint = (rows.portable_fingerprint + checksum) % 2**64


def _rows_by_label(labels: Array) -> dict[int, Array | slice]:
    small = labels.astype(np.uint8) if labels.max() < 256 else labels  # which sort much faster
    order = np.argsort(small, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(small[order])) + 1)
    return {int(labels[group[0]]): group for group in groups}


def _add_page(
    page: dict[str, Array], layout: Layout, catalog: Catalog, options: ReadOptions, rows: Rows
) -> None:
    _check(page, layout, catalog, rows)
    rows.profile.add(page)
    points = _points(page, layout, catalog, options, rows)
    extra_keys = ("label", "patch", *averaged_columns(catalog))
    extras = [page[key].astype(float) for key in extra_keys if key in page]
    groups = _rows_by_label(page["label"]) if "label" in page else {0: slice(None)}
    if len({*groups, *rows.bins}) > MAX_TRACERS:
        raise InputError(f"column {layout.name('bin')} has more than {MAX_TRACERS} different bins")
    for label, chosen in groups.items():
        patches = page["patch"][chosen] if "patch" in page else None
        calibration = {key: page[key][chosen] for key in averaged_columns(catalog)}
        of_bin = points if isinstance(chosen, slice) else points.take(chosen, axis=0)
        rows.bins.setdefault(label, Bin(options.point_columns)).add(of_bin, patches, calibration)
    hashed = np.column_stack([points, *extras]) if extras else points
    _add_to_fingerprints(hashed, page, layout, catalog, rows)


def read_rows(
    catalog: Catalog,
    files: list[Path] | None,
    roles: Roles,
    share: Share,
    options: ReadOptions,
) -> Rows:
    """Read a share of the rows, one page at a time."""
    rows = Rows()
    keep_small_memory()
    sources: list[Any] = list(files) if files else [catalog.source]
    if len(sources) >= _FILES_PER_RANK * share.count:
        sources, share = sources[share.index :: share.count], Share()
    elif catalog.distributed:
        share = Share()
    for source in sources:
        with open_tables(source) as tables:
            layout = choose_layout(tables, catalog, roles)
            for whole_page in layout.pages(share):
                page = _select(whole_page, layout, catalog, options, rows)
                if len(next(iter(page.values()))):
                    _add_page(page, layout, catalog, options, rows)
                if sum(each.size for each in rows.bins.values()) > options.most_rows:
                    raise InputError(options.too_many_rows)
    return rows
