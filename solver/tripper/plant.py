"""The plant objective, as the search scores it."""

from typing import NamedTuple

import numpy as np

from solver.tripper import scoring
from solver.tripper.graph import CarGraph
from solver.tripper.problem import Floats, PlantCost, TripperProblem

FAIRNESS = 0.3
CELLS = 192
"""States are ranked by the terminal cost, looked up in a table of this many levels for each bin."""
CAUTION = 0.06
"""The table charges for starving from this share of the range above empty, as the car is often later."""


class PlantScore(NamedTuple):
    level_min: float
    level_max: float
    knees: Floats
    slopes: Floats
    starve: Floats
    spill: Floats
    terminal: float
    drop: Floats
    table: Floats
    table_min: float
    cells_a_point: float


def score(problem: TripperProblem, cost: PlantCost, graph: CarGraph) -> PlantScore:
    arrays = (
        np.ascontiguousarray(a, dtype=np.float64) for a in (cost.knees, cost.slopes, cost.starve, cost.spill)
    )
    knees, slopes, starve, spill = arrays
    low, high = float(problem.level_min), float(problem.level_max)
    span = high - low or 1.0
    table_min, cell = low - 0.8 * span, 2 * span / CELLS
    middles = table_min + cell * (np.arange(CELLS) + 0.5)
    table = cost.terminal * np.maximum(slopes[:, :, None] * (middles - knees[:, :, None]), 0).sum(axis=0)
    # Without this, a state that dawdles while a far bin runs empty ranks as well as one that hurries.
    table += starve[:, None] * np.maximum(low + CAUTION * span - middles, 0)
    drop = terminal_drop(problem, cost, graph)
    return PlantScore(
        low, high, knees, slopes, starve, spill, float(cost.terminal), drop, table, table_min, 1 / cell
    )


def terminal_drop(problem: TripperProblem, cost: PlantCost, graph: CarGraph) -> Floats:
    """Nodes by bins: what each bin loses before a car that ends on the node gets to it."""
    if cost.drop is not None:
        return np.asarray(cost.drop[graph.heading + 1, graph.bin], dtype=np.float64)
    centres = np.cumsum(problem.crossing) - np.array(problem.crossing) / 2
    return np.asarray(np.abs(centres[graph.bin, None] - centres) * problem.draw[-1:].sum(axis=0))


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
    cost = 0.0
    for i in range(levels.shape[1]):
        cell = (levels[state, i] - score.drop[node, i] - score.table_min) * score.cells_a_point
        cost += score.table[i, np.uint64(min(max(cell, 0.0), CELLS - 1))]
    return cost


@scoring.settle.register(PlantScore)
def _settle(score: PlantScore, levels: Floats, state: int, node: int) -> float:
    cost = 0.0
    for hinge in range(len(score.knees)):
        for i in range(levels.shape[1]):
            level = levels[state, i] - score.drop[node, i]
            cost += max(score.slopes[hinge, i] * (level - score.knees[hinge, i]), 0.0)
    return score.terminal * cost
