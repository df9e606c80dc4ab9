"""Choosing coarser or fewer intervals among the stored ones."""

from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError
from ..support.validation import check_integer, check_number, rising_numbers


def _edge_numbers(edges: Array, seps: Array) -> Array:
    """Find some separations among the edges, to the five digits that tables print."""
    following = np.clip(np.searchsorted(edges, seps), 1, len(edges) - 1)
    nearest = following - (seps - edges[following - 1] < edges[following] - seps)
    for sep, edge in zip(seps, edges[nearest], strict=True):
        if not abs(sep - edge) <= 1e-4 * edge:
            raise InputError(
                f"{sep:g} is not an edge of the stored intervals; the nearest is {edge:.6g}"
            )
    return nearest


def kept_edges(
    edges: Array,
    min_sep: float | None,
    max_sep: float | None,
    nbins: int | None,
    nodes: Any,
) -> Array:
    """Return the numbers of the edges that a new range or list of nodes keeps."""
    if nodes is None:
        for name, limit in (("min_sep", min_sep), ("max_sep", max_sep)):
            check_number(name, 0 if limit is None else limit)
        limits = [
            edges[0] if min_sep is None else min_sep,
            edges[-1] if max_sep is None else max_sep,
        ]
        first, last = _edge_numbers(edges, rising_numbers("min_sep and max_sep", limits))
        count = max(last - first, 1)
        check_integer("nbins", count if nbins is None else nbins, 1, count)
        if count % (nbins or count):
            raise InputError(
                f"nbins is {nbins}, which does not divide the {count} stored intervals in the range"
            )
        kept = np.arange(first, last + 1, count // (nbins or count))
    elif (min_sep, max_sep, nbins) == (None, None, None):
        kept = _edge_numbers(edges, rising_numbers("nodes", nodes))
    else:
        raise InputError("give either nodes, or min_sep, max_sep and nbins, not both")
    if len(kept) < 2 or np.any(np.diff(kept) == 0):
        raise InputError("two of the limits or nodes are the same stored edge")
    return kept
