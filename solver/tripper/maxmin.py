"""The paper's objective, as the search scores it: with the sign turned, since the search minimises."""

from typing import NamedTuple

from solver.jit import helper
from solver.tripper import scoring
from solver.tripper.problem import Floats, TripperProblem


class MaxMinScore(NamedTuple):
    level_min: float
    level_max: float
    steps: int
    spill_steps: int
    """Spill is charged in this many steps: all, unless a proof is relaxing the problem."""


def score(problem: TripperProblem) -> MaxMinScore:
    steps = problem.periods - 1
    return MaxMinScore(float(problem.level_min), float(problem.level_max), steps, steps)


@scoring.charge.register(MaxMinScore)
def _charge(score: MaxMinScore, levels: Floats, state: int, step: int) -> float:
    if step >= score.spill_steps:
        for i in range(levels.shape[1]):
            levels[state, i] = min(levels[state, i], score.level_max)
    # Slack counts in every period to come. Charged all at once, it need not be part of the state.
    slack = scoring.clamp(levels, state, score.level_min, score.level_max)
    return slack * (score.steps - step) - _lowest(levels, state)


@scoring.outlook.register(MaxMinScore)
def _outlook(score: MaxMinScore, levels: Floats, state: int, node: int, step: int) -> float:
    return -_lowest(levels, state) * (score.steps - step - 1)


@scoring.settle.register(MaxMinScore)
def _settle(score: MaxMinScore, levels: Floats, state: int, node: int) -> float:
    return 0.0


@helper
def _lowest(levels: Floats, state: int) -> float:
    lowest: float = levels[state, 0]
    for i in range(1, levels.shape[1]):
        lowest = min(lowest, levels[state, i])
    return lowest
