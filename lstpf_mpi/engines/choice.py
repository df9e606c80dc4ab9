"""The engines. To add one, subclass `Engine` in a module here and list it below."""

from .base import Engine, Problem
from .exact import ExactEngine
from .tree.engine import TreeEngine

ENGINES: list[type[Engine]] = [ExactEngine, TreeEngine]


def choose_engine(problem: Problem) -> Engine:
    """Return the cheapest engine that takes the problem; of equals, the first."""
    proposals = filter(None, (engine.propose(problem) for engine in ENGINES))
    return min(proposals, key=lambda engine: engine.costs.sum())
