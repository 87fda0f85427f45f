"""A first schedule: the richest closures first, filling one period after another."""

import numpy as np
from numpy.typing import NDArray

from solver.blocks.problem import BlockProblem, Floats, Schedule
from solver.closure import Precedence, maximum_closure

SHELLS = 30


def nested_closures(values: Floats, precedence: Precedence) -> NDArray[np.int64]:
    """For each block, how many closures leave it out as the gains shrink and the losses stay."""
    gains, losses = np.maximum(values, 0), np.minimum(values, 0)
    factors = np.geomspace(1, 0.01, SHELLS)
    return np.asarray(sum(~maximum_closure(factor * gains + losses, precedence) for factor in factors))


def construct(problem: BlockProblem) -> Schedule:
    """Keeps precedence and the capacities. Other limits are left for the search to repair."""
    shell = nested_closures(problem.value[:, 0], problem.precedence)
    order = np.array(problem.precedence.order(), np.int64)
    return fill(problem, order[np.argsort(shell[order], kind="stable")])


def fill(problem: BlockProblem, order: NDArray[np.int64]) -> Schedule:
    """Give each block in turn the first period that has room. `order` must keep precedence."""
    room = problem.limits.high.copy()
    schedule = np.full(len(problem.value), problem.periods, np.int32)
    for block in order:
        needs = problem.limits.weights @ problem.use[block]
        earliest = schedule[problem.precedence.of(block)].max(initial=0)
        fits = earliest + np.flatnonzero((needs <= room).all(axis=1)[earliest:])
        if fits.size:
            schedule[block] = fits[0]
            room[fits[0]] -= needs[fits[0]]
    return schedule
