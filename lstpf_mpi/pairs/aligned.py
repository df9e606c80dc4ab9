"""A short kernel for a small, distant cell, seen in one direction and at one distance.

Most of a tree's block pairs lie along the steps of the basis, where cells are
far smaller than an interval. Only the side of the step is then decided pair by
pair; the phases and u are those of the other cell's centre. The pairs touch at
most two slots.
"""

from . import blocks
from .accumulate import Accumulator
from .simd import I64, Memory, Value, Variable
from .tables import EDGE, IS_STEP, T_OFFSET, T_SCALE

_SHARP = 1e7  # the slope, per relative change of r**2, of an edge that is not ramped


def _sums_below_edge(
    accumulator: Accumulator,
    positions: Memory,
    values: Memory,
    rows: list[int],
    slot: Value,
    ramp: Value,
) -> dict[int, Value]:
    """Sum some rows over the other points that lie below a slot's lower edge."""
    stages, lanes = accumulator.stages, accumulator.lanes
    edge = stages.slot(slot, EDGE).to(stages.real)
    is_ramped = (stages.slot(slot, IS_STEP) > 0) & (ramp > 0)
    slope = (edge.sqrt() * ramp.to(stages.real) * 2.0).where(is_ramped, edge * (1 / _SHARP))
    slope = 1.0 / slope

    # The share is 1/2 + slope (edge - r**2), with r**2 expanded about the own block's origin.
    own = stages.own if stages.variant.single else stages.from_origin(stages.own_positions)
    other = stages.from_origin(positions)
    constant = stages.sum_of_squares(own).fma(-slope, 0.5)
    stages.store("other", 3, (edge - stages.sum_of_squares(other)) * slope)
    for axis, row in enumerate(other):
        stages.store("other", axis, row * (slope * 2.0))
    terms = stages.planes["other"]
    sums = {row: Variable(accumulator.zero) for row in rows}
    parts = 8
    with stages.code.loop(0, lanes, parts) as point:
        share = terms.scalars(point + 3 * lanes, parts) + constant
        for axis, row in enumerate(own):
            share = row.fma(terms.scalars(point + axis * lanes, parts), share)
        share = share.at_least(0.0).at_most(1.0)
        for part in range(parts):
            for number, total in sums.items():
                total.set(
                    share.part(part).fma(values[point + (number * lanes + part)], total.get())
                )
    return {row: total.get() for row, total in sums.items()}


def add_aligned(
    accumulator: Accumulator,
    positions: Memory,
    values: Memory,
    centre: Memory,
    zone: Memory,
    slots: tuple[Value, Value],
    ramp: Value,
) -> None:
    stages, code, variant = accumulator.stages, accumulator.code, accumulator.variant
    low, high = slots
    rows = [row for row in variant.sources if isinstance(row, int)]
    rows += [blocks.REAL, blocks.IMAG] if variant.products else []

    r2, turn = stages.towards(centre)
    lowest_terms = zone + zone[1].to(I64)
    x = r2.fma(zone[0], -1.0)
    t = x.fma(lowest_terms[0], lowest_terms[1]).fma(x, lowest_terms[2])

    def deposit(slot: Value, sums: dict[int, Value]) -> None:
        line = (stages.slot(slot, column).to(stages.real) for column in (T_SCALE, T_OFFSET))
        powers = [t.fma(*line).at_least(0.0).at_most(1.0)]
        while len(powers) < max(variant.sources.values()) - 1:
            powers.append(powers[0] * powers[-1])
        sources = turn((sums[blocks.REAL], sums[blocks.IMAG])) if variant.products else {}
        sources.update(sums.items())
        target = accumulator.open(slot)
        for (name, power), place in accumulator.places.items():
            stored, source = target.vector(place, stages.lanes), sources[name]
            target[place] = source.fma(powers[power - 1], stored) if power else source + stored

    totals = {row: values[blocks.TOTALS * stages.lanes + row].splat(stages.lanes) for row in rows}
    with code.either(low < high) as (split, whole):
        with split:
            below = _sums_below_edge(accumulator, positions, values, rows, high, ramp)
            with code.when(low > 0):
                deposit(low, below)
            with code.when(high <= accumulator.intervals):
                deposit(high, {row: totals[row] - below[row] for row in rows})
        with whole:
            deposit(low, totals)
