"""Reading one catalogue on all ranks, and pooling what they found in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...catalog.bins import Bin
from ...catalog.description import Catalog
from ...catalog.doubts import Profile, doubtful_guesses, wild_shapes
from ...catalog.formats.table import Share
from ...catalog.inspection import Inspection, glance
from ...catalog.rows import ReadOptions, read_rows
from ...model.intervals import unit_name
from ...parallel.report import Reporter
from ...parallel.team import Team
from ...support.arrays import Array
from ...support.errors import InputError


@dataclass
class Summary:
    """One catalogue's totals, first on one rank and then over all."""

    counts: Counter[str]
    sentinels: Counter[tuple[str, float]]
    warnings: set[str]
    fingerprint: int
    bins: dict[int, Array]  # as in `Bin.totals`
    portable_fingerprint: int = 0
    profile: Profile = field(default_factory=Profile)

    @property
    def has_patches(self) -> bool:
        return "patch" in self.profile.ranges and not self.profile.counts["unfit patches"]

    @staticmethod
    def merge(parts: list[Summary]) -> Summary:
        whole = Summary(Counter(), Counter(), set(), 0, {})
        for part in parts:
            whole.counts += part.counts
            whole.sentinels += part.sentinels
            whole.profile.merge(part.profile)
            whole.warnings |= part.warnings
            whole.fingerprint = (whole.fingerprint + part.fingerprint) % 2**64
            whole.portable_fingerprint += part.portable_fingerprint
            whole.portable_fingerprint %= 2**64
            for label, totals in part.bins.items():
                whole.bins[label] = whole.bins.get(label, 0) + totals
        return whole


def _doubts(catalog: Catalog, inspection: Inspection, summary: Summary) -> Iterator[str]:
    roles, profile = inspection.roles, summary.profile
    is_shear = "g1" in roles and catalog.spin in (None, 2)
    if is_shear and not {roles["g1"], roles["g2"]} & {column for column, _ in summary.sentinels}:
        yield from wild_shapes(profile, roles, is_guess=inspection.is_guess)
    if inspection.is_guess:
        has_units = bool(catalog.angle_units) or any(map(unit_name, inspection.units))
        yield from doubtful_guesses(profile, roles, inspection.names, has_angle_units=has_units)


def read_catalog(
    team: Team,
    catalog: Catalog,
    inspection: Inspection,
    options: ReadOptions,
    report: Reporter,
) -> tuple[dict[int, Bin], Summary]:
    label = inspection.label
    must_agree = inspection.files is None and not catalog.distributed and team.size > 1
    with team.together():
        checksum = glance(catalog, inspection) if must_agree else 0
        rows = read_rows(
            catalog,
            inspection.files,
            inspection.roles,
            Share(team.rank, team.size),
            options,
        )
        totals = {number: each.totals for number, each in rows.bins.items()}
    if must_agree and team.combine(checksum, lambda checksums: len(set(checksums))) > 1:
        raise InputError(
            f"{label}: the ranks hold different arrays; if each has its own share, set "
            "distributed=True"
        )
    local = Summary(
        rows.counts,
        rows.sentinels,
        rows.warnings,
        rows.fingerprint,
        totals,
        rows.portable_fingerprint,
        rows.profile,
    )
    summary: Summary = team.combine(local, Summary.merge)

    counts = summary.counts
    if not summary.bins:
        raise InputError(
            f"{label}: no rows to use. It has {counts['read']}, of which {counts['cut']} were cut, "
            f"{counts['zero_weight']} have zero weight and {counts['invalid']} have NaN or "
            "infinite values"
        )
    used = sum(int(totals[0]) for totals in summary.bins.values())
    report.info(f"{label}: {used:,} of {counts['read']:,} rows, with columns {inspection.choice}")
    if counts["invalid"]:
        report.warn(f"{label}: dropped {counts['invalid']} rows with NaN or infinite values")
    for (column, value), count in sorted(summary.sentinels.items()):
        report.warn(
            f"{label}: column {column} is {value:g} in {count} rows, which looks like a "
            "sentinel for "
            "missing data. They are used as they are; cut them with --where"
        )
    for warning in [*sorted(summary.warnings), *_doubts(catalog, inspection, summary)]:
        report.warn(f"{label}: {warning}")
    return rows.bins, summary


def describe_input(
    name: str, catalog: Catalog, inspection: Inspection, summary: Summary
) -> dict[str, Any]:
    skipped = ("source", "name", "columns", "randoms", "nz", "distributed")
    options = {key: value for key, value in vars(catalog).items() if key not in skipped}
    return {
        "tracer": name,
        "files": [str(path) for path in inspection.files or ()],
        "columns": inspection.roles,
        "coordinates": inspection.coordinates,
        "polarisation": inspection.polarisation or "COSMO" if inspection.is_map else None,
        "options": {key: np.array(value, dtype=object).tolist() for key, value in options.items()},
        "rows": {
            reason: summary.counts[reason] for reason in ("read", "cut", "zero_weight", "invalid")
        },
        "fingerprint": f"{summary.fingerprint:016x}",
        "portable_fingerprint": f"{summary.portable_fingerprint:016x}",
    }
