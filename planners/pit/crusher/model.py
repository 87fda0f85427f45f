"""The joint model of extraction and crusher moves as a MILP, for clusters too many for the exact search.

Its variables say "mined by" and not "mined in", so each precedence arc is one tight row. Money and rock are
counted in average clusters, which keeps the coefficients near 1.
"""

import math
from collections.abc import Iterable
from itertools import pairwise, product

import numpy as np

from planners.pit import costs
from planners.pit.crusher.search import Draft, Units, better
from solver import conflict, milp
from solver.blocks.problem import Floats
from solver.contract import Budget, Result, Status

MOST_CLUSTERS, MOST_CELLS = 3000, 30_000
"""A cell is a cluster in a period."""


class JointModel:
    def __init__(self, clusters: Units, with_haulage: bool = True) -> None:
        self._clusters, self._case = clusters, clusters.case
        self._periods, self._stations = range(self._case.periods), range(len(clusters.sites))
        self._tonnes = clusters.use[:, costs.ROCK]
        self._unit_t = float(self._tonnes.mean()) or 1.0
        self._unit_money = float(np.abs(clusters.cash).mean() + clusters.haulage.mean()) or 1.0
        self._discounts = costs.discounts(self._case) / self._unit_money
        self.milp = milp.Model()
        self._mined_by = self._extraction()
        self._stands = [[self.milp.binary() for _ in self._stations] for _ in self._periods]
        self._precedence()
        self._limits()
        self._crusher_moves()
        if with_haulage:
            self._haulage()

    def solve(self, start: Draft | None, budget: Budget) -> Result[Draft]:
        self._fix_windows()
        result = self.milp.solve(budget, hint=self._hint(start) if start else None, isolated=True)
        found = None
        if result.solution is not None:
            waited = np.array(result.solution)[self._mined_by] < 0.5
            found = self._clusters.draft(waited.sum(axis=1).astype(np.int32))
        best = better(start, found)
        bound = None if result.bound is None else -result.bound * self._unit_money
        return Result(result.status, best, best and best.npv, bound, result.seconds, result.timed_out)

    def relax(self, budget: Budget) -> Result[Draft]:
        """Only a bound, or the news that there is no plan."""
        self._fix_windows()
        result = self.milp.solve(budget, isolated=True, relaxed=True)
        status = Status.INFEASIBLE if result.status == Status.INFEASIBLE else Status.UNKNOWN
        bound = None if result.bound is None else -result.bound * self._unit_money
        return Result(status, None, None, bound, result.seconds, result.timed_out)

    def _extraction(self) -> list[list[int]]:
        """Each cluster is charged here for its haulage to a crusher on its own level."""
        clusters = self._clusters
        hauled = clusters.haulage[np.arange(len(clusters)), clusters.station]
        value = (clusters.cash - hauled[:, None]) * self._discounts
        return [[self.milp.binary(cost=cost) for cost in row] for row in np.diff(value, append=0).tolist()]

    def _precedence(self) -> None:
        for by_period in self._mined_by:
            for sooner, later in pairwise(by_period):
                self.milp.require([(sooner, 1), (later, -1)], high=0)
        for cluster, needed in zip(*self._clusters.precedence.arcs(), strict=True):
            for own, other in zip(self._mined_by[cluster], self._mined_by[needed], strict=True):
                self.milp.require([(own, 1), (other, -1)], high=0)

    def _fix_windows(self) -> None:
        """No cluster comes before the capacities could have cleared all that it needs, nor so late that the
        minimums run out of rock without it."""
        limits, use = costs.limits(self._case), self._clusters.use[:, : costs.ORE + 1]
        cones = self._clusters.precedence.cones() | np.eye(len(use), dtype=np.bool_)
        hard_low = np.where(np.isinf(limits.shortfall_cost), limits.low, 0)
        least, most = (table[:, : costs.ORE + 1].cumsum(axis=0) for table in (hard_low, limits.high))
        too_soon = ((cones @ use)[:, None] > most * (1 + 1e-6)).any(axis=2)
        overdue = ((~cones.T @ use)[:, None] < least * (1 - 1e-6)).any(axis=2)
        for fixed, value in ((too_soon, 0), (overdue, 1)):
            for variable in np.array(self._mined_by)[fixed].tolist():
                self.milp.require([(variable, 1)], value, value)

    def _limits(self) -> None:
        weights, low, high, shortfall_cost = costs.limits(self._case)
        for period, limit in np.ndindex(low.shape):
            terms = self._mined_in(period, self._clusters.use @ weights[period, limit] / self._unit_t)
            least, most = (float(side[period, limit]) / self._unit_t for side in (low, high))
            if math.isfinite(most):
                self.milp.require(terms, high=most, limit=costs.limit_name(self._case, period, limit, 1))
            if math.isfinite(cost := float(shortfall_cost[period, limit])):
                terms.append((self.milp.variable(cost=cost * self._unit_t / self._unit_money), 1))
            if math.isfinite(least):
                self.milp.require(terms, low=least, limit=costs.limit_name(self._case, period, limit, 0))

    def _crusher_moves(self) -> None:
        stay, move_costs = self._case.crusher.min_stay_periods, self._clusters.move_costs() / self._unit_money
        arrives = [
            [self.milp.variable(0, period + stay <= len(self._periods), cost=cost) for _ in self._stations]
            for period, cost in enumerate(move_costs.tolist())
        ]
        for period in self._periods:
            self.milp.require(_each(self._stands[period], 1), 1, 1)
        for period, station in product(self._periods, self._stations):
            now, before = self._stands[period], self._stands[period - 1] if period else []
            here = (now[station], -1)
            self.milp.require([here, (self._mined_by[self._clusters.sites[station]][period], 1)], low=0)
            self.milp.require([here, (arrives[period][station], 1), *_each(before[station:][:1], 1)], low=0)
            lately = (row[station] for row in arrives[max(0, period - stay + 1) : period + 1])
            self.milp.require([here, *_each(lately, 1)], high=0)
            if period and station:  # it only moves down
                self.milp.require([*_each(now[station:], 1), *_each(before[station:], -1)], low=0)

    def _haulage(self) -> None:
        """Rock flows from each level to each station, at the least extra cost that any of its clusters has.

        The little that a cluster costs beyond that is added by one row for each station and period.
        """
        clusters, tonnes = self._clusters, self._tonnes
        extra = clusters.haulage - clusters.haulage[np.arange(len(clusters)), clusters.station, None]
        on_level = [(clusters.station == level) & (tonnes > 0) for level in self._stations]
        rates = np.array(
            [(extra[on] / tonnes[on, None]).min(axis=0, initial=1e9) * on.any() for on in on_level]
        )
        rest = np.maximum(extra - tonnes[:, None] * rates[clusters.station], 0) / self._unit_money
        rest_per_t = (rest / np.maximum(tonnes, 1e-9)[:, None]).max(axis=0)
        for period, (_, capacity) in enumerate(self._case.by_period(self._case.limits.mining_t)):
            capacity, stands = min(capacity, tonnes.sum()), self._stands[period]
            prices = rates * self._unit_t * self._discounts[period]
            flows = np.array([[self.milp.variable(cost=price) for price in row] for row in prices.tolist()])
            for level, on in enumerate(on_level):
                mined = self._mined_in(period, on * tonnes / self._unit_t)
                self.milp.require([*mined, *_each(flows[level].tolist(), -1)], 0, 0)
            topping = self.milp.variable(cost=self._discounts[period] * self._unit_money)
            for station in self._stations:
                crushed = _each(flows[:, station].tolist(), 1)
                self.milp.require([*crushed, (stands[station], -capacity / self._unit_t)], high=0)
                most = min(rest[:, station].sum(), capacity * rest_per_t[station])
                owed = self._mined_in(period, rest[:, station])
                self.milp.require([*owed, (topping, -1), (stands[station], most)], high=most)

    def _mined_in(self, period: int, amounts: Floats) -> list[tuple[int, float]]:
        pairs = [
            (row, amount) for row, amount in zip(self._mined_by, amounts.tolist(), strict=True) if amount
        ]
        earlier = [(row[period - 1], -amount) for row, amount in pairs] if period else []
        return [(row[period], amount) for row, amount in pairs] + earlier

    def _hint(self, start: Draft) -> dict[int, float]:
        mined = start.schedule[:, None] <= np.array(self._periods)
        stands = start.stations[:, None] == np.array(self._stations)
        variables = np.append(self._mined_by, self._stands).tolist()
        return dict(zip(variables, np.append(mined, stands).astype(float).tolist(), strict=True))


def is_small_enough(clusters: Units) -> bool:
    return len(clusters) <= MOST_CLUSTERS and len(clusters) * clusters.case.periods <= MOST_CELLS


def conflicting_limits(clusters: Units, budget: Budget) -> list[str]:
    """Of a model with no plan. Haulage and the windows are left out, since they repeat the limits unnamed."""
    return conflict.find(JointModel(clusters, with_haulage=False).milp, budget).limits


def _each(variables: Iterable[int], factor: float) -> list[tuple[int, float]]:
    return [(variable, factor) for variable in variables]
