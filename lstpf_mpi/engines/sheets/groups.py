"""Pairings that are summed together.

Ten tomographic bins are ten times as dense as one, so a leaf of their mixed points is small, and
few of the pairs that it tries are out of range.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.pairing import Pairing

_LEAST_WANTED = 0.5  # of a group's pairs of fields; the others are summed in vain


class Group(NamedTuple):
    """Fields and pairings go by their numbers."""

    pairings: list[int]
    widest: Pairing  # the one that has all the others' channels
    firsts: list[int]
    seconds: list[int]

    @property
    def is_symmetric(self) -> bool:
        """Whether it has the same fields at both ends, and so need meet each pair only once."""
        return self.firsts == self.seconds

    def twin_count(self, twins: Sequence[int]) -> int:
        """Return the number of first fields if those are all twins, or else 1."""
        return len(self.firsts) if len({twins[n] for n in self.firsts}) == 1 else 1


def swap_sign(pairing: Pairing, channel: str) -> int:
    """Return what a channel of like fields is multiplied by if the ends swap, or else 0."""
    if channel not in pairing.statistics:
        return 1
    form = pairing.form(channel)
    return int(np.array_equal(form.T, form)) - int(np.array_equal(form.T, -form))


def _merged(
    numbers: list[int], pairings: Sequence[Pairing], ends: Sequence[tuple[int, int]]
) -> Group | None:
    widest = max((pairings[n] for n in numbers), key=lambda each: len(each.statistics))
    firsts, seconds = (sorted({ends[n][side] for n in numbers}) for side in (0, 1))
    if any(set(pairings[n].statistics) - set(widest.statistics) for n in numbers):
        return None
    summed = len(firsts) * len(seconds)
    if set(firsts) & set(seconds):
        if widest.has_randoms or not all(swap_sign(widest, x) for x in widest.statistics):
            return None
        firsts = seconds = sorted({*firsts, *seconds})
        summed = len(firsts) * (len(firsts) + 1) // 2
    is_worthwhile = len(numbers) >= _LEAST_WANTED * summed
    return Group(numbers, widest, firsts, seconds) if is_worthwhile else None


def group_pairings(pairings: Sequence[Pairing], ends: Sequence[tuple[int, int]]) -> list[Group]:
    alike: dict[object, list[int]] = {}
    for number, each in enumerate(pairings):
        kinds = tuple((field.kind, field.spin) for field in (each.first, each.second))
        alike.setdefault(kinds, []).append(number)
    groups = []
    for numbers in alike.values():
        merged = _merged(numbers, pairings, ends)
        alone = [Group([n], pairings[n], [ends[n][0]], [ends[n][1]]) for n in numbers]
        groups += [merged] if merged else alone
    return groups
