"""The box about some own points, and which points of the other sheet lie at a distance from it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence

from ...compiler import vecmath
from ...compiler.jit import register_lanes
from ...compiler.simd import F64, I32, I64, Value
from ..kernels.tables import TINY
from .arguments import PLACE, REST, DirectArguments

SLACK = 1e-4  # on bounds, for rounding
GONE = 1e15  # the x of a point that has met all its partners


def squared_distance(offset: vecmath.Complex) -> Value:
    return vecmath.dot(offset, offset, TINY[True])


class Box:
    def __init__(
        self, arguments: DirectArguments, x: Sequence[Value], y: Sequence[Value], first_leaf: Value
    ) -> None:
        """Enclose the lanes of some vectors."""
        self.code, self.arguments = arguments.code, arguments
        ends = [
            [functools.reduce(f, vectors).reduce(f) for f in (Value.at_most, Value.at_least)]
            for vectors in (x, y)
        ]
        self.middle = [(low + high) * 0.5 for low, high in ends]
        self.half_sides = [
            (high - at).at_least(at - low)
            for (low, high), at in zip(ends, self.middle, strict=True)
        ]
        self.squared_radius = vecmath.dot(self.half_sides, self.half_sides)
        self.floor = arguments.floors[first_leaf].where(arguments.is_self > 0, -GONE)

    def offsets(self, position: Sequence[Value]) -> list[Value]:
        return [each - at for each, at in zip(position, self.middle, strict=True)]

    def bounds(self, x: Value, y: Value) -> tuple[Value, Value]:
        """Return the least and the most that some points' squared distances can be."""
        offsets = self.offsets((x, y))
        sides = [
            (x.intrinsic("fabs"), half) for x, half in zip(offsets, self.half_sides, strict=True)
        ]
        near, far = [(x - half).at_least(0.0) for x, half in sides], [x + half for x, half in sides]
        return vecmath.dot(near, near), vecmath.dot(far, far)

    def find_runs(self, hole: Value, upper: Value) -> Value:
        """List and count the runs of bins that can lie within a squared distance of the box.

        Those within a squared distance ``hole`` of its middle are left out.
        """
        code, arguments = self.code, self.arguments
        inner, outer = hole.to(F64) * (1 - 2 * SLACK), upper.to(F64) * (1 + 2 * SLACK)
        x, y = self.middle[0].to(F64) - arguments.left, self.middle[1].to(F64) - arguments.bottom
        half_width, half_height = (each.to(F64) for each in self.half_sides)
        height, per_width, reach = arguments.height, 1.0 / arguments.width, outer.sqrt()

        def at(place: Value, count: Value) -> Value:
            return place.at_least(0.0).at_most(count.to(F64)).to(I64)

        lowest = (y - half_height - reach).at_least(self.floor.to(F64) - arguments.bottom)
        first = at(lowest / height - SLACK, arguments.strips)
        stop = at((y + half_height + reach) / height + (1 + SLACK), arguments.strips)
        count = code.variable(I64, 0)
        with code.loop(first, stop) as strip:
            apart = (strip.to(F64).fma(height, height * 0.5) - y).intrinsic("fabs")
            near, far = (apart - height.fma(0.5, half_height)).at_least(0.0), height.fma(0.5, apart)
            wide = (outer - near * near).at_least(0.0).sqrt() + half_width
            gap = (inner - far * far).at_least(0.0).sqrt()
            ends = [
                at((x + offset).fma(per_width, rounding), arguments.bins)
                for offset, rounding in ((-wide, 0.0), (-gap, 1.0), (gap, 0.0), (wide, 1.0))
            ]
            has_hole = ends[1] < ends[2]
            runs = (
                (ends[0], ends[1].where(has_hole, ends[3])),
                (ends[2].where(has_hole, ends[3]), ends[3]),
            )
            for start, end in runs:
                run, base = arguments.runs + count.get() * 2, strip * arguments.bins
                run[0], run[1] = base + start, base + end
                count.set((count.get() + 1).where(start < end, count.get()))
        return count.get()

    @contextlib.contextmanager
    def each_vector(self, field: Value, runs: Value) -> Iterator[tuple[Value, Value]]:
        """Loop over a field's points in some runs. Yield a vector's place, and its valid lanes.

        The vectors are listed first, since the CPU cannot foresee where many short loops end.
        """
        code, arguments, width = self.code, self.arguments, register_lanes()
        starts = arguments.starts + field * arguments.strips * arguments.bins
        places, rests = (
            code.view(arguments.lists + arguments.list_length * n, I32) for n in (PLACE, REST)
        )
        count, lanes = code.variable(I64, 0), code.lane_numbers(width).to(I32)
        with code.loop(0, runs) as run:
            first, stop = (starts[arguments.runs[run * 2 + side]] for side in (0, 1))
            vectors = ((stop - first).to(I64) + (width - 1)) >> width.bit_length() - 1
            with code.loop(0, vectors.at_least(1), width) as done:
                listed = (lanes + done.to(I32)) * width + first
                places[count.get() + done], rests[count.get() + done] = listed, stop - listed
            count.set(count.get() + vectors)
        with code.loop(0, count.get()) as number:
            yield places[number].to(I64), lanes < rests[number]
