"""Algorithm 1 of Caldas and Martins (2018), for comparison.

It searches depth first, and leaves a branch whose sum of lowest levels is under the best yet seen at that
depth. So it is not exact. Nor does it know of the limits, so the value given is what its route really earns.
As printed, the test of line 13 can never hold, since line 6 has just made both sides equal. Here it compares
with the table as it stood before.
"""

import time
from typing import NamedTuple

import numpy as np

from solver.contract import Budget, Result, Status
from solver.jit import kernel
from solver.tripper import verify
from solver.tripper.problem import Floats, Ints, Route, Track, TripperProblem

CALLS_BETWEEN_LOOKS = 100_000


class _Stack(NamedTuple):
    """The recursion, by depth, so that it can be paused. A call at depth d makes step d."""

    levels: Floats
    cost: Floats
    table: Floats
    fed: Ints
    best: Ints


def solve(problem: TripperProblem, budget: Budget) -> Result[Route]:
    if not problem.maximise or problem.track != Track():
        raise ValueError("the paper's algorithm knows only the paper's objective and track")
    started, periods = time.monotonic(), problem.periods
    stack = _Stack(
        levels=np.tile(problem.levels, (periods, 1)),
        cost=np.full(periods, problem.levels.min()),
        table=np.full(periods, -np.inf),
        fed=np.full(periods, problem.start),
        best=np.full(periods, problem.start),
    )
    depth = 0 if periods > 1 else -1
    while depth >= 0:
        depth = _search(stack, problem.fill, problem.draw, depth, CALLS_BETWEEN_LOOKS)
        if budget.remaining_s == 0:
            break
    stack.best[-1] = stack.best[max(periods - 2, 0)]  # the last bin feeds nothing
    route = tuple(stack.best.tolist())
    seconds = time.monotonic() - started
    return Result(Status.FEASIBLE, route, verify.value(problem, route), None, seconds, timed_out=depth >= 0)


@kernel
def _search(stack: _Stack, fill: Floats, draw: Floats, depth: int, calls: int) -> int:
    """Go on from the call at `depth`. Return the depth to go on from, or -1 at the end."""
    (steps, bins), levels, fed = fill.shape, stack.levels, stack.fed
    for _ in range(calls):
        lowest = np.inf
        for i in range(bins):
            levels[depth + 1, i] = levels[depth, i] + fill[depth, i] * (i == fed[depth]) - draw[depth, i]
            lowest = min(lowest, levels[depth + 1, i])
        cost, before = stack.cost[depth] + lowest, stack.table[depth]
        if cost >= before:
            stack.table[depth] = stack.cost[depth + 1] = cost
            if depth + 1 < steps:
                depth += 1
                fed[depth] = max(fed[depth - 1] - 1, 0)
                continue
            if cost > before:
                for step in range(steps):
                    stack.best[step] = fed[step]
        while depth > 0 and fed[depth] == min(fed[depth - 1] + 1, bins - 1):
            depth -= 1
        if depth == 0:
            return -1
        fed[depth] += 1
    return depth
