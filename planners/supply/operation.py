"""Running a policy without foresight: each period's splits are chosen from what is known by then.

That is what the mines have sent so far. For the periods to come there are forecasts, which are scenarios of
the search. The splits are those that do best over all forecasts together, each with a future of its own.
"""

from typing import NamedTuple

import numpy as np

from planners.supply.ascent import Window
from planners.supply.effort import Climb, Effort
from planners.supply.evaluator import Evaluator, Problem, fixed_lots
from planners.supply.machine import Floats, Program
from solver.chance import seeded
from solver.contract import Budget

FORECASTS = 16
SCENARIOS_AT_ONCE = 2
"""With their forecasts, they fill the machine's vectors. It is fixed, so that the cores change no result."""
LOOK_AHEAD = 10
"""Periods, beyond those that material takes to get through the chain."""
CLIMB = Climb(250, rates=(0.03, 0.0003), blurs=(0.08, 0.002))
FIRST_CLIMB = Climb(500, rates=(0.05, 0.002), blurs=(0.3, 0.02))
TRIALS_PER_DRAW = 5


class Outlook(NamedTuple):
    """What is known beforehand."""

    program: Program
    mined: Floats
    """By period, destination, property and forecast."""
    look_ahead: int


class Batch(NamedTuple):
    outlook: Outlook
    mined: Floats
    """What really comes, by period, destination, property and scenario."""


def batches(program: Program, lag: int, searched: Floats, unseen: Floats) -> list[Batch]:
    """Both arrays are what the mines send. `lag` is the longest that material takes through the chain."""
    forecasts = np.random.RandomState(0).permutation(searched.shape[3])[:FORECASTS]
    outlook = Outlook(program, searched[..., forecasts], LOOK_AHEAD + lag)
    firsts = range(0, unseen.shape[3], SCENARIOS_AT_ONCE)
    return [Batch(outlook, unseen[..., first : first + SCENARIOS_AT_ONCE]) for first in firsts]


class Operator:
    """Runs several scenarios side by side, none of which has any bearing on another."""

    def __init__(self, outlook: Outlook, scenarios: int, budget: Budget) -> None:
        self._outlook, self._forecasts = outlook, outlook.mined.shape[3]
        lots = fixed_lots(np.tile(outlook.mined, scenarios))
        self._mined = lots.amounts.reshape(*outlook.mined.shape[:3], scenarios, self._forecasts)
        self._evaluator = Evaluator(Problem(outlook.program, lots))
        ahead = Evaluator(Problem(outlook.program, fixed_lots(outlook.mined)))
        ahead.draw_evenly()
        Effort(ahead, budget).climb(FIRST_CLIMB)
        self._evaluator.draws[:] = np.tile(ahead.draws, scenarios)
        self._evaluator.run()
        self._period, self._chance = 0, seeded(budget.seed)

    def decide(self, mined: Floats, budget: Budget) -> Floats:
        """Told what the mines send in the next period, give that period's shares by link and scenario."""
        evaluator, program, period = self._evaluator, self._outlook.program, self._period
        self._mined[period] = mined[..., None]
        draws = evaluator.draws[slice(*program.draws_from[period : period + 2])]
        by_forecast = draws.reshape(len(draws), *self._mined.shape[3:])
        by_forecast[:] = by_forecast.mean(axis=2, keepdims=True)
        last = min(period + self._outlook.look_ahead, program.reach[period])
        window, effort = Window(period, int(last), self._forecasts), Effort(evaluator, budget)
        evaluator.run(period, period + 1, CLIMB.blurs[1])
        if len(draws):
            effort.climb(CLIMB, 0.9, window)
            # Still blurred, which keeps a margin inside each limit.
            evaluator.run(period, window.last, CLIMB.blurs[1])
            for trials in effort.batches(TRIALS_PER_DRAW * len(draws)):
                evaluator.move_draws(window, trials, False, self._chance)
        self._period += 1
        return evaluator.shares(period)[:, :: self._forecasts]


def operate(batch: Batch, budget: Budget) -> Floats | None:
    """The shares by period, link and scenario; or None if there is no time to begin, or on a stop."""
    if not budget.remaining_s:
        return None
    operator, shares = Operator(batch.outlook, batch.mined.shape[3], budget.share(0.1)), []
    for period, mined in enumerate(batch.mined):
        if budget.stop.is_set():
            return None
        shares.append(operator.decide(mined, budget.share(1 / (len(batch.mined) - period + 1))))
    return np.array(shares)
