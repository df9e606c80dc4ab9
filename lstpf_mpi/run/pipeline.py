"""A run from catalogues to result. Every rank goes through it in step."""

from __future__ import annotations

import signal
from dataclasses import replace

import numpy as np

from ..catalog.rows import ReadOptions
from ..domain.box.randoms import AnalyticRandoms
from ..domain.decomposition import decompose
from ..domain.exchange import redistribute
from ..domain.inputs.lenses import prepare_lensing
from ..domain.inputs.request import Request, find_tracers
from ..domain.inputs.space import choose_cosmology, make_intervals
from ..domain.inputs.survey import read_survey
from ..domain.inputs.tracers import Tracer, clustering_warnings, make_pairings
from ..domain.patches.sub_boxes import choose_sub_boxes
from ..domain.plan import Plan, make_plan
from ..domain.scales import choose_block_format
from ..domain.shared_objects import measure_noise_correlations
from ..domain.texture import measure_texture
from ..domain.twins import find_twins
from ..engines.base import Problem, pair_reach
from ..engines.choice import choose_engine
from ..estimate.filtering import intervals_for
from ..model.basis import Basis, make_basis
from ..model.settings import Settings
from ..parallel import stopping
from ..parallel.report import Reporter
from ..parallel.team import Team
from ..results.diagnostics import diagnose
from ..results.file import write
from ..results.measurement import Measurement
from ..results.solution import Solution, jackknife_parts, solve
from ..support.arrays import Array
from ..support.errors import RunError
from .forecast import Forecast, announcement, expected_seconds, forecast
from .job import Job, check_size
from .outputs import check_outputs, clean_up, earlier_plan, finished_earlier
from .pair_stage import earlier_progress, make_worker, rescue, sum_pairs
from .summation import split_sums
from .verification import verify

_OTHER_FORMATS = (".txt", ".dat", ".csv", ".out", ".fits", ".sacc", ".npz", ".npy", ".parquet")


def _make_basis(tracers: list[Tracer], settings: Settings) -> Basis:
    intervals = make_intervals(tracers, settings)
    if settings.derivation.record():
        filters = settings.derivation.filters(intervals)  # refused now, rather than after the run
        intervals = intervals_for(intervals, filters) if settings.chooses_nodes else intervals
    return make_basis(settings.basis, intervals)


def prepare(
    team: Team, tracers: list[Tracer], settings: Settings, report: Reporter, plan: str | None = None
) -> tuple[Job, list[Array]]:
    """Read the own rows, and assign them to patches and tiles."""
    basis = team.on_root(lambda: _make_basis(tracers, settings))
    intervals, lensing, randoms, sub_boxes = basis.intervals, None, None, None
    if tracers[0].has_analytic_randoms:
        sub_boxes = choose_sub_boxes(settings, intervals.geometry.period)
    with report.timed("read"):
        cosmology = team.on_root(lambda: choose_cosmology(settings))
        options = ReadOptions(settings.strict, settings.needs_patch_column and not sub_boxes)
        options = replace(options, cosmology=cosmology, is_lensing=settings.delta_sigma)
        survey = read_survey(team, tracers, intervals, options, report)
        if settings.delta_sigma and cosmology:
            lensing = prepare_lensing(team, survey, tracers, settings, intervals, cosmology)
    pairings = make_pairings(survey.fields, survey.tracer_names, settings, basis.degree)
    for warning in clustering_warnings(tracers, pairings):
        report.warn(warning)
    check_size(pairings, settings.patches or 1, len(intervals))
    with report.timed("patches"):
        reach = pair_reach(intervals, settings.slabs, lensing)
        tiling, tiles = decompose(team, survey, settings, intervals, reach, sub_boxes, report)
        check_size(pairings, len(tiling.patch_labels), len(intervals))
        if sub_boxes:
            randoms = AnalyticRandoms(team, survey, pairings, intervals, sub_boxes)
    with report.timed("plan"):
        block_format = choose_block_format(team, survey, intervals)
        twins = find_twins(team, survey, tiles)
        problem = Problem(
            survey.fields, pairings, basis, settings.tolerance, tiling, block_format, twins
        )
        problem = replace(problem, earlier_plan=plan, lensing=lensing)
        if settings.tolerance and intervals.geometry.dimensions == 2 and problem.is_plain:
            problem = replace(problem, texture=measure_texture(team, survey, tiling, intervals))
        engine = team.on_root(lambda: choose_engine(problem))
    if problem.has_fine_pattern and not engine.is_exact:
        report.warn(
            "the values have a fine repeating pattern. The run resolves it more finely than noise, "
            "but may still err by a few times the tolerance; --verify measures the error, and "
            "without --tolerance there is none"
        )
    return Job(settings, survey, problem, engine, cosmology, randoms), tiles


def dry_run(team: Team, request: Request, ranks: int, report: Reporter) -> Forecast:
    """Check the inputs, and predict a run on some number of ranks."""
    tracers, (_, settings, storage) = find_tracers(team, request), request
    team.on_root(lambda: check_outputs(storage, tracers, settings))
    job, _ = prepare(team, tracers, settings, report)

    def predict() -> Forecast:
        expected = forecast(job, make_plan(job.tiling, job.engine, ranks), ranks)
        report.info(announcement(job, ranks, expected.seconds))
        return expected

    return team.on_root(predict)


def _share_solving(
    team: Team, measurement: Measurement, with_bins: bool
) -> tuple[list[Array], dict[str, Array]]:
    """Let each rank solve some pairings. Return on rank 0 their jackknife samples and bins."""
    start, stop = (len(measurement.sums) * n // team.size for n in (team.rank, team.rank + 1))
    own, found = replace(measurement, sums=measurement.sums[start:stop]), None
    with team.together():
        if own.sums and measurement.has_pairs:
            found = jackknife_parts(own), own.binned() if with_bins else {}
    shares = [share for share in team.gather(found) if share]
    names = shares[0][1] if shares else ()
    binned = {name: np.concatenate([columns[name] for _, columns in shares]) for name in names}
    return [part for parts, _ in shares for part in parts], binned


def run(team: Team, request: Request, report: Reporter) -> Solution:
    tracers, (_, settings, storage) = find_tracers(team, request), request
    team.on_root(lambda: check_outputs(storage, tracers, settings))
    if storage.output_path and storage.output_path.suffix.lower() in _OTHER_FORMATS:
        report.warn(
            f"{storage.output_path} will be an HDF5 file, whatever its name; export makes tables, "
            "SACC and FITS from it"
        )
    with stopping.on_signals(
        *((signal.SIGTERM, signal.SIGUSR1) if storage.checkpoint_path else ())
    ):
        stored_plan = team.on_root(lambda: earlier_plan(storage))
        job, tiles = prepare(team, tracers, settings, report, stored_plan)
        if solution := team.on_root(lambda: finished_earlier(storage, job, report)):
            return solution
        progress = earlier_progress(team, job, storage, report)

        def plan_the_rest() -> tuple[Plan, float | None]:
            plan, seconds = make_plan(job.tiling, job.engine, team.size, progress.done), None
            if report.stream is not None:
                seconds = expected_seconds(job, plan, team.size)
                report.info(announcement(job, team.size, seconds))
            return plan, seconds

        with report.timed("plan"):
            plan, seconds = team.on_root(plan_the_rest)
        with report.timed("redistribute"):
            owned = redistribute(team, job.survey, tiles, job.tiling, plan)
            correlations = measure_noise_correlations(
                team, job.survey, owned, job.tiling, job.intervals
            )
        verifying = bool(settings.verify) and not job.engine.is_exact
        worker = make_worker(
            team, job, job.engine, owned, plan, progress.sums, report, keep_points=verifying
        )
        metadata = job.metadata() | {
            "ranks": sum_pairs(team, job, worker, progress, storage, report),
            "expected_pair_seconds": seconds,
        }
        del worker
        for warning in job.engine.review(split_sums(progress.sums, job.shapes)):
            report.warn(warning)

        measurement = replace(job.measurement(progress.sums), noise_correlations=correlations)

        def conclude(parts: list[Array], binned: dict[str, Array]) -> Solution:
            with report.timed("solve"):
                if not measurement.has_pairs:
                    raise job.no_pairs_error()
                solution = solve(measurement, {}, parts)
                for warning in diagnose(solution, job.patch_size()):
                    report.warn(warning)
            solution = solution.with_metadata(
                metadata | {"timings": report.timings, "warnings": report.warnings}
            )
            if storage.output_path:
                write(solution, storage.output_path, storage.overwrite, binned)
            clean_up(storage)
            return replace(
                solution, measurement=replace(measurement, sums=[])
            )  # all ranks have those

        try:
            if verifying:
                with report.timed("verify"):
                    metadata["verification"] = verify(
                        team, job, owned, plan.owners, progress.sums, report
                    )
            with report.timed("solve"):
                parts, binned = _share_solving(team, measurement, bool(storage.output_path))
            solution = team.on_root(lambda: conclude(parts, binned))
            return replace(
                solution, measurement=replace(solution.measurement, sums=measurement.sums)
            )
        except RunError as error:
            if (path := storage.checkpoint_path) is None:
                raise
            failure = error
        raise type(failure)(
            team.on_root(lambda: str(rescue(job, progress, path, failure)))
        ) from failure
