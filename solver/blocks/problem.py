"""The problem, and what a schedule earns in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.closure import Precedence

Floats = NDArray[np.float64]
Schedule = NDArray[np.int32]
"""Each block's period, from 0. The number of periods stands for never."""
Numbers = NDArray[np.int64]

SLACK = 1e-11
"""A limit holds if it is missed by less than this share of all that the blocks could put into it."""


class Limits(NamedTuple):
    """Arrays of periods by limits. Each limit is on a weighted sum of the resources used in a period, so that
    it can be a capacity or, as metal less a share of ore, a grade."""

    weights: Floats
    """Periods by limits by resources."""
    low: Floats
    high: Floats
    shortfall_cost: Floats
    """For each unit under `low`. Infinite where `low` must be kept."""


class BlockProblem(NamedTuple):
    """Maximise value. A block is mined whole, and no earlier than those that it needs."""

    precedence: Precedence
    value: Floats
    """Blocks by periods, discounted."""
    use: Floats
    """Blocks by resources."""
    limits: Limits
    due: tuple[tuple[int, int], ...] = ()
    """Blocks that must be mined, each with the last period in which it may be."""

    @property
    def periods(self) -> int:
        return int(self.value.shape[1])

    def best_of(self, *schedules: Schedule | None) -> Schedule | None:
        """The first of the best among those that keep every limit."""
        values = [None if schedule is None else self.objective(schedule) for schedule in schedules]
        most = max((value for value in values if value is not None), default=None)
        return None if most is None else schedules[values.index(most)]

    def has_only_capacities(self) -> bool:
        """Then no limit calls for a block that does not pay."""
        weights, low, high, _ = self.limits
        are_caps = np.where((weights >= 0).all(axis=2), low <= 0, np.isinf(low) & np.isinf(high))
        return bool(are_caps.all() and (self.use >= 0).all() and not self.due)

    def tolerance(self) -> Floats:
        return np.asarray(SLACK * np.abs(self.limits.weights) @ np.abs(self.use).sum(axis=0))

    def objective(self, schedule: Schedule) -> float | None:
        """None if a limit is broken, or a block is late. Precedence is taken as kept."""
        if any(schedule[block] > period for block, period in self.due):
            return None
        limits, slack = self.limits, self.tolerance()
        sums = np.einsum("tkr,tr->tk", limits.weights, by_period(self.use, schedule, self.periods))
        short = sums < limits.low - slack
        fines = float((limits.low - sums)[short] @ limits.shortfall_cost[short])
        if np.isinf(fines) or (sums > limits.high + slack).any():
            return None
        mined = np.flatnonzero(schedule < self.periods)
        return float(self.value[mined, schedule[mined]].sum()) - fines


def by_period(amounts: Floats, schedule: Schedule, periods: int) -> Floats:
    """Sum the rows of the blocks that are mined in each period."""
    sums = [np.bincount(schedule, column, periods + 1)[:periods] for column in amounts.T]
    return np.ascontiguousarray(np.reshape(sums, (len(sums), periods)).T)
