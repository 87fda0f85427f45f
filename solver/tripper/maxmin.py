"""The paper's objective, as the search scores it: with the sign turned, since the search minimises."""

import math
from typing import NamedTuple

from solver.jit import helper
from solver.tripper import scoring
from solver.tripper.graph import CarGraph
from solver.tripper.problem import Floats, Ints, TripperProblem


class MaxMinScore(NamedTuple):
    level_min: float
    level_max: float
    steps: int
    spill_steps: int
    """Spill is charged in this many steps: all, unless a proof is relaxing the problem."""
    car: Ints
    """The bin of each node of the car graph."""
    draw: Floats
    crossing: float
    """Periods to cross a bin, on average."""


def score(problem: TripperProblem, graph: CarGraph) -> MaxMinScore:
    steps = problem.periods - 1
    limits, crossing = (
        (float(problem.level_min), float(problem.level_max)),
        sum(problem.crossing) / problem.bins,
    )
    return MaxMinScore(*limits, steps, steps, graph.bin, problem.draw, crossing)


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
    # The lowest level alone would not draw the car towards a far bin. So take each level as the car would
    # find it, and let every bin count, the lower ones far more: a power mean, with exponent -4.
    cushion, car, weight = (score.level_max - score.level_min) / 2, score.car[node], 0.0
    for i in range(levels.shape[1]):
        on_arrival = levels[state, i] - score.draw[step, i] * score.crossing * abs(i - car)
        inverse = cushion / max(on_arrival - score.level_min + cushion, cushion / 10)
        weight += (inverse * inverse) * (inverse * inverse)
    return -cushion / math.sqrt(math.sqrt(weight / levels.shape[1])) * (score.steps - step - 1)


@scoring.settle.register(MaxMinScore)
def _settle(score: MaxMinScore, levels: Floats, state: int, node: int) -> float:
    return 0.0


@helper
def _lowest(levels: Floats, state: int) -> float:
    lowest: float = levels[state, 0]
    for i in range(1, levels.shape[1]):
        lowest = min(lowest, levels[state, i])
    return lowest
