"""All that is kept of the pairs. Any estimate or covariance can be made from it again."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..estimate.fit import Fit
from ..estimate.quadrature import pair_quadrature
from ..estimate.shot import NoiseCorrelations, shot_variance
from ..estimate.slabs import SlabFit, make_fit
from ..estimate.sums import Sums
from ..model.basis import Basis, CustomBasis, make_basis
from ..model.intervals import Intervals
from ..support.arrays import Array
from ..support.errors import InputError


@dataclass(frozen=True, eq=False)
class Measurement:
    basis: Basis
    sums: list[Sums]
    jackknife: str
    patch_labels: Array
    patch_centres: Array
    footprint: Array  # a sample of rows of (x, y, z, patch), for maps
    nz: dict[str, Array]
    noise_correlations: NoiseCorrelations = field(default_factory=dict)

    @property
    def intervals(self) -> Intervals:
        return self.basis.intervals

    @cached_property
    def fits(self) -> list[Fit]:
        return [make_fit(sums, self.basis) for sums in self.sums]

    @property
    def has_pairs(self) -> bool:
        return any(sums.total.moments[:, 0].max() > 0.5 for sums in self.sums)

    def labels(self) -> dict[str, Array]:
        """Return the columns that say what each value is."""
        blocks = [
            (sums.pairing.first.name, sums.pairing.second.name, statistic)
            for sums in self.sums
            for statistic in sums.pairing.outputs
        ]
        first, second, statistic = (
            np.repeat(column, self.basis.size) for column in zip(*blocks, strict=True)
        )
        return {
            "tracer1": first,
            "tracer2": second,
            "statistic": statistic,
            "sep": np.tile(self.basis.sep, len(blocks)),
        }

    def binned(self) -> dict[str, Array]:
        """Return the standard estimate (Tessore 2018, eq. 1) and its pairs, as columns."""
        bins = replace(self, basis=make_basis("bin", self.intervals))
        parts = []
        for fit in bins.fits:
            channels, moments = fit.pairing.channels, fit.sums.total.moments
            weight = moments[:, channels[fit.weight_channel]]
            u, weights = pair_quadrature(self.intervals, weight)
            sep = self.intervals.sep_within(u)
            weights = weights / np.where(weight[:, :1] > 0, weight[:, :1], np.nan)
            per_bin = {
                "mean_sep": (weights * sep).sum(axis=1),
                "log_mean_sep": np.exp((weights * np.log(sep)).sum(axis=1)),
                "weight": weight[:, 0],
                "npairs": moments[:, channels.get("data_pairs", channels["pairs"]).start],
            }
            repeated = {
                name: np.tile(column, len(fit.pairing.outputs)) for name, column in per_bin.items()
            }
            shot_error = np.sqrt(shot_variance(self.noise_correlations, fit))
            parts.append({"value": fit.values(), "shot_error": shot_error, **repeated})
        return bins.labels() | {
            name: np.concatenate([part[name] for part in parts]) for name in parts[0]
        }

    def by_slab(self) -> dict[str, Array]:
        """Return the binned estimate in each slab, as columns."""
        slabs, bins = self.sums[0].pairing.slabs, make_basis("bin", self.intervals)
        if not slabs:
            raise InputError("only a run with --pi-max or --multipoles has slabs")
        middles, parts = (slabs.edges[:-1] + slabs.edges[1:]) / 2, []
        for sums in self.sums:
            fit, pairing = SlabFit(sums, bins), sums.pairing
            counts = "data_pairs" if pairing.has_randoms else "pairs"
            weight = pairing.statistics[0] if pairing.is_clustering else fit.weight_channel
            shape = len(pairing.statistics), slabs.count * bins.size
            columns: dict[str, ArrayLike] = {
                "tracer1": pairing.first.name,
                "tracer2": pairing.second.name,
                "statistic": np.array(pairing.statistics)[:, None],
                "sep": np.tile(bins.sep, slabs.count),
                slabs.coordinate: np.repeat(middles, bins.size),
                "value": fit.values().reshape(shape),
                "shot_error": np.sqrt(shot_variance(self.noise_correlations, fit)).reshape(shape),
                "weight": fit.channel(sums.total, weight)[:, 0],
                "npairs": fit.channel(sums.total, counts)[:, 0],
            }
            parts.append({name: np.broadcast_to(x, shape).ravel() for name, x in columns.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def regrouped(self, basis: str | CustomBasis | None, kept: Array) -> Measurement:
        """Return the measurement in another basis, on the intervals between some of the edges."""
        intervals = replace(self.intervals, edges=self.intervals.edges[kept])
        is_same = len(kept) == len(self.intervals.edges)
        if basis is None and self.basis.name == "custom":
            if not is_same:
                raise InputError("to change the intervals of a custom basis, pass the basis again")
            return self
        new = make_basis(basis or self.basis.name, intervals)
        if new.degree > (degree := self.sums[0].pairing.degree):
            raise InputError(
                f"the {new.name} basis has degree {new.degree}, but the stored sums reach "
                "only degree "
                f"{degree}; run again with --basis {'cubic' if new.degree > 1 else 'linear'}"
            )
        t = self.intervals.t(self.intervals.edges)
        return replace(
            self,
            basis=new,
            sums=self.sums if is_same else [sums.merged(t, kept) for sums in self.sums],
        )
