"""Estimates with patches dropped or drawn again, one row per sample."""

from collections.abc import Sequence

import numpy as np

from ..support.arrays import Array
from .fit import Fit
from .sums import cross_share


def jackknife_samples(fits: Sequence[Fit], jackknife: str) -> Array:
    patches = len(fits[0].sums.by_patch)
    share = cross_share(jackknife, patches)
    return np.hstack(
        [[fit.values(fit.sums.without(patch, share)) for patch in range(patches)] for fit in fits]
    )


def bootstrap_samples(fits: Sequence[Fit], draws: int, seed: int) -> Array:
    patches = len(fits[0].sums.by_patch)
    multiplicities = np.random.default_rng(seed).multinomial(
        patches, np.full(patches, 1 / patches), draws
    )
    return np.hstack(
        [[fit.values(fit.sums.resampled(each)) for each in multiplicities] for fit in fits]
    )


def scatter(samples: Array, factor: float) -> Array:
    """Return a multiple of the samples' summed scatter about their mean."""
    deviations = samples - samples.mean(axis=0)
    return factor * deviations.T @ deviations
