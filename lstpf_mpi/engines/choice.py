"""The engines. To add one, subclass `Engine` in a module here and list it below."""

import os

from ..support.errors import check_choice
from .base import Engine, Problem
from .exact import ExactEngine
from .grid.engine import GridEngine
from .sifting.engine import SiftingEngine
from .tree.engine import TreeEngine

ENGINES: list[type[Engine]] = [ExactEngine, TreeEngine, GridEngine, SiftingEngine]
_SECONDS_FOR_PATTERNS = 300  # of one core, up to which a fine pattern is summed exactly


def choose_engine(problem: Problem) -> Engine:
    """Return the cheapest engine that is worthwhile; of equals, the first."""
    names = list(dict.fromkeys(engine.name for engine in ENGINES))
    check_choice("LSTPF_ENGINE", os.environ.get("LSTPF_ENGINE") or names[0], names)
    suited = [engine for engine in ENGINES if problem.is_plain or not engine.is_only_for_plain]
    proposals = list(filter(None, (engine.propose(problem) for engine in suited)))
    forced = [each for each in proposals if each.stored_plan and problem.earlier_plan]
    forced = forced or [each for each in proposals if problem.is_forced(each.name)]
    worthwhile = [each for each in proposals if each.is_worthwhile]
    if problem.has_fine_pattern and (
        problem.sampled_work.exact_cost * problem.pair_nanoseconds < 1e9 * _SECONDS_FOR_PATTERNS
    ):
        worthwhile = [each for each in proposals if each.is_exact]
    chosen = min(forced or worthwhile, key=lambda engine: engine.total_cost)
    chosen.complete(problem)
    return chosen
