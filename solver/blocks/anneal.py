"""Improve a schedule by simulated annealing.

A move shifts a block by one period, with whatever precedence drags along. Limits may be broken on the way, so
the walk also repairs a start that breaks them. It first floats on slack limits, then tightens them, and lands
within them: see `fines`.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from solver.blocks import moves
from solver.blocks.fines import Fines, Pace
from solver.blocks.problem import BlockProblem, Floats, Limits, Schedule
from solver.blocks.rounding import fill
from solver.chance import seeded
from solver.contract import Budget

MOVES_IN_A_STAGE, FEWEST_STAGES = 200_000, 100
"""The temperature falls, and the budget is heeded, between stages."""
ADJUSTMENTS, MOST_MOVES_BETWEEN = 5000, 500
"""The fines are adjusted at least so many times, and so often."""
STIFFNESS = {0.0: 1.0, 0.15: 0.002, 0.7: 0.002, 0.85: 0.3}
"""By the share of the walk that is done: stiff until the anchors have settled, and again before landing."""
SETTLING, FLOATING, LANDING = Pace(0.05, 1.0, 1.0), Pace(0.005, 1.0, 1.0), Pace(0.0, 1.03, 0.997)
PRICED, RISING = Pace(0.0, 1.15, 0.985), Pace(0.0, 1.15, 1.0)
SETTLED, LANDS, MUST_LAND = 0.15, 0.85, 0.95
GLIMPSES = np.linspace(0.4, LANDS, 16)


class Style(NamedTuple):
    first_heat: float
    last_heat: float
    """Temperatures, as multiples of what the average block gains or loses by waiting a period."""
    floats: bool
    """Best where a period holds many blocks. Otherwise limits are priced from the start."""


FINE = Style(2.0, 0.002, floats=True)
COARSE = Style(10.0, 0.05, floats=False)


class Annealed(NamedTuple):
    best: Schedule | None
    """Of those met that keep every limit."""
    glimpses: list[Schedule]
    """Where the walk was as it cooled. They keep precedence, and differ in the blocks that are in doubt."""


def anneal(problem: BlockProblem, start: Schedule, budget: Budget, sweeps: int, style: Style) -> Annealed:
    """`start` must keep precedence. A sweep is one move for each block.

    The cooling is hurried if the deadline would come first.
    """
    if budget.remaining_s == 0:
        return Annealed(problem.best_of(start), [])
    walker = _Walker(problem, start, style, budget.seed)
    started, allowed_s = time.monotonic(), budget.remaining_s
    rounds = max(1, min(MOVES_IN_A_STAGE // len(start), sweeps // FEWEST_STAGES))
    between = min(max(1, sweeps * len(start) // ADJUSTMENTS), MOST_MOVES_BETWEEN)
    stages, stage = math.ceil(sweeps / rounds), 0
    glimpses: list[Schedule] = []
    while stage < stages and budget.remaining_s > 0:
        walker.walk_on((stage + 1) / stages, rounds, between)
        if len(glimpses) < np.searchsorted(GLIMPSES, stage / stages):
            glimpses.append(walker.walk.period.copy())
        due = int(stages * (time.monotonic() - started) / allowed_s) if allowed_s else stages
        stage = max(stage + 1, due)
    # A walk that was cut short may never have landed.
    last = walker.walk.period
    best = problem.best_of(start, walker.walk.best.period, fill(problem, last, wanted=last < problem.periods))
    return Annealed(best, glimpses)


class _Walker:
    """Its tables have one more period, for never, which has no value and no limits."""

    def __init__(self, problem: BlockProblem, start: Schedule, style: Style, seed: int) -> None:
        self._style, self._stakes = style, _stakes(problem.value)
        self._ground = _ground(problem, self._stakes.max() * style.first_heat)
        weights = self._ground.limits.weights
        typical = np.array([np.abs(problem.use @ own.T).mean(axis=0) for own in weights])
        self._typical = np.where(typical > 0, typical, 1.0)
        self._fair_price = self._stakes[:, None] / self._typical
        self._has_landed = False
        blocks, periods, resources = len(start), len(weights), problem.use.shape[1]
        self.walk = moves.Walk(
            period=start.astype(np.int32),
            used=np.zeros((periods, resources)),
            fines=Fines(*np.zeros((4, *typical.shape))),
            by_period=np.zeros(blocks, np.int32),
            period_starts=np.zeros(periods + 2, np.int64),
            trail=np.zeros((moves.LONGEST_TRAIL, 2), np.int32),
            chance=seeded(seed),
            best=moves.Best(
                start.astype(np.int32), np.array([-np.inf]), np.zeros(blocks, np.int32), np.zeros(1, np.int64)
            ),
        )

    def walk_on(self, done: float, rounds: int, between: int) -> None:
        """One stage, at whose end this share of the walk is `done`."""
        first, last, floats = self._style
        heat = first * (last / first) ** done
        if floats and done <= LANDS:
            self._set_springs(np.exp(np.interp(done, list(STIFFNESS), np.log(list(STIFFNESS.values())))))
            replies, pace = 0, SETTLING if done <= SETTLED else FLOATING
        else:
            self._land(0.1 if floats else first)
            replies, pace = moves.REPLIES, self._pace_of_prices(done)
        moves.wander(
            self._ground, self.walk, moves.Stage(heat * self._stakes, rounds, replies, pace, between)
        )

    def _pace_of_prices(self, done: float) -> Pace:
        """In the end no price falls, so that the walk ends within the limits."""
        if self._style.floats:
            return LANDING if done <= MUST_LAND else RISING
        return PRICED if done <= LANDS else RISING

    def _set_springs(self, share: float) -> None:
        """Each pushes as hard at its limit as it did before."""
        fines, stiffness = self.walk.fines, share * self._fair_price / self._typical
        fines.anchor[:] *= fines.stiffness / stiffness
        fines.stiffness[:] = stiffness

    def _land(self, least_price: float) -> None:
        """What each spring pushed with becomes its limit's first price."""
        if not self._has_landed:
            fines, self._has_landed = self.walk.fines, True
            fines.fair_price[:] = self._fair_price * max(least_price, 1.0)
            fines.price[:] = np.maximum(
                np.abs(fines.anchor * fines.stiffness), self._fair_price * least_price
            )
            fines.stiffness[:] = fines.anchor[:] = 0


def _stakes(value: Floats) -> Floats:
    """By period, what the average block gains or loses by waiting one, as no less than 2% of its value."""
    waiting = np.abs(np.diff(value)).mean(axis=0)
    stakes = np.maximum(np.append(waiting, waiting[-1:].sum()), 0.02 * np.abs(value).mean(axis=0))
    return np.asarray(np.maximum(np.append(stakes, stakes[-1]), 1e-6 * stakes.max() or 1.0))


def _ground(problem: BlockProblem, temperature: float) -> moves.Ground:
    def extended(table: Floats, filling: float) -> Floats:
        return np.concatenate([table, np.full_like(table[:1], filling)], dtype=np.float64)

    value = np.ascontiguousarray(extended(problem.value.T, 0).T)
    # Each period by which a block is late costs more than any shift can gain.
    forfeit = 2 * np.abs(value).max(axis=1).sum() + temperature
    for block, due in problem.due:
        value[block] -= forfeit * np.maximum(np.arange(problem.periods + 1) - due, 0)
    weights, low, high, shortfall_cost = problem.limits
    slack = problem.tolerance() / 2
    return moves.Ground(
        problem.precedence,
        problem.precedence.reversed(),
        value,
        np.ascontiguousarray(problem.use, np.float64),
        Limits(
            extended(weights, 0),
            extended(low - slack, -np.inf),
            extended(high + slack, np.inf),
            extended(shortfall_cost, np.inf),
        ),
    )
