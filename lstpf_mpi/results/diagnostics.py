"""Warnings about a solved result."""

from typing import Any

import numpy as np

from ..estimate.fit import Fit
from ..model.statistics import parity_odd
from ..support.arrays import Array
from .solution import Solution

_MOST_NAMED = 8
_NOTABLE_BASIS_ERROR = 1e-4
_FEW_PATCHES = 6
_FEWEST_PAIRS = 30  # so few fall in a few patches by chance, and no kind of error is precise


def _name(solution: Solution, marked: Any) -> str:
    """Name the nodes or bins of some rows, by correlation if there are several."""
    measurement, phrases, start = solution.measurement, [], 0
    noun = "bin" if solution.basis == "bin" else "node"
    for sums in measurement.sums:
        size = measurement.basis.size * len(sums.pairing.outputs)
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


def _by_value(fit: Fit, channel: str) -> Array:
    """Return a channel's sums over the intervals next to each value: [patch, ends in it, value]."""
    sums = fit.sums.by_patch[..., fit.pairing.channels[channel].start]
    if fit.basis.name == "bin":
        return sums
    if fit.basis.name == "custom":
        return np.repeat(sums.sum(axis=2, keepdims=True), fit.basis.size, axis=2)
    padded = np.pad(sums, [(0, 0), (0, 0), (1, 1)])
    return padded[..., :-1] + padded[..., 1:]


def _rests_on_few_patches(fit: Fit) -> Array:
    """Mark the values most of whose weight is in far fewer patches than the run has."""
    within, cross = _by_value(fit, fit.weight_channel).transpose(1, 0, 2)
    counts = _by_value(fit, "data_pairs" if fit.weight_channel == "data_weight" else "pairs")
    pairs = (counts[:, 0] + counts[:, 1] / 2).sum(axis=0)
    weights = within + cross / 2
    total = np.maximum(weights.sum(axis=0), 1e-300)
    # Equal shares in n patches give 1 / n.
    concentration = ((weights / total) ** 2).sum(axis=0)
    are_few = concentration * min(_FEW_PATCHES, len(weights) / 3) > 1
    one_has_all = (len(weights) > 3) & ((within + cross).max(axis=0) > 0.9 * total)
    marked = (are_few & (pairs >= _FEWEST_PAIRS)) | (one_has_all & (pairs >= _FEWEST_PAIRS / 3))
    return np.tile(marked, len(fit.pairing.outputs))


def diagnose(solution: Solution, patch_size: float) -> list[str]:
    notes = []
    undetermined, samples = np.isnan(solution.value), solution.jackknife_samples
    if undetermined.any():
        notes.append(
            "NaN where there are too few pairs to determine the value: "
            f"{_name(solution, undetermined)}"
        )
    fragile = np.isnan(samples) & ~undetermined
    if fragile.any():
        patches = solution.measurement.patch_labels[fragile.any(axis=1)]
        named = ", ".join(map(str, patches[:_MOST_NAMED]))
        notes.append(
            f"the jackknife error is NaN, since too few pairs are left without patch {named}, "
            f"at {_name(solution, fragile.any(axis=0))}"
        )
    lopsided = np.concatenate(
        [_rests_on_few_patches(fit.along_sep) for fit in solution.measurement.fits]
    )
    if (lopsided := lopsided & ~undetermined).any():
        notes.append(
            f"a few of the {len(samples)} patches hold most of the weight, as around a single "
            f"lens, at {_name(solution, lopsided)}. Jackknife and bootstrap errors there are "
            "erratic and often too small; use the shot noise, which --patches 1 makes the default"
        )
    length = np.count_nonzero(~undetermined & ~np.isin(solution.statistic, parity_odd()))
    if (
        0 < len(samples) <= length + 2
    ):  # from there on, the inverse has a finite mean (Hartlap et al. 2007)
        notes.append(
            f"{len(samples)} patches are too few to invert the jackknife or bootstrap "
            "covariance of "
            f"{length} values; that takes more than {length + 2}. The error bars can still be used"
        )
    if len(samples) and patch_size < solution.edges[-1]:
        width = solution.measurement.intervals.describe(float(f"{patch_size:.2g}"))
        notes.append(
            f"the patches, about {width} across, are "
            "smaller than max_sep, so jackknife and bootstrap errors beyond that scale "
            "are unreliable"
        )
    if solution.measurement.basis.error > _NOTABLE_BASIS_ERROR:
        notes.append(
            f"the custom basis is approximated to {solution.measurement.basis.error:.1g} of its "
            "peak; more intervals improve that"
        )
    return notes
