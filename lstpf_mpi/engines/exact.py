"""The exact engine: every pair, in double precision."""

from __future__ import annotations

from ..model.band import Band
from ..support.arrays import Array
from .base import Problem
from .cells.work import TileWork
from .walking import WalkingEngine


class ExactEngine(WalkingEngine):
    name = "exact"
    is_exact = True

    @classmethod
    def propose(cls, problem: Problem) -> ExactEngine:
        return cls(problem, Band(0, len(problem.intervals)))

    @classmethod
    def of_tile_pairs(cls, problem: Problem, tile_pairs: Array) -> ExactEngine:
        engine = cls.propose(problem)
        engine.tasks = tile_pairs
        engine.costs = problem.tiling.counts.sum(axis=0)[tile_pairs].prod(axis=1).astype(float)
        return engine

    def estimate(self, work: TileWork) -> Array:
        return work.exact_evaluations

    def describe(self) -> str:
        return "exactly"
