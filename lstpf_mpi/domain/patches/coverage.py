"""Checking that randoms follow their data from region to region."""

import numpy as np

from ...model.geometry.flat import SPACE
from ...support.arrays import Array
from .placing import bisect, centroids, nearest

# Fewer regions cannot measure the clustering, and more would single out voids and clusters.
_FEWEST_REGIONS, _USUAL_REGIONS, _MOST_REGIONS = 16, 64, 100
_SIGMAS = 5
# Voids and clusters give a region's density these factors, however even the rest may be.
_EMPTIEST, _FULLEST = 1 / 3, 5
_LEAST_SHARE = 0.01  # of the data or the randoms, for the regions out of line to matter
# Clustering makes all regions vary about twice as much as neighbours do. A trend gives more.
_TREND_VARIANCES = 3.5
_TREND_RMS = 0.3


def regions_of_tiles(patches: Array, middles: Array, counts: Array) -> tuple[Array, str]:
    """Group the tiles by patch, or anew if those are too few or many. Also name the groups."""
    if _FEWEST_REGIONS <= len(np.unique(patches[counts > 0])) <= _MOST_REGIONS:
        return patches, "patches"
    regions = np.zeros(len(patches), int)
    regions[counts > 0] = bisect(middles[counts > 0], counts[counts > 0], _USUAL_REGIONS)
    return regions, "regions"


def find_mismatch(
    regions: Array, noun: str, middles: Array, weights: Array, typical: tuple[float, float]
) -> str | None:
    """Describe how a contrast's data depart from its randoms, if clustering cannot explain it.

    ``weights[data or randoms, tile]`` have equal totals, and ``typical`` is the weight of one
    point of each. Clustering is measured by how much neighbouring regions differ.
    """
    count = regions.max() + 1
    centres = centroids(middles, weights.sum(axis=0), regions, count, SPACE)
    held = np.isfinite(centres[:, 0])
    # In these units, the data's Poisson variance is their number.
    found, expected = (np.bincount(regions, row, count)[held] / typical[0] for row in weights)
    if len(found) < 4:
        return None
    noise = 1 + typical[1] / typical[0]
    neighbour = nearest(centres[held], centres[held], 2)[:, 1]
    logs = np.log((found + 0.5) / (expected + 0.5))
    # Two regions that both lack data, or randoms, say nothing about clustering.
    is_telling = (found + found[neighbour] > 0) & (expected + expected[neighbour] > 0)
    steps = np.abs(logs - logs[neighbour])[is_telling]
    scatter = np.median(steps) / (0.6745 * np.sqrt(2)) if len(steps) else 0.0
    is_out = (
        ((logs < np.log(_EMPTIEST)) | (logs > np.log(_FULLEST)))
        & (np.abs(logs) > _SIGMAS * scatter)
        & (2 * np.abs(np.sqrt(found) - np.sqrt(expected)) > _SIGMAS * np.sqrt(noise))
    )
    if np.maximum(found, expected)[is_out].sum() > _LEAST_SHARE * found.sum():
        kinds = {
            "randoms but no data": found == 0,
            "data but no randoms": expected == 0,
            "far too few data for the randoms": (logs < 0) & (found > 0),
            "far too many data for the randoms": (logs > 0) & (expected > 0),
        }
        counts = {what: np.count_nonzero(marked & is_out) for what, marked in kinds.items()}
        phrases = [f"{n} {'has' if n == 1 else 'have'} {what}" for what, n in counts.items() if n]
        return f"of {len(found)} {noun}, {', and '.join(phrases)}"

    # This contrast is bounded, so that a few regions cannot make a trend.
    contrast = 2 * (found - expected) / (found + expected)
    local = np.mean((contrast - contrast[neighbour]) ** 2) / 2
    poisson = np.mean(2 * noise / (found + expected))
    if (
        len(found) >= _USUAL_REGIONS / 2
        and contrast.var() > _TREND_VARIANCES * max(local, poisson)
        and contrast.var() - local > _TREND_RMS**2
    ):
        low, high = np.percentile((found + 0.5) / (expected + 0.5), [10, 90])
        return (
            f"across the {noun}, the ratio of data to randoms drifts from {low:.2g} to "
            f"{high:.2g} times its mean"
        )
    return None
