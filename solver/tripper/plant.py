"""The plant objective, as the search scores it."""

from typing import NamedTuple

import numpy as np

from solver.jit import helper
from solver.tripper import scoring
from solver.tripper.graph import CarGraph
from solver.tripper.problem import Floats, PlantCost, TripperProblem

FAIRNESS = 0.9


class PlantScore(NamedTuple):
    level_min: float
    level_max: float
    knees: Floats
    slopes: Floats
    starve: Floats
    spill: Floats
    terminal: float
    drop: Floats
    """Nodes by bins: what each bin loses while the car drives to it."""


def score(problem: TripperProblem, cost: PlantCost, graph: CarGraph) -> PlantScore:
    arrays = (
        np.ascontiguousarray(a, dtype=np.float64) for a in (cost.knees, cost.slopes, cost.starve, cost.spill)
    )
    knees, slopes, starve, spill = arrays
    limits = float(problem.level_min), float(problem.level_max)
    return PlantScore(
        *limits, knees, slopes, starve, spill, float(cost.terminal), terminal_drop(problem)[graph.bin]
    )


def terminal_drop(problem: TripperProblem) -> Floats:
    """The car's last bin by bins: what each loses at its last draw while the car drives straight to it."""
    centres = np.cumsum(problem.crossing) - np.array(problem.crossing) / 2
    return np.asarray(np.abs(centres[:, None] - centres) * problem.draw[-1:].sum(axis=0))


@scoring.charge.register(PlantScore)
def _charge(score: PlantScore, levels: Floats, state: int, step: int) -> float:
    cost = 0.0
    for i in range(levels.shape[1]):
        level = levels[state, i]
        cost += score.starve[i] * max(score.level_min - level, 0.0)
        cost += score.spill[i] * max(level - score.level_max, 0.0)
        levels[state, i] = min(max(level, score.level_min), score.level_max)
    for hinge in range(len(score.knees)):
        for i in range(levels.shape[1]):
            cost += max(score.slopes[hinge, i] * (levels[state, i] - score.knees[hinge, i]), 0.0)
    return cost


@scoring.outlook.register(PlantScore)
def _outlook(score: PlantScore, levels: Floats, state: int, node: int, step: int) -> float:
    return _terminal(score, levels, state, node)


@scoring.settle.register(PlantScore)
def _settle(score: PlantScore, levels: Floats, state: int, node: int) -> float:
    return _terminal(score, levels, state, node)


@helper
def _terminal(score: PlantScore, levels: Floats, state: int, node: int) -> float:
    cost = 0.0
    for hinge in range(len(score.knees)):
        for i in range(levels.shape[1]):
            level = levels[state, i] - score.drop[node, i]
            cost += max(score.slopes[hinge, i] * (level - score.knees[hinge, i]), 0.0)
    return score.terminal * cost
