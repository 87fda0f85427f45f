"""The dynamic programme: passes of a beam search, each wider than the last, until one drops no state."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from solver.contract import Budget, Result, Status
from solver.tripper import band, beam, maxmin, plant
from solver.tripper.graph import CarGraph, car_graph, move_costs, walk
from solver.tripper.problem import Band, Floats, PlantCost, Route, TripperProblem

FIRST_WIDTH = 256
WIDENING = 4
MEMORY_BYTES = 400e6
STATES_BETWEEN_LOOKS = 20_000
"""The kernel returns after about this many states, a few milliseconds, so that the clock can be read."""


class _Pass(NamedTuple):
    route: Route
    cost: float
    work: int
    exhaustive: bool
    timed_out: bool


def solve(problem: TripperProblem, budget: Budget, warm_start: Route = ()) -> Result[Route]:
    """Always returns a route. Work is counted in states expanded.

    `warm_start` is followed as far as it is allowed, and may be shorter than the horizon.
    """
    started = time.monotonic()
    graph, steps = car_graph(problem), problem.periods - 1
    score, move_cost, fairness = _scoring(problem, graph)
    work_left = math.inf if budget.work is None else budget.work
    widest = int(MEMORY_BYTES / (4 * steps + 16 * problem.bins + 250))
    width = int(max(1, min(FIRST_WIDTH, work_left / max(steps, 1))))
    # Merging states that are nearly equal gives a better route from one pass, but can prove nothing.
    coarse = work_left < (1 + WIDENING) * width * steps
    best = None
    while True:
        guide = np.array(walk(graph, best.route if best else warm_start), dtype=np.int64)
        rules = beam.Rules(graph, move_cost, problem.fill, problem.draw, guide, coarse, fairness)
        latest = _run_pass(score, rules, problem.levels, width, budget)
        best = latest if best is None or latest.cost <= best.cost else best
        work_left -= latest.work
        width *= WIDENING
        if latest.exhaustive or latest.timed_out or width > widest or width * steps > work_left:
            break
    objective = float(problem.levels.min()) - best.cost if problem.maximise else best.cost
    return Result(
        status=Status.OPTIMAL if latest.exhaustive else Status.FEASIBLE,
        solution=best.route,
        objective=objective,
        bound=objective if latest.exhaustive else None,
        seconds=time.monotonic() - started,
        timed_out=latest.timed_out,
    )


def _scoring(problem: TripperProblem, graph: CarGraph) -> tuple[Any, Floats, float]:
    """The objective's score, the cost of each move, and the fairness that suits it."""
    match problem.objective:
        case PlantCost() as cost:
            return (
                plant.score(problem, cost, graph),
                move_costs(graph, cost.move, cost.reversal),
                plant.FAIRNESS,
            )
        case Band() as limits:
            return band.score(problem, limits), move_costs(graph, limits.move), 0.9
        case _:
            return maxmin.score(problem), move_costs(graph, 0.0), 0.9


def _run_pass(score: Any, rules: beam.Rules, levels: Floats, width: int, budget: Budget) -> _Pass:
    steps = len(rules.fill)
    memory, route = beam.start_beam(rules, levels, width), np.empty(steps + 1, dtype=np.int64)
    stride = max(1, STATES_BETWEEN_LOOKS // width)
    timed_out = False
    for first in range(0, max(steps, 1), stride):
        if budget.remaining_s == 0:
            width, timed_out = 1, True  # finish the route at next to no cost
        cost = beam.advance(score, rules, memory, (first, min(first + stride, steps)), width, route)
    exhaustive = memory.tally[beam.DROPPED] == 0 and not rules.coarse
    return _Pass(tuple(route.tolist()), cost, int(memory.tally[beam.WORK]), exhaustive, timed_out)
