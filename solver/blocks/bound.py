"""An upper bound on any schedule's value, from closures alone.

A schedule's value is a sum over the periods, of what the blocks mined by each gain from not waiting one more.
Those blocks are a closure that fits the capacities so far. Each period is bounded on its own, by putting
prices on its capacities, and cutting planes look for the prices that give the lowest bound.
"""

import numpy as np
from scipy.optimize import linprog

from solver.blocks.problem import BlockProblem, Floats
from solver.closure import Precedence, maximum_closure
from solver.contract import Budget

MOST_CUTS = 30
CLOSE_ENOUGH = 1e-4


def upper_bound(problem: BlockProblem, budget: Budget) -> float:
    """Heeds only the capacities: upper limits whose weights are alike in all periods, and not negative.

    It holds however little time there is, and is the tighter for more.
    """
    weights, _, high, _ = problem.limits
    is_capacity = ((weights == weights[0]) & (weights >= 0)).all(axis=(0, 2))
    use = problem.use @ weights[0, is_capacity].T
    room = np.minimum(high[:, is_capacity].cumsum(axis=0), use.sum(axis=0))
    gains = -np.diff(problem.value, append=0).T
    return sum(
        _period_bound(gain, use, so_far, problem.precedence, budget)
        for gain, so_far in zip(gains, room, strict=True)
    )


def _period_bound(gain: Floats, use: Floats, room: Floats, precedence: Precedence, budget: Budget) -> float:
    bound = unit = float(np.maximum(gain, 0).sum())
    if unit == 0:
        return 0.0
    sizes = np.maximum(np.abs(use).sum(axis=0), 1e-12)
    gain, use, room = gain / unit, use / sizes, room / sizes
    # Each closure gives a plane under the bound as a function of the prices. The empty one comes first.
    heights, slopes, prices = [0.0], [room], np.zeros(len(room))
    while len(heights) <= MOST_CUTS and budget.remaining_s > 0:
        closure = maximum_closure(gain - use @ prices, precedence)
        heights.append(float(gain @ closure))
        slopes.append(room - closure @ use)
        bound = min(bound, unit * float(heights[-1] + slopes[-1] @ prices))
        lowest = linprog([*np.zeros(len(room)), 1], np.c_[slopes, -np.ones(len(slopes))], -np.array(heights))
        if not lowest.success or bound - unit * lowest.fun <= CLOSE_ENOUGH * bound:
            break
        prices = np.maximum(lowest.x[:-1], 0)
    return bound
