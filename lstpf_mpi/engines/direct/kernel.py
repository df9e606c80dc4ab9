"""The direct kernel: each leaf of an own sheet against the points of another.

For one field of the other sheet at a time, it lists the points that can be in range, and sums them
batch by batch.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from ...compiler.emitted import compile_emitted
from ...compiler.jit import register_lanes
from ...compiler.simd import F32, I32, I64, Emitter, Memory, Value, append_rows
from ..kernels import blocks
from ..kernels.flat_pairs import FlatPairs
from ..kernels.variant import Variant
from ..sheets.charts import LANES, POINT_NUMBERS
from .arguments import (
    BUNCH,
    BUNCH_LIMIT,
    EDGE_COLUMNS,
    FARTHEST,
    LEAF_LIMIT,
    LISTED,
    NEAREST,
    OFFSET,
    SCALE,
    DirectArguments,
)
from .batch import BATCH, Batch
from .box import GONE, SLACK, Box
from .leaf import Leaf, load_bunch
from .moments import needs_u
from .rings import Rings


def _can_reach(nearest: Value, farthest: Value, lower: Value, upper: Value) -> Value:
    return (nearest < upper * (1 + SLACK)) & (farthest >= lower * (1 - SLACK))


def _list_near(leaf: Leaf, box: Box, field: Value, runs: Value, edges: list[Value]) -> Value:
    """List a field's points that can be in range, with bounds on their squared distances."""
    code, arguments, width = leaf.code, leaf.arguments, register_lanes()
    order, x, y = arguments.order, arguments.columns, arguments.columns + arguments.column_pitch
    lists = leaf.lists[NEAREST], leaf.lists[FARTHEST], code.view(leaf.lists[LISTED], I32)
    count = code.variable(I64, 0)
    with box.each_vector(field, runs) as (place, is_in_run):
        nearest, farthest = box.bounds(x.vector(place, width), y.vector(place, width))
        is_near = _can_reach(nearest, farthest, *edges) & is_in_run
        columns = nearest, farthest, order.vector(place, width) * POINT_NUMBERS
        append_rows(lists, count, columns, is_near)
    leaf.end_list(lists[2], count.get())
    return count.get()


def _add_batch(leaf: Leaf, start: Value, count: Value, stop: Value) -> None:
    """Add some listed points to the sums of the intervals before one."""
    code, falls = leaf.code, bool(leaf.variant.tapers)
    batch = Batch(leaf, code.view(leaf.lists[LISTED], I32) + start, count)
    staged = ~(code.constant(I64, -1) << count - 1 << 1)

    def add(interval: Value, falls: bool) -> None:
        bounds = [leaf.lists[n].vector(start, BATCH) for n in (NEAREST, FARTHEST)]
        chosen = _can_reach(bounds[0], bounds[1], leaf.edge(interval), leaf.edge(interval + 1))
        batch.add_interval(leaf.totals(interval, falls), interval, chosen.bits() & staged, falls)

    with code.loop(0, stop - int(falls)) as interval:
        add(interval, falls=False)
    if falls:
        add(stop - 1, falls=True)


def _add_near(leaf: Leaf, box: Box, stop: Value) -> None:
    """Add the intervals before one, pair by pair."""
    code, edges, falls = leaf.code, [leaf.edge(0), leaf.edge(stop)], bool(leaf.variant.tapers)
    runs = box.find_runs(edges[0] * 0.0, edges[1])
    with code.loop(0, leaf.arguments.field_count.where((runs > 0) & (stop > 0), 0)) as field:
        count = _list_near(leaf, box, field, runs, edges)
        with code.loop(0, count, BATCH) as start:
            _add_batch(leaf, start, (count - start).at_most(BATCH), stop)
        with code.when(count > 0):
            with code.loop(0, stop - int(falls)) as interval:
                leaf.deposit(leaf.take(leaf.totals(interval)), field, interval)
            if falls:
                leaf.deposit(leaf.take(leaf.totals(stop - 1, falls)), field, stop - 1, falls)


@contextlib.contextmanager
def _each_member(leaf: Leaf) -> Iterator[Value]:
    """Loop over the rows of a leaf's points, if those are in the other sheet too."""
    code, arguments = leaf.code, leaf.arguments
    with (
        code.loop(0, arguments.is_self * arguments.twin_count) as twin,
        code.loop(0, LANES) as lane,
    ):
        yield leaf.row(twin, lane)


def _scale_members(leaf: Leaf, factor: float) -> None:
    """Within a leaf, pairs are met from both ends, and so each counts half."""
    is_value = leaf.code.lane_numbers(POINT_NUMBERS) < blocks.TOTALS_ROW
    with _each_member(leaf) as row:
        point = leaf.arguments.own_points + row * POINT_NUMBERS
        columns = point.vector(0, POINT_NUMBERS)
        point[0] = (columns * factor).where(is_value, columns)


def _fit_u(arguments: DirectArguments, pairs: FlatPairs) -> None:
    """Make u run from 0 to 1 in each interval, whatever the errors of the rough t."""
    with arguments.code.loop(0, arguments.interval_count) as interval:
        edge = arguments.edges + interval * EDGE_COLUMNS
        low, high = (pairs.t(edge[n].splat(LANES)).lane(0) for n in (0, EDGE_COLUMNS))
        edge[SCALE], edge[OFFSET] = 1.0 / (high - low), low / (low - high)


def _add_leaf(leaf: Leaf, stop: Value) -> None:
    """Add the intervals before one, and take the leaf's points out of the other sheet."""
    arguments, box = leaf.arguments, leaf.box()
    if not needs_u(leaf.variant):
        stop = Rings(leaf, 1, box).add(LEAF_LIMIT, stop)
    _scale_members(leaf, 0.5)
    _add_near(leaf, box, stop)
    _scale_members(leaf, 2.0)
    with _each_member(leaf) as row:
        arguments.columns[arguments.places[row].to(I64)] = leaf.code.constant(F32, GONE)


def _emit(arguments: DirectArguments, variant: Variant, is_mixed: bool) -> None:
    code = arguments.code
    pairs = FlatPairs(variant, code.constant(F32, 1.0))
    _fit_u(arguments, pairs)
    with code.loop(0, arguments.leaf_count, BUNCH) as number:
        load_bunch(arguments, number)
        first, stop = Leaf(arguments, pairs, number, is_mixed), arguments.interval_count
        if not needs_u(variant):
            stop = Rings(first, BUNCH, first.box(BUNCH)).add(BUNCH_LIMIT, stop)
        with code.loop(0, (arguments.leaf_count - number).at_most(BUNCH)) as later:
            _add_leaf(first.later(later), stop)


@functools.cache
def compile_direct(variant: Variant, is_mixed: bool) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _emit(DirectArguments(code, memory), variant, is_mixed)

    return compile_emitted(emit, f"direct {variant!r} {variant.terms} {is_mixed}")
