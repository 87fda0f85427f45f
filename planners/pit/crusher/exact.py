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
from planners.pit.crusher.exact_kernels import Numbers, Period, Reached, States, best_beyond, mine_period
from planners.pit.crusher.search import Draft, Units, better
from solver.blocks.problem import Floats
from solver.closure.lattice import Lattice, list_closures
from solver.contract import Budget, Result, Status

MOST_CLUSTERS = 320
MOST_CELLS = 40_000_000
"""Closures x stations x periods, each a number in memory."""
FEW_CLOSURES = 40_000
NARROW = 1500
SHAPES_BETWEEN_CHECKS = 64


class _Layer(NamedTuple):
    """The states at the end of a period, each with the one that it came from."""

    states: States
    before: Numbers


def solve(
    clusters: Units, start: Draft | None, budget: Budget, rival: float = -np.inf
) -> Result[Draft] | None:
    """None if the pit can take too many shapes.

    Where they are many, the proof stops within the budget's gap of the plan, or of a `rival` line's NPV.
    """
    started, case = time.monotonic(), clusters.case
    most = MOST_CELLS // (len(clusters.sites) * (case.periods + 2 * case.crusher.min_stay_periods + 6))
    lattice = list_closures(clusters.precedence, most, budget) if len(clusters) <= MOST_CLUSTERS else None
    if lattice is None:
        return None
    search, best = _Search(clusters, lattice), start
    if search.look_ahead(budget):
        # A narrow pass finds a plan that is all but the best, and so lets the full pass drop far more.
        best = better(best, search.run(best.npv if best else -np.inf, NARROW, budget))
        floor = best.npv if best else -np.inf
        if lattice.closures > FEW_CLOSURES and np.isfinite(to_beat := max(floor, rival)):
            floor = to_beat + budget.gap * abs(to_beat)
        if search.bound > floor:
            best = better(best, search.run(floor, None, budget))
    if best is None:
        status = Status.INFEASIBLE if search.bound == -np.inf else Status.UNKNOWN
    else:
        status = Status.OPTIMAL if search.bound <= best.npv else Status.FEASIBLE
    bound = search.bound if np.isfinite(search.bound) else None
    return Result(status, best, best and best.npv, bound, time.monotonic() - started, budget.remaining_s == 0)


class _Search:
    def __init__(self, clusters: Units, lattice: Lattice) -> None:
        self._clusters, self._lattice = clusters, lattice
        self._periods, self._stay = clusters.case.periods, clusters.case.crusher.min_stay_periods
        problem = clusters.problem()
        self._limits, self._slack = problem.limits, problem.tolerance()
        self._used, self._hauled = lattice.sums(clusters.use), lattice.sums(clusters.haulage)
        self._open = lattice.sums(np.eye(len(clusters))[:, clusters.sites]) > 0
        self._ahead: list[Floats] = []
        self.bound = np.inf
        """No plan is worth more. Minus infinity, if there is none."""

    def look_ahead(self, budget: Budget) -> bool:
        """For each period, shape and station: the shape's worth, and at most what can be earned beyond it."""
        later, moves = np.zeros_like(self._hauled), self._clusters.move_costs()
        ends = self._possible_ends()
        for period in reversed(range(self._periods)):
            if budget.remaining_s == 0:
                return False
            worth = self._worth(period)
            ahead = np.where(self._open & ends[period][:, None], worth + later, -np.inf)
            best_beyond(self._lattice, ahead)
            self._ahead.insert(0, ahead)
            later = ahead - worth
            from_lower = np.maximum.accumulate(later[:, :0:-1], axis=1)[:, ::-1] - moves[period]
            np.maximum(later[:, :-1], from_lower, out=later[:, :-1])
        return True

    def run(self, floor: float, widest: int | None, budget: Budget) -> Draft | None:
        """The best plan worth more than `floor`, keeping in each period the `widest` best states."""
        layers: list[_Layer] = []
        dropped = floor  # the most that any state left behind could have led to
        for period in range(self._periods):
            worth = self._worth(period)
            states, before = self._arrivals(period, layers)
            place = states.shape, states.station
            promise = states.value + self._ahead[period][place] - worth[place]
            self.bound = min(self.bound, float(promise.max(initial=dropped)))
            order = np.flatnonzero(promise > floor)
            order = order[np.argsort(-promise[order], kind="stable")]
            if widest and len(order) > widest:
                order, dropped = order[:widest], max(dropped, float(promise[order[widest]]))
            keep = self._undominated(states, order)
            limits = (np.ascontiguousarray(table[period]) for table in (*self._limits, self._slack))
            rules = Period(floor, self._used, worth, self._ahead[period], self._open, *limits)
            reached = self._mine(rules, States._make(column[keep] for column in states), budget)
            if reached is None:
                return None
            ends = np.nonzero(reached.value > -np.inf)
            states = States._make([*map(np.ascontiguousarray, ends), reached.value[ends]])
            layers.append(_Layer(states, before[keep][reached.start[ends]]))
        plan = self._traced(layers) if (layers[-1].states.value > floor).any() else None
        self.bound = min(self.bound, max(dropped, plan.npv if plan else -np.inf))
        return plan

    def _arrivals(self, period: int, layers: list[_Layer]) -> tuple[States, Numbers]:
        """The states once the crusher has stayed or moved, and the state that each comes from."""
        stations = np.arange(len(self._clusters.sites))
        if period == 0:
            zeros = np.zeros_like(stations)
            return States(zeros, stations, zeros, zeros.astype(float)), zeros
        shape, station, age, value = layers[-1].states
        may_move = (age == self._stay - 1) & (period + self._stay <= self._periods)
        before, new = np.nonzero(
            (stations == station[:, None]) | (stations > station[:, None]) & may_move[:, None]
        )
        moved = new != station[before]
        age = np.where(moved, 0, np.minimum(age[before] + 1, self._stay - 1))
        return States(
            shape[before], new, age, value[before] - moved * self._clusters.move_costs()[period]
        ), before

    def _undominated(self, states: States, best_first: Numbers) -> Numbers:
        """In order of shape. Of states alike but for age, only one older than all better ones is kept."""
        places = (states.shape * len(self._clusters.sites) + states.station)[best_first]
        by_place = np.argsort(places, kind="stable")
        keys = (places * self._stay + states.age[best_first])[by_place]
        return best_first[by_place][np.diff(np.maximum.accumulate(keys), prepend=-1) > 0]

    def _mine(self, rules: Period, states: States, budget: Budget) -> Reached | None:
        """None if time runs out."""
        size = (*self._hauled.shape, self._stay)
        reached = Reached(np.full(size, -np.inf), np.zeros(size, np.int64))
        stack = np.zeros((len(self._clusters) ** 2 + 1, 2), np.int64)
        groups = np.flatnonzero(np.diff(states.shape, prepend=-1, append=-1))
        for first in range(0, len(groups), SHAPES_BETWEEN_CHECKS):
            if budget.remaining_s == 0:
                return None
            mine_period(
                self._lattice,
                rules,
                states,
                groups[first : first + SHAPES_BETWEEN_CHECKS + 1],
                reached,
                stack,
            )
        return reached

    def _traced(self, layers: list[_Layer]) -> Draft:
        state = layers[-1].states.value.argmax()
        schedule = np.full(len(self._clusters), self._periods, np.int32)
        for period, (states, before) in reversed(list(enumerate(layers))):
            schedule[self._lattice.members(int(states.shape[state]))] = period
            state = before[state]
        if (plan := self._clusters.draft(schedule)) is None:
            raise RuntimeError("the exact search found a plan that breaks a rule")
        return plan

    def _worth(self, period: int) -> Floats:
        """Shapes by stations: what mining all of a shape in this period would earn."""
        cash = self._lattice.sums(self._clusters.cash[:, period])
        return np.asarray((cash[:, None] - self._hauled) * costs.discounts(self._clusters.case)[period])

    def _possible_ends(self) -> list[NDArray[np.bool_]]:
        """For each period, the shapes whose rock and ore are within its limits of the period before's."""
        amounts = np.s_[:, : costs.ORE + 1]
        low = np.where(np.isinf(self._limits.shortfall_cost), self._limits.low, 0) - self._slack
        high, used = self._limits.high + self._slack, self._used[amounts]
        ends, before = [], used[:1]
        for least, most in zip(low[amounts], high[amounts], strict=True):
            lowest, highest = before.min(axis=0, initial=np.inf), before.max(axis=0, initial=0)
            ends.append(((used >= lowest + least) & (used <= highest + most)).all(axis=1))
            before = used[ends[-1]]
        return ends
