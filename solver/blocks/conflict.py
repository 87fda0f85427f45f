"""Which limits leave a block problem without even a fractional schedule."""

from collections.abc import Callable, Sequence

import numpy as np

from solver.blocks import relaxation, rounding
from solver.blocks.problem import BlockProblem
from solver.conflict import narrow
from solver.contract import Budget, Status

LEAST, MOST = 0, 1


def conflicting_limits(
    problem: BlockProblem, name: Callable[[int, int, int], str], budget: Budget
) -> list[str]:
    """Limits that cannot all hold, as few as time allows. Empty if none are found.

    `name` is given a period, a limit, and LEAST or MOST.
    """
    if not problem.value.size:
        return []
    shell, limits = rounding.shells(problem, budget), problem.limits
    hard_low = np.where(np.isinf(limits.shortfall_cost), limits.low, -np.inf)
    worthless = problem._replace(value=np.zeros_like(problem.value), limits=limits._replace(low=hard_low))
    proof = relaxation.relax(worthless, shell, budget)
    if proof.bound > -np.inf:
        return []
    # The proof rests only on the limits that it puts a price on.
    suspects = {
        name(period, limit, side): (side, period, limit)
        for period, limit in np.argwhere(proof.prices).tolist()
        for side in [MOST if proof.prices[period, limit] > 0 else LEAST]
    }

    def trial(kept: Sequence[str]) -> Status:
        if budget.remaining_s == 0:
            return Status.UNKNOWN
        holds = np.zeros((2, *hard_low.shape), np.bool_)
        for limit in kept:
            holds[suspects[limit]] = True
        low, high = np.where(holds[LEAST], hard_low, -np.inf), np.where(holds[MOST], limits.high, np.inf)
        relaxed = relaxation.relax(
            worthless._replace(limits=limits._replace(low=low, high=high)), shell, budget
        )
        return Status.INFEASIBLE if relaxed.bound == -np.inf else Status.FEASIBLE

    return narrow(list(suspects), trial).limits
