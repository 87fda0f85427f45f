"""The cluster model solved exactly, by dynamic programming over the shapes that the pit can take.

Safe precedence and the mining direction leave a hundred clusters only some tens of thousands of closures. A
backward pass over them, with each capacity kept only in sum since the start, bounds what any shape can still
earn. A forward pass then keeps every rule, and drops what that bound shows cannot beat the plan in hand.
"""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planners.pit import costs
from planners.pit.exact_kernels import Period, Reached, States, best_beyond, mine_period
from planners.pit.search import Draft, Units, better
from solver.blocks.problem import Floats
from solver.closure.lattice import Lattice, list_closures
from solver.contract import Budget, Result, Status

MOST_CLUSTERS = 320
MOST_CELLS = 40_000_000
"""Closures x stations x periods, each a number in memory."""
STATES_BETWEEN_CHECKS = 256


class _Layer(NamedTuple):
    """The states at the end of a period, each with the one that it came from."""

    states: States
    before: NDArray[np.int64]


def solve(clusters: Units, start: Draft | None, budget: Budget) -> Result[Draft] | None:
    """None if the pit can take too many shapes."""
    started, case = time.monotonic(), clusters.case
    most = MOST_CELLS // (len(clusters.sites) * (case.periods + 2 * case.crusher.min_stay_periods + 6))
    lattice = list_closures(clusters.precedence, most, budget) if len(clusters) <= MOST_CLUSTERS else None
    if lattice is None:
        return None
    search = _Search(clusters, lattice, floor=start.npv if start else -np.inf)
    finished = search.look_ahead(budget) and search.run(budget)
    best = better(start, search.best_plan() if finished else None)
    if finished:
        status, bound = (Status.OPTIMAL, best.npv) if best else (Status.INFEASIBLE, None)
    else:
        status, bound = Status.FEASIBLE if best else Status.UNKNOWN, search.bound
    return Result(status, best, best and best.npv, bound, time.monotonic() - started, timed_out=not finished)


class _Search:
    def __init__(self, clusters: Units, lattice: Lattice, floor: float) -> None:
        self._clusters, self._lattice, self._floor = clusters, lattice, floor
        self._periods, self._stay = clusters.case.periods, clusters.case.crusher.min_stay_periods
        problem = clusters.problem()
        self._limits, self._slack = problem.limits, problem.tolerance()
        self._used, self._hauled = lattice.sums(clusters.use), lattice.sums(clusters.haulage)
        self._open = lattice.sums(np.eye(len(clusters))[:, clusters.sites]) > 0
        self._ahead: list[Floats] = []
        self._layers: list[_Layer] = []
        self.bound: float | None = None

    def look_ahead(self, budget: Budget) -> bool:
        """For each period, shape and station: the shape's worth, and at most what can be earned beyond it."""
        later, moves = np.zeros_like(self._hauled), self._clusters.move_costs()
        for period in reversed(range(self._periods)):
            if budget.remaining_s == 0:
                return False
            worth = self._worth(period)
            ahead = np.where(self._open & self._within_sums(period)[:, None], worth + later, -np.inf)
            best_beyond(self._lattice, ahead)
            self._ahead.insert(0, ahead)
            later = ahead - worth
            from_lower = np.maximum.accumulate(later[:, :0:-1], axis=1)[:, ::-1] - moves[period]
            np.maximum(later[:, :-1], from_lower, out=later[:, :-1])
        return True

    def run(self, budget: Budget) -> bool:
        """False if time ran out."""
        shape = (*self._hauled.shape, self._stay)
        for period in range(self._periods):
            worth = self._worth(period)
            states, before = self._starts(period, worth)
            reached = Reached(np.full(shape, -np.inf), np.zeros(shape, np.int64))
            rules = Period(
                self._used,
                worth,
                self._ahead[period],
                self._open,
                *(np.ascontiguousarray(table[period]) for table in (*self._limits, self._slack)),
            )
            stack = np.zeros((len(self._clusters) ** 2 + 1, 2), np.int64)
            for first in range(0, len(before), STATES_BETWEEN_CHECKS):
                if budget.remaining_s == 0:
                    return False
                last = min(first + STATES_BETWEEN_CHECKS, len(before))
                mine_period(self._lattice, rules, states, first, last, self._floor, reached, stack)
            places = np.nonzero(reached.value > -np.inf)
            ends = States(*map(np.ascontiguousarray, places), reached.value[places])  # type: ignore[call-arg]
            self._layers.append(_Layer(ends, before[reached.start[places]]))
        return True

    def best_plan(self) -> Draft | None:
        """None if none beats the floor."""
        last = self._layers[-1].states
        settled = np.flatnonzero(last.age == self._stay - 1)
        if not settled.size:
            return None
        state = settled[last.value[settled].argmax()]
        schedule = np.full(len(self._clusters), self._periods, np.int32)
        for period, (states, before) in reversed(list(enumerate(self._layers))):
            schedule[self._lattice.members(int(states.shape[state]))] = period
            state = before[state]
        return self._clusters.draft(schedule)

    def _starts(self, period: int, worth: Floats) -> tuple[States, NDArray[np.int64]]:
        """The promising states once the crusher has stayed or moved, and the state that each comes from."""
        stations = np.arange(len(self._clusters.sites))
        if period == 0:
            zeros = np.zeros_like(stations)
            states, before = States(zeros, stations, zeros, zeros.astype(float)), zeros
        else:
            shape, station, age, value = self._layers[-1].states
            may_move = (age == self._stay - 1) & (period + self._stay <= self._periods)
            before, new = np.nonzero(
                (stations == station[:, None]) | (stations > station[:, None]) & may_move[:, None]
            )
            moved = new != station[before]
            age = np.where(moved, 0, np.minimum(age[before] + 1, self._stay - 1))
            states = States(
                shape[before], new, age, value[before] - moved * self._clusters.move_costs()[period]
            )
        place = states.shape, states.station
        promise = states.value + self._ahead[period][place] - worth[place]
        bound = float(promise.max(initial=self._floor))
        self.bound = bound if np.isfinite(bound) else None
        order = np.flatnonzero(promise > self._floor)
        order = order[np.argsort(-promise[order], kind="stable")]
        keys = np.ravel_multi_index(states[:3], (*worth.shape, self._stay))
        keep = order[np.unique(keys[order], return_index=True)[1]]
        return States(*(column[keep] for column in states)), before[keep]

    def _worth(self, period: int) -> Floats:
        """Shapes by stations: what mining all of a shape in this period would earn."""
        cash = self._lattice.sums(self._clusters.cash[:, period])
        return np.asarray((cash[:, None] - self._hauled) * costs.discounts(self._clusters.case)[period])

    def _within_sums(self, period: int) -> NDArray[np.bool_]:
        """The shapes whose rock and ore the periods so far could have handled between them."""
        so_far = np.s_[: period + 1, : costs.ORE + 1]
        low = np.where(np.isinf(self._limits.shortfall_cost), self._limits.low, 0) - self._slack
        high, used = self._limits.high + self._slack, self._used[:, : costs.ORE + 1]
        return np.asarray(
            ((used >= low[so_far].sum(axis=0)) & (used <= high[so_far].sum(axis=0))).all(axis=1)
        )
