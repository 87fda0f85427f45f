"""Improve a schedule by simulated annealing.

A move shifts a block by one period, with whatever precedence drags along. Limits may be broken on the way, at
a price that rises for as long as they are, so the search also repairs a start that breaks them.
"""

import math
import time

import numpy as np

from solver.blocks import moves
from solver.blocks.problem import BlockProblem, Floats, Limits, Schedule
from solver.contract import Budget, Result, Status

SWEEPS = 1000
"""Moves for each block, unless the budget gives the work."""
MOVES_IN_A_STAGE, FEWEST_STAGES = 20_000, 30
"""The temperature falls, and the budget is heeded, between stages."""
PRICE_RISE, PRICE_FALL = 1.15, 0.985
SETTLING = 0.85
"""After this share of the stages no price falls, so that the walk ends within the limits."""
COOLING = 0.01
"""The last temperature over the first."""


def anneal(problem: BlockProblem, start: Schedule, budget: Budget, temperature: float) -> Result[Schedule]:
    """The best schedule met that keeps every limit. `start` must keep precedence.

    Work is counted in moves, and the cooling is hurried if the deadline would come first. `temperature` is
    the first: a few times the `stake` starts afresh, and a tenth of it polishes.
    """
    started, allowed_s = time.monotonic(), budget.remaining_s
    work = SWEEPS * len(start) if budget.work is None else budget.work
    ground = _ground(problem)
    walk = _walk(ground, start, temperature, budget.seed)
    if (value := problem.objective(start)) is not None:
        walk.best_value[0] = value
    rounds = max(1, min(MOVES_IN_A_STAGE, work // FEWEST_STAGES) // len(start))
    stages, stage, hurried = math.ceil(work / (rounds * len(start))), 0, False
    while stage < stages and budget.remaining_s > 0:
        before = walk.best_value[0]
        fall = PRICE_FALL if stage < SETTLING * stages else 1.0
        moves.wander(ground, walk, temperature * COOLING ** (stage / stages), rounds, PRICE_RISE, fall)
        if budget.progress and walk.best_value[0] > before:
            budget.progress(float(walk.best_value[0]), None)
        due = int(stages * (time.monotonic() - started) / allowed_s)
        stage, hurried = max(stage + 1, due), hurried or due > stage + 1
    value = problem.objective(walk.best)
    status, best = (Status.UNKNOWN, None) if value is None else (Status.FEASIBLE, walk.best)
    return Result(status, best, value, None, time.monotonic() - started, timed_out=hurried or stage < stages)


def stake(problem: BlockProblem) -> float:
    """What the average block gains or loses by waiting a period, taken as no less than 2% of its value."""
    waiting = np.abs(np.diff(problem.value)).sum() / problem.value.size
    return float(max(waiting, 0.02 * np.abs(problem.value).mean())) or 1.0


def _ground(problem: BlockProblem) -> moves.Ground:
    """With one more period, for never, that has no value and no limits."""

    def extended(table: Floats, filling: float) -> Floats:
        return np.concatenate([table, np.full_like(table[:1], filling)], dtype=np.float64)

    weights, low, high, shortfall_cost = problem.limits
    slack = problem.tolerance() / 2
    return moves.Ground(
        problem.precedence,
        problem.precedence.reversed(),
        np.ascontiguousarray(extended(problem.value.T, 0).T),
        np.ascontiguousarray(problem.use, np.float64),
        Limits(
            extended(weights, 0),
            extended(low - slack, -np.inf),
            extended(high + slack, np.inf),
            extended(shortfall_cost, np.inf),
        ),
    )


def _walk(ground: moves.Ground, start: Schedule, temperature: float, seed: int) -> moves.Walk:
    periods, _, resources = ground.limits.weights.shape
    typical = np.array([np.abs(ground.use @ weights.T).mean(axis=0) for weights in ground.limits.weights])
    fair_price = temperature / np.where(typical > 0, typical, 1.0)
    return moves.Walk(
        period=start.astype(np.int32),
        used=np.zeros((periods, resources)),
        fair_price=fair_price,
        price=fair_price.copy(),
        by_period=np.zeros(len(start), np.int32),
        period_starts=np.zeros(periods + 2, np.int64),
        trail=np.zeros((moves.LONGEST_TRAIL, 2), np.int32),
        chance=np.random.SeedSequence(abs(seed)).generate_state(1, np.uint64) | np.uint64(1),
        best=start.astype(np.int32),
        best_value=np.array([-np.inf]),
    )
