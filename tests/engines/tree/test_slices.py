"""The slicing kernel against its own approximation, written out pair by pair."""

import numpy as np
from support import assert_close

from lstpf_mpi.engines.cells.forest import BlockFormat, OwnedPoints, grow_forest
from lstpf_mpi.engines.cells.rule import AT_STEPS
from lstpf_mpi.engines.cells.summer import Summer, WalkMethod
from lstpf_mpi.engines.kernels import blocks
from lstpf_mpi.engines.kernels.tables import length_scale, make_tables
from lstpf_mpi.engines.tree.opening import tree_rule
from lstpf_mpi.model.fields import SCALAR, Field
from lstpf_mpi.model.geometry import GEOMETRIES
from lstpf_mpi.model.intervals import Intervals
from lstpf_mpi.model.pairing import Pairing


def test_two_sliced_cells_sum_the_pairs_below_the_step():
    random, size, step = np.random.default_rng(0), 1024, 0.75
    intervals = Intervals(np.array([0.2, step]), GEOMETRIES["plane"], "log", "chord", "")
    assert length_scale(intervals) == 1
    points = np.zeros((2 * size, 6))
    points[:, :2] = random.uniform(-0.03, 0.03, (2 * size, 2)) + np.repeat(
        [[0.6, 0.45], [0, 0]], size, 0
    )
    points[:, 3:5] = random.uniform(0.5, 1, (2 * size, 2))
    field, ones = Field("k", SCALAR), np.ones(1)
    block_format = BlockFormat(intervals.geometry, blocks.TREE_LANES, True, None, 1.0, ones, ones)
    forest = grow_forest([field], [OwnedPoints(points, np.full(2, size))], block_format)
    forest.nodes["size"] = forest.nodes["radius"]
    rule = tree_rule(intervals, 0.2, degree=0, jump=0, spin=0, fullness=ones)
    method = WalkMethod(intervals, block_format, make_tables(intervals, single=True), rule)
    pairing = Pairing(field, field, 0)
    sums = np.zeros((1, 2, 1, pairing.moment_count))
    summer = Summer(
        [field], [pairing], method, (forest, block_format.empty_forest()), np.zeros(2, int)
    )
    summer.add(np.array([[0, 1]]), [sums])

    cells, roots = (points[size:], points[:size]), forest.nodes[forest.starts[:, 0]]
    centres = np.column_stack([roots["x"], roots["y"]])
    distance = np.linalg.norm(centres[1] - centres[0])
    along = (centres[1] - centres[0]) / distance
    thickness = float(rule.limits[1, 1, AT_STEPS]) * rule.slice_thickness
    middles = []
    for cell, centre, radius, sign in zip(cells, centres, roots["radius"], (-1, 1), strict=True):
        x, y = ((cell[:, :2] - centre) @ axis for axis in (along, [-along[1], along[0]]))
        start = -1.5 * radius
        middles.append(
            start + thickness * ((sign * x + y**2 / (2 * distance) - start) // thickness + 0.5)
        )
    # A pair of slices that straddles the step counts by the share of it that is below.
    below = np.clip((step - distance - np.add.outer(*middles)) / thickness + 0.5, 0, 1)
    assert 0.2 < below.mean() < 0.8
    for channel, column in (("weight", 3), ("xi", 4)):
        expected = cells[0][:, column] @ below @ cells[1][:, column]
        assert_close(sums[0, 0, 0, pairing.channels[channel].start], expected, 1e-5)
