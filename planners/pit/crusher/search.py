"""Blocks or clusters along one conveyor line, and the search that schedules them with the crusher."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planners.pit import costs
from planners.pit.case import CrusherCase
from solver.blocks.problem import BlockProblem, Floats, Schedule, by_period
from solver.blocks.search import Attempt, improve
from solver.closure import Precedence
from solver.contract import Budget

Stations = NDArray[np.int64]
"""For each period, the crusher's station, counted down the line from 0."""


class Draft(NamedTuple):
    """A plan that keeps every rule."""

    schedule: Schedule
    stations: Stations
    npv: float


@dataclass(frozen=True)
class Units:
    """What is mined whole: blocks, or clusters of them."""

    case: CrusherCase
    precedence: Precedence
    cash: Floats
    """Units by periods, before haulage and discounting."""
    haulage: Floats
    """Units by stations."""
    use: Floats
    station: NDArray[np.int64]
    """The one on each unit's level."""
    sites: NDArray[np.int64]
    """For each station, the unit that it stands in."""

    def __len__(self) -> int:
        return len(self.use)

    def grouped(self, group: NDArray[np.int64], precedence: Precedence) -> "Units":
        """A cluster is the sum of its blocks."""
        count = precedence.nodes
        cash, haulage, use = (
            by_period(table, group.astype(np.int32), count) for table in (self.cash, self.haulage, self.use)
        )
        station = np.zeros(count, np.int64)
        station[group] = self.station
        return Units(self.case, precedence, cash, haulage, use, station, group[self.sites])

    def problem(self, stations: Stations | None = None) -> BlockProblem:
        """With the crusher's moves fixed, or else with the crusher always where each unit would like it."""
        hauled = self.haulage.min(axis=1, keepdims=True) if stations is None else self.haulage[:, stations]
        value = (self.cash - hauled) * costs.discounts(self.case)
        stays = zip(*np.unique([] if stations is None else stations, return_index=True), strict=True)
        due = tuple((int(self.sites[station]), int(arrival)) for station, arrival in stays)
        return BlockProblem(self.precedence, value, self.use, costs.limits(self.case), due)

    def move_costs(self) -> Floats:
        return costs.moves(self.case)

    def draft(self, schedule: Schedule) -> Draft | None:
        """The schedule with its best crusher moves, unless it breaks a limit or opens no site in time."""
        stations = self.best_stations(schedule, schedule[self.sites])
        if stations is None or (value := self.problem(stations).objective(schedule)) is None:
            return None
        return Draft(schedule, stations, value - float(self.move_costs()[1:] @ (np.diff(stations) > 0)))

    def stations_for(self, schedule: Schedule) -> Stations:
        """The best whose sites it opens in time. Failing that, the best if a search can open them."""
        stations = self.best_stations(schedule, schedule[self.sites])
        if stations is None:
            stations = self.best_stations(schedule, np.zeros(len(self.sites), np.int32))
        assert stations is not None, "with every site open, the crusher can always stay where it starts"
        return stations

    def best_stations(self, schedule: Schedule, opened: Schedule) -> Stations | None:
        """By dynamic programming over stays, each long enough, `opened` in time, and lower than the last."""
        periods, stay, moves = self.case.periods, self.case.crusher.min_stay_periods, self.move_costs()
        hauled = by_period(self.haulage, schedule, periods) * costs.discounts(self.case)[:, None]
        so_far = np.vstack([np.zeros(len(self.sites)), hauled.cumsum(axis=0)])
        # The least cost of the periods before each, for a crusher that then leaves each station.
        least, arrived = np.full(so_far.shape, np.inf), np.zeros(so_far.shape, np.int64)
        for start in range(periods - stay + 1):
            from_above = np.append(np.inf, np.minimum.accumulate(least[start])[:-1]) if start else 0.0
            arrival = np.where(opened <= start, from_above + moves[start], np.inf)
            cost = arrival + so_far[start + stay :] - so_far[start]
            better = cost < least[start + stay :]
            least[start + stay :][better], arrived[start + stay :][better] = cost[better], start
        if np.isinf(least[periods]).all():
            return None
        stations, end, station = np.zeros(periods, np.int64), periods, len(self.sites)
        while end:
            station = int(least[end, :station].argmin())
            stations[arrived[end, station] : end] = station
            end = int(arrived[end, station])
        return stations


def search(units: Units, attempt: Attempt, budget: Budget, stations: Stations | None = None) -> Draft | None:
    """Improve with the crusher's moves fixed, by default to those that suit the start, and fit them anew."""
    problem = units.problem(units.stations_for(attempt.start) if stations is None else stations)
    found = improve(problem, attempt, budget)
    return None if found is None else units.draft(found)


def other_stations(units: Units, stations: Stations) -> Iterator[Stations]:
    """The crusher plans one change away: a move a period sooner or later, or a stay, or either end of one, a
    level higher or lower."""
    stay, edges = (
        units.case.crusher.min_stay_periods,
        [0, *np.flatnonzero(np.diff(stations)) + 1, len(stations)],
    )
    changes = [(move, move + 1, stations[move - 1]) for move in edges[1:-1]]
    changes += [(move - 1, move, stations[move]) for move in edges[1:-1]]
    for start, end in pairwise(edges):
        level = stations[start]
        changes += [(start, end, level + 1), (start, end, level - 1)]
        if end - start >= 2 * stay:
            changes += [((start + end) // 2, end, level + 1), (start, (start + end) // 2, level - 1)]
    for start, end, level in changes:
        changed = stations.copy()
        changed[start:end] = level
        long_enough = np.unique(changed, return_counts=True)[1].min() >= stay
        if 0 <= level < len(units.sites) and long_enough and (np.diff(changed) >= 0).all():
            yield changed


def better(one: Draft | None, other: Draft | None) -> Draft | None:
    return other if one is None or (other is not None and other.npv > one.npv) else one
