"""A first schedule: blocks are taken in some order of merit, and each gets the first period with room."""

import numpy as np
from numpy.typing import NDArray

from solver.blocks.problem import BlockProblem, Floats, Numbers, Schedule
from solver.blocks.relaxation import Relaxation
from solver.closure import Precedence, maximum_closure, nested_closures
from solver.contract import Budget
from solver.jit import helper, kernel

SHELLS = 30
UNSEEN = -1


def shells(problem: BlockProblem, budget: Budget) -> Numbers:
    """Nested closures, numbered from the richest, as the gains grow and the losses stay."""
    value = problem.value.sum(axis=1)
    factors = np.geomspace(0.01, 1, SHELLS).tolist()
    found = nested_closures(np.maximum(value, 0), np.maximum(-value, 0), factors, problem.precedence, budget)
    return np.zeros(len(value), np.int64) if found is None else found


def construct(problem: BlockProblem) -> Schedule:
    """The richest closures first."""
    return fill(problem, shells(problem, Budget()))


def rounded(problem: BlockProblem, relaxation: Relaxation, shell: Numbers) -> Schedule:
    """In the order of the periods that the relaxation expects, and without the blocks that it leaves."""
    mined_by = relaxation.mined_by().round(6)
    return fill(problem, -mined_by.sum(axis=0).round(5), shell, wanted=mined_by[-1] > 0)


def trimmed(problem: BlockProblem, schedule: Schedule) -> Schedule:
    """Without the waste that was stripped for ore which then found no room."""
    mined = np.flatnonzero(is_mined := schedule < problem.periods)
    pays = maximum_closure(problem.value[mined, schedule[mined]], problem.precedence.among(is_mined))
    kept = schedule.copy()
    kept[mined[~pays]] = problem.periods
    return kept


def fill(
    problem: BlockProblem, *ranks: Floats | Numbers | Schedule, wanted: NDArray[np.bool_] | None = None
) -> Schedule:
    """Take the blocks by rising rank, each just after all that it needs. Later ranks settle ties, and then
    the best block goes first, so that waste is stripped only as ore calls for it.

    Keeps precedence and the capacities. Other limits are left for the search to repair. The precedence
    must have no cycle.
    """
    limits, schedule = problem.limits, np.full(len(problem.value), UNSEEN, np.int32)
    order = np.lexsort((-problem.value.sum(axis=1), *reversed(ranks)))
    order = order if wanted is None else order[wanted[order]]
    room = np.where((limits.weights >= 0).all(axis=2), limits.high + problem.tolerance() / 2, np.inf)
    use, weights = (np.ascontiguousarray(table, np.float64) for table in (problem.use, limits.weights))
    _fill(problem.precedence, use, weights, order, room, schedule, np.zeros((len(schedule), 2), np.int64))
    schedule[schedule == UNSEEN] = problem.periods
    return schedule


@kernel
def _fill(
    needs: Precedence,
    use: Floats,
    weights: Floats,
    order: Numbers,
    room: Floats,
    period: Schedule,
    stack: Numbers,
) -> None:
    """The stack holds the blocks that wait for what they need, each with the arc that it has come to."""
    for wanted in order:
        stack[0, 0], stack[0, 1] = wanted, needs.first[wanted]
        depth = 1 if period[wanted] == UNSEEN else 0
        while depth:
            block, arc = stack[depth - 1, 0], stack[depth - 1, 1]
            if arc == needs.first[block + 1]:
                period[block] = _place(use[block], weights, room, _earliest(needs, period, block))
                depth -= 1
            elif period[needs.needed[arc]] == UNSEEN:
                stack[depth, 0], stack[depth, 1] = needs.needed[arc], needs.first[needs.needed[arc]]
                depth += 1
            else:
                stack[depth - 1, 1] += 1


@helper
def _earliest(needs: Precedence, period: Schedule, block: int) -> int:
    earliest = 0
    for arc in range(needs.first[block], needs.first[block + 1]):
        earliest = max(earliest, period[needs.needed[arc]])
    return earliest


@helper
def _place(use: Floats, weights: Floats, room: Floats, earliest: int) -> int:
    periods, limits = len(room), room.shape[1]
    for period in range(earliest, periods):
        fits = True
        for limit in range(limits):
            fits &= _dot(weights[period, limit], use) <= room[period, limit]
        if fits:
            for limit in range(limits):
                room[period, limit] -= _dot(weights[period, limit], use)
            return period
    return periods


@helper
def _dot(weights: Floats, use: Floats) -> float:
    total = 0.0
    for resource in range(use.size):
        total += weights[resource] * use[resource]
    return total
