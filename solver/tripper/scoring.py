"""What the search asks of an objective. Each answers through a NamedTuple of its own, its score.

The search minimises. A state's levels are the row `state` of `levels`.
"""

from typing import Any

from solver.jit import Dispatched, helper
from solver.tripper.problem import Floats


@Dispatched
def charge(score: Any, levels: Floats, state: int, step: int) -> float:
    """Clamp the levels that `step` has just led to, and return what the step cost."""
    raise NotImplementedError


@Dispatched
def outlook(score: Any, levels: Floats, state: int, node: int, step: int) -> float:
    """Guess the cost still to come after `step`, with the car now on `node`. It ranks states."""
    raise NotImplementedError


@Dispatched
def settle(score: Any, levels: Floats, state: int, node: int) -> float:
    """The cost of ending here."""
    raise NotImplementedError


@helper
def clamp(levels: Floats, state: int, level_min: float, level_max: float) -> float:
    """Clamp a state's levels, and return how much that took away or added."""
    clamped = 0.0
    for i in range(levels.shape[1]):
        level = min(max(levels[state, i], level_min), level_max)
        clamped += abs(level - levels[state, i])
        levels[state, i] = level
    return clamped
