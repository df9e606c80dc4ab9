"""Bins far from a leaf, where most points have all their pairs with it in one interval.

Such points are summed a vector at a time, as if paired with the leaf's middle. The phase at each
lane follows from a series in its offset. Of the points `across` an edge, only the pairs below it
are summed. They count for the interval below, and against the one above.
"""

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import F32, I32, I64, Value, Variable, append_rows, reduce_each
from ..kernels import blocks
from ..kernels.tables import TINY
from ..kernels.variant import Column, Columns
from ..sheets.charts import LANES, X, Y
from .across import add_below
from .leaf import Leaf, Sums
from .sorting import SORTED_COLUMNS

# The series errs in a pair's phase by about this, times the squares of the spin and of the
# leaf's radius over the distance.
SERIES_ERROR = 0.08

_Term = tuple[Column, str]  # a source, and what it is multiplied by


def _sum_inside(leaf: Leaf, field: Value, runs: Value, edges: list[Value]) -> tuple[Sums, Value]:
    """Sum the points whose farthest pair lies between two edges. List those across the upper."""
    code, arguments, pairs = leaf.code, leaf.arguments, leaf.pairs
    columns = [arguments.columns + arguments.column_pitch * n for n in range(len(SORTED_COLUMNS))]
    width, count = register_lanes(), code.variable(I64, 0)
    lanes, zero = code.lane_numbers(width).to(I32), code.constant(F32, 0.0).splat(width)
    terms: list[_Term] = [(source, "1") for source, _ in leaf.summed()]
    terms += [(f"{name}{part}", x) for name in pairs.turns for part in (0, 1) for x in "xyr"]
    totals = {term: Variable(zero) for term in terms}
    sides = [half * 2.0 for half in leaf.half_sides]
    lower, upper = (edge - vecmath.dot(leaf.half_sides, leaf.half_sides) for edge in edges)
    with code.loop(0, runs) as run:
        first, stop = leaf.points_of(field, run)
        with code.loop(first, stop, width) as place:
            x, y, *value = (each.vector(place, width) for each in columns)
            dx, dy = leaf.middle[0] - x, leaf.middle[1] - y
            r2 = vecmath.dot((dx, dy), (dx, dy), TINY[True])
            # A pair's square differs from that by at most this, and the leaf's squared radius.
            spread = vecmath.dot([each.intrinsic("fabs") for each in (dx, dy)], sides)
            is_in_run, is_below = lanes < (stop - place).to(I32), r2 + spread < upper
            is_across = is_in_run & ~is_below & (r2 - spread < edges[1])
            append_rows(leaf.lists, count, (dx, dy, *value), is_across)

            is_inside = is_in_run & is_below & (r2 + spread >= lower)
            real, imag = (each.where(is_inside, 0.0) for each in value)
            sources: Columns = {blocks.REAL_ROW: real, blocks.IMAG_ROW: imag}
            sources |= pairs.turned((real, imag), (dx, dy), r2)
            factors = {"1": zero + 1.0, "r": vecmath.reciprocal(r2)}
            factors |= {"x": vecmath.quotient(dx, r2), "y": vecmath.quotient(dy, r2)}
            for (source, factor), total in totals.items():
                total.set(sources[source].fma(factors[factor], total.get()))

    found: dict[_Term, Value] = {}
    for start in range(0, len(terms), width):
        group = [totals[term].get() for term in terms[start : start + width]]
        reduced = reduce_each(group + [zero] * (width - len(group)), lambda a, b: a + b)
        found |= {terms[start + n]: reduced.lane(n).splat(LANES) for n in range(len(group))}
    return _at_lanes(leaf, found), count.get()


def _at_lanes(leaf: Leaf, found: dict[_Term, Value]) -> Sums:
    """Turn the sums for the middle, to first order and by the mean of the second."""
    sums = {(source, 0): found[source, "1"] for source, _ in leaf.summed()}
    x, y = leaf.columns[X] - leaf.middle[0], leaf.columns[Y] - leaf.middle[1]
    for name, spin in leaf.pairs.turns.items():
        for part, sign in ((0, 1.0), (1, -1.0)):
            own, other = f"{name}{part}", f"{name}{1 - part}"
            turn = (y * found[other, "x"] - x * found[other, "y"]) * (sign * spin)
            loss = vecmath.dot((x, y), (x, y)) * found[own, "r"] * (spin**2 / 4)
            sums[own, 0] = sums[own, 0] + turn - loss
    return sums


def first_ring(leaf: Leaf) -> Value:
    """Return the first interval that lies far enough from a leaf, or the number of them all."""
    code, arguments, count = leaf.code, leaf.arguments, leaf.code.variable(I64, 0)
    least = vecmath.dot(leaf.half_sides, leaf.half_sides) * arguments.distant.to(F32)
    least = least.at_least(4 * TINY[True])  # an edge at 0 is a little above it
    with code.repeat_while(
        lambda: (count.get() < arguments.interval_count) & (leaf.edge(count.get()) <= least)
    ):
        count.set(count.get() + 1)
    return count.get()


def add_rings(leaf: Leaf, first: Value) -> None:
    """Add the intervals from one on."""
    code, arguments = leaf.code, leaf.arguments
    stop = arguments.interval_count
    # The first round has an empty interval, and only finds the pairs below the lowest edge.
    with code.loop(first - 1, stop.where(first < stop, -1)) as interval:
        edges = [leaf.edge(interval.at_least(first)), leaf.edge(interval + 1)]
        runs = leaf.find_runs(*edges)
        with code.loop(0, arguments.field_count) as field:
            sums, count = _sum_inside(leaf, field, runs, edges)
            add_below(leaf, leaf.totals(stop), count, edges[1])
            for key, below in leaf.take(leaf.totals(stop)).items():
                earlier = leaf.totals(stop + 1 + field)[key]
                sums[key] = sums[key] + below - earlier.vector(0, LANES)
                earlier[0] = below
            with code.when(interval >= first):
                leaf.deposit(sums, field, interval)
