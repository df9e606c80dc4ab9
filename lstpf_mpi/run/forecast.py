"""Predicting a run's time, memory and balance from its plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domain.plan import Plan
from ..engines.choice import choose_engine
from ..engines.texture import Texture
from ..model.fields import POINT_COLUMNS
from ..parallel.crew import crew_size, cut_into_crews
from ..parallel.report import byte_size, duration
from ..support.arrays import Array
from .job import Job

_BASE_MEMORY = 250e6  # Python, the libraries and compiled code
_BYTES_PER_TASK = 64
_LONG_SECONDS = 60.0
_SUGGESTED_TOLERANCE = 0.1


@dataclass(frozen=True)
class Forecast:
    ranks: int
    pairs: float
    seconds: float  # of the pair stage
    balance: float  # the busiest rank's work over the mean
    memory: float  # bytes on the fullest rank
    crew: int  # the most ranks that would share their trees
    memory_in_crews: float
    halo_share: float  # foreign points over own points, at most
    allreduce_bytes: int

    def lines(self) -> list[str]:
        shared = f"; {byte_size(self.memory_in_crews)} where {self.crew} ranks share a Linux host"
        return [
            f"ranks            {self.ranks}",
            f"pairs            {self.pairs:.2g}",
            f"pair stage       {duration(self.seconds)}, at this CPU's speed",
            f"memory per rank  {byte_size(self.memory)} at most" + shared * (self.crew > 1),
            f"balance          the busiest rank has {self.balance:.2f} times the mean work",
            f"halos            at most {self.halo_share:.2f} foreign points for each own point",
            f"Allreduce        {byte_size(self.allreduce_bytes)}",
        ]


def expected_seconds(job: Job, plan: Plan, ranks: int) -> float:
    engine = job.engine
    busiest = plan.loads(engine.costs, ranks).max()
    return float(busiest / engine.measure_speed() + engine.loading_seconds)


def _points_by_crew(plan: Plan, sizes: Array, imports: list[Array]) -> tuple[int, Array]:
    """Return the largest crew on hosts that are large enough, and each rank's share of points."""
    crews, shares = cut_into_crews(list(range(len(imports))), crew_size()), np.zeros(len(imports))
    for crew in crews:
        is_held = np.isin(plan.owners, crew)
        is_held[np.concatenate([imports[rank] for rank in crew])] = True
        shares[crew] = sizes[is_held].sum() / len(crew)
    return len(crews[0]), shares


def forecast(job: Job, plan: Plan, ranks: int) -> Forecast:
    engine, sizes = job.engine, job.tiling.counts.sum(axis=0)
    imports = [np.zeros(0, int)] * ranks
    for rank in np.unique(plan.workers):
        imports[rank] = np.unique(plan.imports(engine, rank)[:, 0])
    own, borrowed = np.bincount(plan.owners, sizes, ranks), [sizes[x].sum() for x in imports]
    lent = sum(np.bincount(plan.owners[tiles], sizes[tiles], ranks) for tiles in imports)

    def memory(in_forests: Array) -> float:
        point_bytes = 8 * POINT_COLUMNS
        while_moving = (2 * point_bytes + 16) * np.maximum(own, own.mean())
        while_growing = (point_bytes + engine.bytes_per_point) * own
        working = engine.working_bytes + engine.working_bytes_per_point * (own + borrowed)
        while_summing = engine.bytes_per_point * in_forests + working
        always = _BASE_MEMORY + 3 * 8 * job.sum_count + _BYTES_PER_TASK * len(engine.tasks)
        return float(always + np.max([while_moving, while_growing, while_summing]))

    alone = own + borrowed + lent * engine.prunes_halos
    crew, in_crews = _points_by_crew(plan, sizes, imports) if engine.works_in_crews else (1, alone)
    loads = plan.loads(engine.costs, ranks)
    return Forecast(
        ranks,
        engine.pairs,
        expected_seconds(job, plan, ranks),
        balance=float(loads.max() / loads.mean()) if loads.any() else 1.0,
        memory=memory(alone),
        crew=crew,
        memory_in_crews=memory(in_crews),
        halo_share=float(sum(borrowed) / own.sum()),
        allreduce_bytes=8 * job.sum_count,
    )


def _describe_band(band: dict[str, Any], units: str) -> str:
    line = f"  {band['from']:.3g} to {band['to']:.3g} {units}".rstrip() + f": {band['method']}"
    line += f" for the {band['content']}" * (band["content"] != "all")
    if "pixel" in band:
        line += f", with pixels of {band['pixel']:g} in {band['panels']} panels"
    return line


def announcement(job: Job, ranks: int, seconds: float) -> str:
    """Say what the pair stage will take and, if that is long, what a tolerance would."""
    engine, tolerance = job.engine, job.settings.tolerance
    lines = [
        f"about {engine.pairs:.2g} pairs, summed {engine.describe()} on {ranks} "
        f"rank{'s' * (ranks > 1)} in about {duration(seconds)}"
    ]
    if len(bands := engine.record()) > 1:
        lines += [_describe_band(band, job.intervals.units) for band in bands]
    if not job.problem.is_plain:
        lines += ["there is no faster way for these separations, so the run is exact"] * bool(
            tolerance
        )
    elif tolerance and engine.is_exact:
        fault = "be sure of a repeating pattern" if job.problem.has_fine_pattern else "be faster"
        lines.append(f"neither tree nor grids would {fault} at tolerance {tolerance:g}")
    elif not tolerance and seconds > _LONG_SECONDS:
        texture = Texture.of_noise(len(job.survey.fields)) if job.tiling.dimensions == 2 else None
        problem = replace(job.problem, tolerance=_SUGGESTED_TOLERANCE, texture=texture)
        faster = choose_engine(replace(problem, earlier_plan=None))
        if not faster.is_exact:
            share = faster.costs.sum() / faster.measure_speed()
            share /= engine.costs.sum() / engine.measure_speed()
            suggestion = f"--tolerance {_SUGGESTED_TOLERANCE}"
            lines.append(f"{suggestion} would take about {duration(seconds * share)}")
    return "\n".join(lines)
