"""The last resort: a sweep that levels each bin up as it passes. Plain Python, with no search to fail."""

import time

import numpy as np

from solver.contract import Budget, Result, Status
from solver.tripper.graph import MOVES, car_graph, walk
from solver.tripper.problem import Route, TripperProblem

HEADROOM_USED = 0.4
"""A bin is filled this share of the way from the mean level to the upper limit, or less when another
is nearly empty."""


def solve(problem: TripperProblem, budget: Budget, warm_start: Route = ()) -> Result[Route]:
    """Follow `warm_start` as far as it is allowed, and sweep from there."""
    started = time.monotonic()
    graph = car_graph(problem)
    first, last = problem.reach
    stops = [i for i in range(first, last + 1) if i not in problem.track.no_stop]
    levels, node, way = problem.levels.copy(), 0, problem.track.heading or 1
    route, given = [problem.start], walk(graph, warm_start)
    for fill, draw in zip(problem.fill, problem.draw, strict=True):
        here = route[-1]
        levels[here] += fill[here]
        levels = np.clip(levels - draw, problem.level_min, problem.level_max)
        mean = levels[stops].mean()
        ahead = [i for i in stops if (i - here) * way > 0]
        if not ahead or levels[ahead].min() > mean:
            way = -way
        room = min(problem.level_max - mean, 2 * (levels[stops].min() - problem.level_min))
        wanting = levels[here] + fill[here] <= mean + HEADROOM_USED * room
        wishes = (0, way, -way) if wanting else (way, 0, -way)
        # Some move is always allowed, since the car never heads where it could not stop.
        node = next(after for move in wishes if (after := graph.following[node, MOVES.index(move)]) >= 0)
        if len(route) < len(given):
            node = given[len(route)]
        route.append(int(graph.bin[node]))
        way = route[-1] - here or way
    return Result(Status.FEASIBLE, tuple(route), None, None, time.monotonic() - started)
