"""Warnings about a solved result."""

from typing import Any

import numpy as np

from ..estimate.theory import PARITY_ODD
from .result import Result

_MOST_NAMED = 8
_NOTABLE_BASIS_ERROR = 1e-4


def _name(result: Result, marked: Any) -> str:
    """Name the nodes or bins of some rows, by correlation if there are several."""
    measurement, phrases, start = result._measurement, [], 0
    noun = "bin" if result.basis == "bin" else "node"
    for sums in measurement.sums:
        size = measurement.basis.size * len(sums.pairing.statistics)
        places = np.flatnonzero(
            marked[start : start + size].reshape(-1, measurement.basis.size).any(axis=0)
        )
        start += size
        if len(places):
            named = [
                f"{n + 1} ({measurement.intervals.describe(measurement.basis.sep[n])})"
                for n in places[:_MOST_NAMED]
            ]
            rest = f" and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
            owner = f" of {sums.pairing.label}" if len(measurement.sums) > 1 else ""
            phrases.append(f"{noun}{'s' * (len(places) > 1)} {', '.join(named)}{rest}{owner}")
    return "; ".join(phrases)


def diagnose(result: Result, patch_size: float) -> list[str]:
    notes = []
    undetermined, samples = np.isnan(result.value), result.jackknife_samples
    if undetermined.any():
        notes.append(
            "NaN where there are too few pairs to determine the value: "
            f"{_name(result, undetermined)}"
        )
    fragile = np.isnan(samples) & ~undetermined
    if fragile.any():
        patches = result._measurement.patch_labels[fragile.any(axis=1)]
        notes.append(
            f"the jackknife error is NaN, since too few pairs are left without patch "
            f"{', '.join(map(str, patches[:_MOST_NAMED]))}, at {_name(result, fragile.any(axis=0))}"
        )
    length = np.count_nonzero(~undetermined & ~np.isin(result.statistic, PARITY_ODD))
    if (
        0 < len(samples) <= length + 2
    ):  # from there on, the inverse has a finite mean (Hartlap et al. 2007)
        notes.append(
            f"{len(samples)} patches are too few to invert the jackknife or bootstrap "
            "covariance of "
            f"{length} values; that takes more than {length + 2}. The error bars can still be used"
        )
    if len(samples) and patch_size < result.edges[-1]:
        notes.append(
            "the patches, about "
            f"{result._measurement.intervals.describe(float(f'{patch_size:.2g}'))} across, are "
            "smaller than max_sep, so jackknife and bootstrap errors beyond that scale "
            "are unreliable"
        )
    if result.basis_error > _NOTABLE_BASIS_ERROR:
        notes.append(
            f"the custom basis is approximated to {result.basis_error:.1g} of its peak; more "
            "intervals improve that"
        )
    return notes
