"""Solving stored sums again, in another basis or range."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.basis import DEGREES, CustomBasis
from ..model.settings import JACKKNIVES
from ..support.errors import check_choice
from .diagnostics import diagnose
from .edges import kept_edges
from .solution import Solution, solve


def resolve(
    old: Solution,
    basis: str | CustomBasis | None,
    min_sep: float | None,
    max_sep: float | None,
    nbins: int | None,
    nodes: Sequence[float] | None,
    jackknife: str | None,
) -> tuple[Solution, list[str]]:
    """Return the new solution, and warnings about it."""
    old.check_not_derived("another basis or range")
    if basis is not None and not isinstance(basis, CustomBasis):
        check_choice("basis", basis, DEGREES)
    jackknife = jackknife or old.measurement.jackknife
    check_choice("jackknife", jackknife, JACKKNIVES)
    kept = kept_edges(old.edges, min_sep, max_sep, nbins, nodes)
    new = solve(replace(old.measurement.regrouped(basis, kept), jackknife=jackknife), {})
    notes, method = diagnose(new, np.inf), old.metadata["method"]
    is_alike = new.basis == old.basis and kept[0] == 0 and kept[-1] == len(old.edges) - 1
    if method != "exact" and not is_alike:
        notes.append(
            f"the tolerance was set for the run's own basis and range; in others the {method}'s "
            "error is larger"
        )
    changes = dict.fromkeys(("min_sep", "max_sep", "nbins"))
    changes |= {"nodes": new.edges.tolist(), "basis": new.basis, "jackknife": jackknife}
    metadata = {key: value for key, value in old.metadata.items() if key != "verification"}
    metadata |= {
        "configuration": metadata["configuration"] | changes,
        "fingerprint": {},
        "warnings": [*metadata["warnings"], *notes],
    }
    return replace(new, metadata=metadata), notes
