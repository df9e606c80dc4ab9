"""The engines. To add one, subclass `Engine` in a module here and list it below."""

import os

from ..support.errors import check_choice
from .base import Engine, Problem
from .exact import ExactEngine
from .tree.engine import TreeEngine

ENGINES: list[type[Engine]] = [ExactEngine, TreeEngine]


def choose_engine(problem: Problem) -> Engine:
    """Return the cheapest engine that takes the problem; of equals, the first.

    For tests and benchmarks, the variable LSTPF_ENGINE names one to use wherever it can be.
    """
    if forced := os.environ.get("LSTPF_ENGINE"):
        by_name = {engine.name: engine for engine in ENGINES}
        check_choice("LSTPF_ENGINE", forced, by_name)
        if proposal := by_name[forced].propose(problem):
            return proposal
    proposals = filter(None, (engine.propose(problem) for engine in ENGINES))
    return min(proposals, key=lambda engine: engine.costs.sum())
