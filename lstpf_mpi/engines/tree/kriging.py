"""Halving a set of points: choosing those that stay, and sharing the others out among them.

The shares are those of kriging for a kernel with kinks in random places and
directions, whose generalised covariance is distance**3, and they reproduce
cubic polynomials. Each step of a pivoted factorisation keeps the point whose
loss would cost most: its squared value times the variance of interpolating to it.
"""

import functools
from typing import Any

import numpy as np

from ...compiler import vecmath
from ...compiler.emitted import compile_emitted
from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import F32, F64, I64, Emitter, Memory, Value, Variable, joined, transposed
from ...support.arrays import Array, aligned_zeros
from ..kernels import blocks

# A member of the set has a block's rows, and then its place among the coordinates.
SOURCE = blocks.TOTALS_ROW
MEMBER_COLUMNS = 8

_CUBICS = 1e7  # their variance: so large that they come out as exact as single precision
_RESOLVED = 1e-5  # a smaller variance is rounding, and its point as good as kept
_WEIGHTS_SHARE = 0.15  # of a member's importance, so that A is accurate where values are small
# Rounding, which may vary with the ranks, must not decide between equal costs. So their last bits
# are dropped, after a shift that takes round numbers away from the cut.
_TIE_BITS, _TIE_SHIFT = 28, 0x5A5A5A5


def kept_blocks(axes: int) -> int:
    """A cubic has 10 terms in the plane, but 20 in space."""
    return 4 if axes == 3 else 1


class HalvingArguments(Record):
    members = Pointer(F64)
    coordinates = Pointer(F64)  # a row for each axis
    axis_stride = Integer()
    is_contrast = Integer()
    # The mean over the members of the distance that each was interpolated across, and of its cube.
    gap = Number()
    cubed_gap = Number()
    # Working memory.
    places = Pointer(F64)
    variances = Pointer(F64)
    pivots = Pointer(I64)
    factors = Pointer(F64)
    proxies = Pointer(F64)


def working_memory(axes: int) -> dict[str, Array]:
    kept = kept_blocks(axes) * blocks.TREE_LANES
    shapes = {
        "places": (axes, 2 * kept),
        "variances": (kept,),
        "pivots": (kept,),
        "factors": (kept, 2 * kept),
        "proxies": (kept, MEMBER_COLUMNS),
    }
    return {name: aligned_zeros(shape, np.float64) for name, shape in shapes.items()}


def _importance(columns: list[Value], is_contrast: Value) -> Value:
    def share(*parts: Value) -> Value:
        squares = vecmath.dot(parts, parts)
        return squares * (1.0 / (squares.total() + 1e-300))

    count, weight, _, real, imag = columns[:SOURCE]
    of_values = share(weight.fma(-is_contrast, real), imag * (1.0 - is_contrast))
    return (share(weight) + share(count)).fma(_WEIGHTS_SHARE / 2, of_values * (1 - _WEIGHTS_SHARE))


def _covariance(first: list[Value], second: list[Value]) -> Value:
    steps = [a.to(F32) - b.to(F32) for a, b in zip(first, second, strict=True)]
    square, base = vecmath.dot(steps, steps), vecmath.dot(first, second, 4.0)
    return (base * base).fma(base * (_CUBICS / 64), (square * square.sqrt()).to(F64))


def _emit(arguments: HalvingArguments, axes: int) -> None:
    kept = kept_blocks(axes) * blocks.TREE_LANES
    count = 2 * kept
    code, members, places = arguments.code, arguments.members, arguments.places
    variances, pivots = arguments.variances, arguments.pivots
    factors, proxies = arguments.factors, arguments.proxies

    def member(number: Value | int) -> Value:
        return members.vector(number * MEMBER_COLUMNS, MEMBER_COLUMNS)

    groups = [transposed([member(n + m) for m in range(8)]) for n in range(0, count, 8)]
    columns = [joined(column) for column in zip(*groups, strict=True)]
    importance = _importance(columns, arguments.is_contrast.to(F64))
    coordinates = arguments.coordinates
    sources = columns[SOURCE].to(I64)
    offsets = [(coordinates + arguments.axis_stride * n).gather(sources) for n in range(axes)]
    offsets = [x - x.total() * (1 / count) for x in offsets]
    radius = vecmath.dot(offsets, offsets, 1e-300).reduce(Value.at_least).sqrt()
    offsets = [x * (1.0 / radius) for x in offsets]
    for axis, x in enumerate(offsets):
        places[axis * count] = x

    unexplained = Variable(_covariance(offsets, offsets))
    with code.loop(0, kept) as step:
        cost = (unexplained.get() * importance).where(unexplained.get() > _RESOLVED, 0.0)
        ranks = (cost.reinterpret(I64) + _TIE_SHIFT) & -(1 << _TIE_BITS) | code.lane_numbers(count)
        pivots[step] = pivot = ranks.reduce(Value.at_least) & count - 1
        column = Variable(_covariance(offsets, [places[pivot + n * count] for n in range(axes)]))
        with code.loop(0, step) as earlier:
            factor = factors + earlier * count
            overlap = -(factor[pivot] * variances[earlier])
            column.set(factor.vector(0, count).fma(overlap, column.get()))
        factors[step * count] = column.get()
        variances[step] = variance = factors[step * count + pivot]
        scaled = column.get() * (1.0 / variance).where(variance > _RESOLVED / 2, 0.0)
        factors[step * count] = scaled
        unexplained.set(scaled.fma(-column.get(), unexplained.get()))

    cubes = unexplained.get().intrinsic("fabs")
    arguments.gap = (importance * vecmath.rough_cube_root(cubes)).total() * radius
    arguments.cubed_gap = (importance * cubes).total() * radius * radius * radius

    # From the last pivot back, each takes what the later ones have left of its factor.
    is_source = code.lane_numbers(MEMBER_COLUMNS).equals(SOURCE)
    with code.loop(0, kept) as countdown:
        step = kept - 1 - countdown
        factor, pivot = factors + step * count, pivots[step]
        quarters = (
            vecmath.dot([member(n) for n in part], [factor[n] for n in part])
            for part in (range(start, count, 4) for start in range(4))
        )
        total = sum(quarters, next(quarters)).where(~is_source, 0.0)
        proxies[step * MEMBER_COLUMNS] = member(pivot).where(is_source, total)
        members[pivot * MEMBER_COLUMNS] = member(pivot) - total
    members[0] = proxies.vector(0, MEMBER_COLUMNS, kept)


@functools.cache
def compile_halving(axes: int) -> Any:
    """Compile the function that moves a set's proxies into its first half."""

    def emit(code: Emitter, memory: Memory) -> None:
        _emit(HalvingArguments(code, memory), axes)

    return compile_emitted(emit, f"kriging {axes}")
