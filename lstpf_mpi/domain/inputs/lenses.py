"""Getting a survey's lenses and sources ready for Delta Sigma."""

import numpy as np

from ...model.cosmology import MAX_REDSHIFT, Cosmology
from ...model.fields import DEPTH
from ...model.intervals import Intervals
from ...model.lensing import Lensing, radius_per_angle
from ...model.settings import Settings
from ...parallel.team import Team
from ...support.arrays import Array, in_pages
from ...support.errors import InputError
from .survey import Survey
from .tracers import Tracer

_LONGEST_CHORD = 2.0


def _checked(name: str, distribution: Array) -> Array:
    redshift, density = distribution.T
    if redshift[0] < 0 or redshift[-1] > MAX_REDSHIFT or not density.sum() > 0:
        raise InputError(
            f"the n(z) of {name} needs redshifts from 0 to {MAX_REDSHIFT:g}, and a positive sum"
        )
    return distribution


def prepare_lensing(
    team: Team,
    survey: Survey,
    tracers: list[Tracer],
    settings: Settings,
    intervals: Intervals,
    cosmology: Cosmology,
) -> Lensing:
    """Give the sources their depths, and find how far on the sky the lenses reach."""
    has_redshifts = {tracer.name: "redshift" in tracer.data.roles for tracer in tracers}
    distributions, peaks, totals = {}, np.full(2, 1e-9), np.zeros(2)
    with team.together():
        for field, owner, points in zip(
            survey.fields, survey.tracer_names, survey.points, strict=True
        ):
            redshift = points[:, DEPTH]
            if field.is_counts:
                scale = radius_per_angle(cosmology, redshift, is_physical=settings.physical)
                reach = np.minimum(intervals.reach / scale.clip(1e-100), _LONGEST_CHORD)
                peaks = np.maximum(peaks, [redshift.max(initial=0), reach.max(initial=0)])
                totals += len(reach), reach @ reach
            elif has_redshifts[owner]:
                for rows in in_pages(len(points)):
                    points[rows, DEPTH] = 1 / cosmology.distance(redshift[rows]).clip(1e-30)
            else:
                distributions[field.name] = _checked(field.name, survey.nz[field.name])
    highest_redshift, reach = team.allreduce(peaks, "MAX")
    count, squares = team.allreduce(totals)
    return Lensing(
        cosmology,
        settings.physical,
        float(settings.redshift_margin or 0),
        distributions,
        float(highest_redshift),
        float(reach),
        float(np.sqrt(squares / count)),
    )
