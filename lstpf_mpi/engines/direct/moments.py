"""A row of the direct kernel's sums: what it holds, and adding a leaf's lanes to it."""

from ...compiler.jit import register_lanes
from ...compiler.simd import F64, I64, Memory, Value, interleaved, reduce_each
from ...model.band import Tapers
from ...model.pairing import Pairing
from ..kernels.variant import Variant


def moments_of(pairing: Pairing, values_only: bool, tapers: Tapers = ()) -> list[tuple[str, int]]:
    """Return the channel and power of each number in a row of sums.

    The lowest powers come first, since those are all that an interval with tapers has.
    """
    channels = pairing.value_channels if values_only else pairing.powers
    powers = len(tapers) or max(pairing.powers.values())
    return [(name, n) for n in range(powers) for name in channels if n < pairing.powers[name]]


def needs_u(variant: Variant) -> bool:
    return any(power for _, power in moments_of(variant.pairing, variant.values_only))


def row_length(variant: Variant) -> int:
    count = len(moments_of(variant.pairing, variant.values_only))
    return -(-count // 8) * 8 if count > 4 else 4


def _padded(moments: list[Value], width: int) -> list[Value]:
    return moments + [moments[0].filled_with(0.0)] * (-len(moments) % width)


def add_all_lanes(moments: list[Value], target: Memory) -> None:
    width = 8 if len(moments) > 4 else 4
    parts = [moment.split(width) for moment in _padded(moments, width)]
    for n in range(0, len(parts), width):
        totals = reduce_each(
            [sum(rest, first) for first, *rest in parts[n : n + width]], Value.__add__
        )
        target[n] = target.vector(n, width) + totals.to(F64)


def add_by_lane(moments: list[Value], target: Memory, places: Memory) -> None:
    """Add each lane to a row of its own, so many places after the target."""
    width = register_lanes() // 2 if len(moments) > 4 else 4  # a register of double precision
    moments = _padded(moments, width)
    parts = [interleaved(moments[n : n + width]) for n in range(0, len(moments), width)]
    for lane, rows in enumerate(zip(*parts, strict=True)):
        place = target + places[lane].to(I64)
        for n, row in enumerate(rows):
            place[width * n] = place.vector(width * n, width) + row.to(F64)
