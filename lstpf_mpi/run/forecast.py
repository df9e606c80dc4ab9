"""Predicting a run's pairs, time, memory and balance from its plan."""

from dataclasses import dataclass

import numpy as np

from ..domain.plan import Plan
from ..engines.cells.summer import measure_rate
from ..engines.choice import SUGGESTED_TOLERANCE, choose_strategy
from ..engines.kernels import blocks
from ..model.fields import POINT_COLUMNS
from ..parallel.report import byte_size, duration
from .job import Job

_BASE_MEMORY = 250e6  # Python, the libraries and compiled code
_LONG_SECONDS = 60.0
_TREE_OVER_EXACT = 0.8  # the time of one evaluation


@dataclass(frozen=True)
class Forecast:
    ranks: int
    pairs: float
    seconds: float  # of the pair stage
    balance: float  # the busiest rank's work over the mean
    memory: float  # bytes on the fullest rank
    halo_share: float  # foreign points over own points, at most
    allreduce_bytes: int

    def lines(self) -> list[str]:
        return [
            f"ranks            {self.ranks}",
            f"pairs            {self.pairs:.2g}",
            f"pair stage       {duration(self.seconds)}, at this CPU's speed",
            f"memory per rank  {byte_size(self.memory)} at most",
            f"balance          the busiest rank has {self.balance:.2f} times the mean work",
            f"halos            at most {self.halo_share:.2f} foreign points for each own point",
            f"Allreduce        {byte_size(self.allreduce_bytes)}",
        ]


def forecast(job: Job, plan: Plan, ranks: int) -> Forecast:
    style, is_tree = job.method.style, job.strategy.rule is not None
    rate = measure_rate(job.survey.fields, job.pairings, job.intervals, job.method)
    loads = plan.loads(ranks)
    sizes = job.tiling.counts.sum(axis=0)
    own = np.bincount(plan.owners, sizes, ranks)
    imports = plan.imports().astype(np.int64)
    rank, tile = np.divmod(np.unique(imports[:, 0] * len(sizes) + imports[:, 1]), len(sizes))
    halo, lent = (
        np.bincount(rank, sizes[tile], ranks),
        np.bincount(plan.owners[tile], sizes[tile], ranks),
    )

    in_blocks = 24 + blocks.VALUE_ROWS * (4 if style.single else 8)
    tree_bytes = in_blocks * (2 if is_tree else 1) + 2 * blocks.NODE.itemsize / style.lanes
    point_bytes = 8 * POINT_COLUMNS
    stages = [
        (2 * point_bytes + 16) * np.maximum(own, own.mean()),
        (point_bytes + tree_bytes) * own,
        tree_bytes * (own + halo + lent),
    ]
    memory = _BASE_MEMORY + np.max(stages) + 3 * 8 * job.sum_count + 64 * len(plan.tile_pairs)
    balance = float(loads.max() / loads.mean()) if loads.any() else 1.0
    share = float(halo.sum() / own.sum())
    return Forecast(
        ranks,
        job.strategy.pairs,
        float(loads.max() / rate),
        balance,
        float(memory),
        share,
        8 * job.sum_count,
    )


def announcement(job: Job, expected: Forecast) -> list[str]:
    """Say what the pair stage will take and, if that is long, what the tree would."""
    tolerance = job.settings.tolerance
    how = "exactly" if job.strategy.rule is None else f"by the tree, to {tolerance:g} sigma"
    lines = [
        f"about {expected.pairs:.2g} pairs, summed {how} on {expected.ranks} "
        f"rank{'s' * (expected.ranks > 1)} "
        f"in about {duration(expected.seconds)}"
    ]
    if tolerance and job.strategy.rule is None:
        lines.append(f"the tree would not be faster at tolerance {tolerance:g}")
    elif not tolerance and expected.seconds > _LONG_SECONDS:
        tree = choose_strategy(
            job.tiling, job.survey.fields, job.pairings, job.basis, SUGGESTED_TOLERANCE
        )
        if tree.rule is not None:
            seconds = (
                expected.seconds * _TREE_OVER_EXACT * tree.costs.sum() / job.strategy.costs.sum()
            )
            lines.append(f"--tolerance {SUGGESTED_TOLERANCE} would take about {duration(seconds)}")
    return lines
