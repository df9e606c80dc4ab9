"""Choosing the frame and the units in which the engines see the points."""

import numpy as np

from ..engines.cells.forest import BlockFormat
from ..engines.kernels import blocks, frames
from ..engines.kernels.tables import length_scale
from ..model.intervals import Intervals
from ..parallel.team import Team
from ..support.arrays import Array
from .inputs.survey import Survey
from .loops import largest_sizes


def _rotation(team: Team, survey: Survey) -> Array | None:
    with team.together():
        poles = frames.candidate_poles()
        approach = np.max([frames.closest_approach(each, poles) for each in survey.points], axis=0)
    team.allreduce(approach, "MAX")
    return team.on_root(lambda: frames.rotation_to_clear_poles(approach))


def choose_block_format(team: Team, survey: Survey, intervals: Intervals) -> BlockFormat:
    """Return the format for exact summation, from which other engines derive theirs."""
    on_sphere = intervals.geometry.is_on_sky and intervals.geometry.dimensions == 2
    minds_poles = on_sphere and any(field.spin for field in survey.fields)
    rotation = _rotation(team, survey) if minds_poles else None
    with team.together():
        peaks = np.array([largest_sizes(points) for points in survey.points])
    team.allreduce(peaks, "MAX")
    for row, field in zip(peaks, survey.fields, strict=True):
        if field.has_randoms:  # both columns are weights, and meet in the noise
            row[:] = row.max()
    weight_scales, value_scales = 2.0 ** -np.frexp(peaks)[1].T.astype(float)
    return BlockFormat(
        intervals.geometry,
        blocks.EXACT_LANES,
        single=False,
        rotation=rotation,
        length_scale=length_scale(intervals),
        weight_scales=weight_scales,
        value_scales=value_scales,
    )
