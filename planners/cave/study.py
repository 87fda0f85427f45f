"""All the directions of a case, sharing one budget."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.cave import advance, clusters, search
from planners.cave.case import MOST_PERIODS, Case
from planners.cave.footprint import Footprint, Wholes
from planners.cave.obstacles import obstacles
from planners.cave.problem import drawpoint_problem
from planners.cave.standing import Standing
from solver import worker
from solver.closure import Precedence
from solver.contract import Budget, Status
from solver.executor import Executor, local_cores

HEAD_START = 2
"""The rounds by which a direction that can still win may run ahead of one that cannot."""

Step = Callable[[Standing, Budget], Standing]


class Study(NamedTuple):
    standings: list[Standing]
    """Best first."""
    obstacles: list[str]
    """What rules out every direction."""
    cluster: Wholes | None = None
    """By drawpoint."""


def run(case: Case, footprint: Footprint, method: str, budget: Budget, executor: Executor) -> Study:
    pairs = advance.neighbours(footprint.place_m, case.neighbour_radius_m)
    problem = drawpoint_problem(case, footprint, Precedence.from_arcs(len(footprint.names), [], []))
    standings = [
        Standing(
            direction,
            problem._replace(needs=advance.drawpoint_predecessors(footprint.place_m, pairs, direction)),
            case.gap_pct / 100,
            problem.ideal_npv(),
        )
        for direction in case.directions
    ]
    if found := obstacles(case, footprint, problem):
        return Study([standing.with_bound(-math.inf) for standing in standings], found)
    board, cluster = _Board(standings, budget, executor), None
    # A few at a time with all the time, so that a short limit gives some a plan and not all of them none.
    for first in range(0, len(standings), executor.slots):
        board.take(search.first_plan, board.places()[first : first + executor.slots])
    if method == "clusters":
        cluster = clusters.cluster_drawpoints(footprint, case.clusters, budget.share(0.1))
        for place, standing in enumerate(board.standings):
            needs = advance.cluster_predecessors(footprint.place_m, pairs, standing.direction, cluster)
            coarse = clusters.cluster_problem(problem, cluster, case.clusters, needs)
            board.standings[place] = replace(
                standing, clusters=Standing(standing.direction, coarse, standing.gap, coarse.ideal_npv())
            )
        board.take(partial(search.by_clusters, cluster), board.places())
    if method == "milp":
        board.take(search.milp_alone, board.places())
    else:
        while budget.remaining_s > 0 and (places := board.due()):
            board.take(search.search_round, places)
    board.take(search.explained, board.places(Status.INFEASIBLE))
    return Study(sorted(board.standings, key=_rank), [], cluster)


def warm_up(case: Case, footprint: Footprint, method: str) -> None:
    """Run every kernel on two drawpoints, with periods enough to keep the MILP out of it."""
    limits = {"mining_t": [0, 2], "draw_rate_t": [1, 2]}
    keys = {"drawpoints": "none", "discount_rate": 0.01, "neighbour_radius_m": 1, "limits": limits}
    tiny = Case.model_validate({**keys, "periods": MOST_PERIODS})
    row = Footprint(["a", "b"], np.eye(2), np.full(2, 3.0), np.ones(2), None, np.tile([0, math.inf], (2, 1)))
    problem = drawpoint_problem(tiny, row, Precedence.from_arcs(2, [1], [0]))
    search.search_round(search.first_plan(Standing("W-E", problem, 0.0, math.inf), Budget()), Budget())
    if method == "milp" or len(footprint.names) * case.periods <= search.TINY_CELLS:
        worker.warm_up(min(local_cores(), len(case.directions)))


class _Board:
    def __init__(self, standings: list[Standing], budget: Budget, executor: Executor) -> None:
        self.standings, self._budget, self._executor = standings, budget, executor

    def places(self, status: Status | None = None) -> list[int]:
        return [place for place, each in enumerate(self.standings) if status in (None, each.status)]

    def take(self, step: Step, places: Sequence[int]) -> None:
        def finished(number: int, standing: Standing) -> None:
            self.standings[places[number]] = standing
            if self._budget.progress and (best := self._best()) > -math.inf:
                self._budget.progress(best, max(best, *(each.bound for each in self.standings)))

        self._executor.solve_each(step, [self.standings[place] for place in places], self._budget, finished)

    def due(self) -> list[int]:
        """Those whose round comes next. This is only an order: no round depends on another direction."""
        best, turns = self._best(), {}
        for place, each in enumerate(self.standings):
            led = each.periods_off_clusters is not None
            if not (each.done or led or each.span is None or each.rounds == self._budget.work):
                turns[place] = each.rounds + HEAD_START * (each.rounds > 0 and each.bound < best)
        waiting = sorted(turns, key=turns.__getitem__)
        first = [place for place in waiting if turns[place] == turns[waiting[0]]]
        slots = self._executor.slots
        return waiting[: slots * math.ceil(len(first) / slots)]

    def _best(self) -> float:
        return max((each.npv for each in self.standings if each.npv is not None), default=-math.inf)


def _rank(standing: Standing) -> tuple[float, float]:
    return math.inf if standing.npv is None else -standing.npv, -standing.bound
