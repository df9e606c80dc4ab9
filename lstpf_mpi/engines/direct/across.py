"""The points of a ring that lie across its upper edge from a leaf.

Each pair is put on its own side of the edge. Its phase comes from the same series as in `rings`, so
that a point's phase is worked out once, and not for every lane.
"""

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import Value, Variable
from ..kernels import blocks
from ..kernels.variant import Column, Columns
from ..sheets.charts import LANES, X, Y
from .batch import BATCH
from .leaf import Leaf, Totals


def _stage(leaf: Leaf, start: Value, count: Value, edge: Value) -> dict[Column, int]:
    """Work out what the lanes need of some listed points, and return where each column begins."""
    code, width, staged = leaf.code, register_lanes(), leaf.arguments.staged
    with code.loop(0, count, width) as place:
        dx, dy, real, imag = (each.vector(start + place, width) for each in leaf.lists)
        r2 = vecmath.dot((dx, dy), (dx, dy))
        columns: Columns = {blocks.REAL_ROW: real, blocks.IMAG_ROW: imag, "x": dx, "y": dy}
        columns |= leaf.pairs.turned((real, imag), (dx, dy), r2) | {"room": (edge - r2) * 0.5}
        for name, spin in leaf.pairs.turns.items():
            rate = vecmath.reciprocal(r2) * spin
            columns |= {
                f"{name}x": dx * rate,
                f"{name}y": dy * rate,
                f"{name}r": rate * (-spin / 2),
            }
        places = {name: n * BATCH for n, name in enumerate(columns)}
        for key, column in columns.items():
            staged[place + places[key]] = column
    return places


def add_below(leaf: Leaf, totals: Totals, count: Value, edge: Value) -> None:
    """Add some points' pairs below a squared distance.

    The leaf's four lists hold the offsets from those points to its middle, and their values.
    """
    code, arguments, lanes = leaf.code, leaf.arguments, register_lanes()
    with code.loop(0, count, BATCH) as start:
        size = (count - start).at_most(BATCH)
        places = _stage(leaf, start, size, edge)
        with code.loop(0, LANES, lanes) as lane:
            x, y = (
                arguments.twin_columns.vector(lane + column * LANES, lanes) - middle
                for column, middle in zip((X, Y), leaf.middle, strict=True)
            )
            half_square = vecmath.dot((x, y), (x, y)) * 0.5
            sums = {key: Variable(x.filled_with(0.0)) for key in totals}
            with code.loop(0, size) as number:
                point = {
                    name: (arguments.staged + number)[place].splat(lanes)
                    for name, place in places.items()
                }
                is_below = x.fma(point["x"], y.fma(point["y"], half_square)) < point["room"]
                for name in leaf.pairs.turns:
                    sine = y.fma(point[f"{name}x"], -(x * point[f"{name}y"]))
                    cosine = half_square.fma(point[f"{name}r"], 1.0)
                    point[f"{name}0"], point[f"{name}1"] = vecmath.times_conjugate(
                        (point[f"{name}0"], point[f"{name}1"]), (cosine, sine)
                    )
                for (source, _), total in sums.items():
                    total.set(total.get() + point[source].where(is_below, 0.0))
            for key, total in sums.items():
                totals[key][lane] = totals[key].vector(lane, lanes) + total.get()
    arguments.passes = arguments.passes + count
