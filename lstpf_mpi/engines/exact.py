"""The exact engine: every pair, in double precision."""

from __future__ import annotations

from .base import Problem
from .walking import WalkingEngine


class ExactEngine(WalkingEngine):
    name = "exact"
    is_exact = True

    @classmethod
    def propose(cls, problem: Problem) -> ExactEngine:
        work = problem.tile_work
        return cls(problem, work.tile_pairs, work.exact_evaluations, work.pairs)

    def describe(self) -> str:
        return "exactly"
