"""Deriving a statistic from a result, and saying how well its sums serve."""

import numpy as np

from ..estimate.filtering import unresolved_shares
from ..estimate.normal import apply_rows, band_times, dense_rows
from ..model.filters import Derivation
from ..support.arrays import Array
from ..support.errors import InputError
from .derived import DerivedSolution, solve_derived
from .edges import kept_edges
from .solution import Solution

_NOTABLE_ERROR = 0.1  # in shot-noise sigma
_PIXELS_PER_STEP = (
    0.11  # (error / sigma)**2 at a step is this much of a pixel's pairs; see docs/grids.md
)
_TREE_PIXEL = 0.5  # of an interval: about what the tree resolves where it expects no step


def _coarseness_notes(new: DerivedSolution) -> list[str]:
    measurement, derivation = new.measurement, new.derivation
    if derivation.boost:
        return []
    filters, worst = derivation.filters(measurement.intervals), 0.0
    for fit in new.recipe.fits if not derivation.pure_eb else ():
        moments = fit.sums.total.moments[:, fit.pairing.channels[fit.weight_channel]]
        for terms in filters.suited_to(fit.pairing.statistics).values():
            worst = np.maximum(
                worst, np.sqrt(unresolved_shares(fit.basis, moments, terms).sum(axis=1))
            )
    if np.max(worst) <= _NOTABLE_ERROR:
        return filters.notes
    flag = "--" + next(iter(derivation.record())).replace("_", "-")
    note = (
        f"the intervals are too coarse for {np.count_nonzero(worst > _NOTABLE_ERROR)} of the "
        f"filters: finer ones would change the values by up to {np.max(worst):.2g} sigma rms, at "
        f"{filters.label} = {filters.modes[np.argmax(worst)]:.4g}. The covariances, and a theory's "
        f"expectations, allow for that. A run with {flag} chooses its own nodes"
    )
    return [*filters.notes, note]


def _pixel_at(old: Solution, edge: int) -> float:
    """Return how finely, as a separation, the run summed the values at an inner edge."""
    sep, width = old.edges[edge], np.diff(old.edges)[edge]
    bands = old.metadata.get("bands") or [
        {"method": "tree", "from": 0, "to": np.inf, "content": "all"}
    ]
    return float(
        max(
            band.get("pixel", _TREE_PIXEL * width * (band["method"] == "tree"))
            for band in bands
            if band["from"] <= sep <= band["to"] and band["content"] != "weights"
        )
    )


def _tolerance_notes(old: Solution, new: DerivedSolution, kept: Array) -> list[str]:
    """New ends of the range are steps, which the run did not resolve unless it had bins."""
    ends = [
        (end, edge) for end, edge in ((0, kept[0]), (-1, kept[-1])) if 0 < edge < len(old.edges) - 1
    ]
    if old.metadata["method"] == "exact" or old.measurement.basis.jump == 0 or new.derivation.boost:
        return []
    fit, squares = new.recipe.fits[0], np.zeros(1)
    duals = fit.matrix.solve(dense_rows(fit.rows, fit.basis.size).T)
    variances = np.maximum((duals * band_times(fit.matrix.band, duals)).sum(axis=0), 1e-300)
    weights = fit.sums.total.moments[:, fit.pairing.channels[fit.weight_channel].start]
    for end, edge in ends:
        pairs = weights[end] / np.diff(new.edges)[end] * _pixel_at(old, edge)
        at_end = apply_rows(fit.basis.rows(new.edges[[end]]), duals)[0]
        squares = squares + _PIXELS_PER_STEP * pairs * at_end**2 / variances
    error, tolerance = np.sqrt(squares.max()), old.metadata["configuration"]["tolerance"]
    note = (
        f"the tolerance {tolerance:g} was kept for the run's own range. In this one, values "
        f"may err by about {error:.1g} sigma; run again with this range to keep it"
    )
    return [note] * bool(error > tolerance)


def derive(
    old: Solution, derivation: Derivation, min_sep: float | None, max_sep: float | None
) -> tuple[DerivedSolution, list[str]]:
    """Return the new solution, and warnings about it."""
    old.check_not_derived("another statistic")
    if not derivation.record():
        settings = old.metadata["configuration"]
        derivation = Derivation(*map(settings.get, ("cosebis", "band_powers", "aperture_mass")))
    if not derivation.record():
        raise InputError(
            "give one of --cosebis, --band-powers, --aperture-mass, --pure-eb and --boost"
        )
    kept = kept_edges(old.edges, min_sep, max_sep, None, None)
    metadata = {key: value for key, value in old.metadata.items() if key != "verification"}
    metadata |= {"derivation": derivation.record(), "fingerprint": {}}
    new = solve_derived(old.measurement.regrouped(None, kept), metadata)
    notes = _coarseness_notes(new) + _tolerance_notes(old, new, kept)
    if undetermined := np.count_nonzero(np.isnan(new.value)):
        notes.append(
            f"{undetermined} values are NaN, since a part of the range has too few pairs; narrow it"
        )
    new.metadata["warnings"] = notes
    return new, notes
