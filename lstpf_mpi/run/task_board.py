"""Handing out tasks during the pair stage, so that no rank of a crew waits for a slower one."""

import numpy as np

from ..domain.plan import Plan
from ..parallel.crew import Crew
from ..support.arrays import Array


class TaskBoard:
    """The tasks of a crew that nobody has begun.

    Each member starts on its own stretch of them, from the front. Tasks of a kind follow each
    other, so few members need each kind's kernels and tables. When its own run out, a member takes
    another's from the back.
    """

    def __init__(self, crew: Crew, plan: Plan, costs: Array, sequence: Array) -> None:
        self._crew, self._helped = crew, crew.place
        tasks = sequence[np.isin(plan.workers[sequence], crew.ranks)]
        middles, total = np.cumsum(costs[tasks]) - costs[tasks] / 2, costs[tasks].sum()
        borders = total * np.arange(1, len(crew)) / len(crew)
        self._tasks = np.split(tasks, np.searchsorted(middles, borders))
        self.own_tasks = self._tasks[crew.place]  # to begin with
        self._cost_before = [np.r_[0, np.cumsum(costs[tasks])] for tasks in self._tasks]
        self._counts = np.array([len(tasks) for tasks in self._tasks])
        # How many of each member's tasks are gone from the front, and from the back.
        self._from_front, self._from_back = crew.zeros((2, len(crew)), np.int64)

    @property
    def is_empty(self) -> bool:
        """This needs no lock, since the counts only rise."""
        return bool(np.all(self._from_front + self._from_back == self._counts))

    def _left(self, member: int) -> tuple[int, int]:
        return self._from_front[member], self._counts[member] - self._from_back[member]

    def _need(self, member: int) -> tuple[bool, bool, float]:
        """Rank the members to take from. Keeping to one saves setting up for another's tasks."""
        (start, stop), before = self._left(member), self._cost_before[member]
        return start < stop, member == self._helped, before[stop] - before[start]

    def take(self, cost: float) -> Array:
        """Return tasks of about this cost in all, in rising order; at least one if any is left."""
        with self._crew.lock():
            member = self._helped = max(range(len(self._crew)), key=self._need)
            (start, stop), before = self._left(member), self._cost_before[member]
            left = before[start : stop + 1]
            if member == self._crew.place:
                count = min(max(np.searchsorted(left, left[0] + cost), 1), stop - start)
                self._from_front[member] += count
                return np.sort(self._tasks[member][start : start + count])
            kept = max(left[-1] - cost, (left[0] + left[-1]) / 2)
            count = min(max(stop - start - np.searchsorted(left, kept), 1), stop - start)
            self._from_back[member] += count
            return np.sort(self._tasks[member][stop - count : stop])
