"""One pass of the beam through a sieve, with its memory, its threads and its eye on the clock."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solver.contract import Budget
from solver.pair import Pair
from solver.tripper import beam, dominance, reach, sieve
from solver.tripper.graph import MOVES
from solver.tripper.problem import Route, TripperProblem
from solver.tripper.relaxation import Relaxation
from solver.tripper.sieve import Aim, Sieve, Terms

MEMORY_BYTES = 400e6
LEAST_ROOM = 96
"""Memory is set aside for at least this width, so that the first passes can all use the same."""
RIVALS = 512
"""The most states that each is compared with for dominance."""
SHARED_FROM_S = 0.0005
"""A layer that takes less is sifted before a second thread could wake."""
CELLS_BETWEEN_LOOKS = 2_000_000
"""States x bins x periods, some milliseconds' worth, before the kernel returns for the clock to be read."""


class Outcome(NamedTuple):
    route: Route
    """Empty, if the pass found none that costs less than its cutoff."""
    cost: float
    bound: float
    """No route costs less than this, or than the cutoff."""
    timed_out: bool


class Passes:
    def __init__(self, problem: TripperProblem, rules: beam.Rules, budget: Budget, pair: Pair) -> None:
        self._problem, self._rules, self._budget, self._pair = problem, rules, budget, pair
        self._steps, self._bins = problem.fill.shape
        self.flows = reach.new_flows(problem.fill, problem.draw, problem.level_min, problem.level_max)
        self._route = np.empty(self._steps + 1, np.int64)
        self._make_room(LEAST_ROOM)
        reach.measure(
            self.flows, self._desks[0].walker, problem.fill, problem.draw, problem.levels, problem.start
        )

    @property
    def widest(self) -> int:
        return int(MEMORY_BYTES / (len(MOVES) * (4 * self._steps + 24 * self._bins + 280)))

    def run(self, score: Any, terms: Terms, relaxation: Relaxation | None, aim: Aim) -> Outcome:
        states = len(MOVES) * aim.width
        if states > len(self._promise):
            self._make_room(aim.width)
        beam.restart(self._beam, self._problem.levels)
        ledger = np.array([math.inf, -math.inf])
        lookup = relaxation.lookup(states) if relaxation else sieve.NO_LOOKUP
        through = Sieve(
            terms,
            aim,
            self.flows,
            lookup,
            self._rules.graph.bin,
            self._promise,
            ledger,
            self._desks[0],
            False,
        )
        stride = max(1, CELLS_BETWEEN_LOOKS // (states * self._steps * self._bins))
        cost, step, state_s = math.nan, 0, 0.0
        while math.isnan(cost):
            size, _, work, _ = self._beam.tally.tolist()
            started, shared = time.monotonic(), size * state_s >= SHARED_FROM_S
            # A layer that could not be finished in time is not begun.
            if self._budget.remaining_s <= size * state_s or (
                shared and not self._sift_shared(through, step)
            ):
                return Outcome((), math.inf, float(ledger.min()), timed_out=True)
            steps = step, min(step + (1 if shared else stride), self._steps)
            now = through._replace(sifted=True) if shared else through
            cost = beam.advance(score, now, self._rules, self._beam, steps, states, self._route)
            states_met = max(size, int(self._beam.tally[beam.WORK]) - work)
            step, state_s = steps[1], (time.monotonic() - started) / states_met
        route = tuple(self._route.tolist()) if cost < aim.cutoff else ()
        return Outcome(route, cost, min(cost, float(ledger[sieve.DROPPED])), timed_out=False)

    def _sift_shared(self, through: Sieve, step: int) -> bool:
        """Sift a layer from two threads, which take its nodes largest first. False if time ran out."""
        if len(self._desks) == 1:
            self._desks.append(self._new_desk())
        counts = np.bincount(self._beam.node[step & 1, : self._beam.tally[beam.SIZE]])
        nodes = iter(np.argsort(-counts)[: np.count_nonzero(counts)].tolist())
        self._pair.run(
            *(partial(self._sift, through._replace(desk=desk), step, nodes) for desk in self._desks)
        )
        return self._budget.remaining_s > 0

    def _sift(self, through: Sieve, step: int, nodes: Iterator[int]) -> None:
        for node in nodes:
            if self._budget.remaining_s > 0:
                sieve.sift(through, self._beam, step, node)

    def _make_room(self, width: int) -> None:
        self._beam = beam.start_beam(self._rules, self._problem.levels, len(MOVES) * width)
        self._promise = np.empty(len(MOVES) * width)
        self._desks = [self._new_desk()]

    def _new_desk(self) -> sieve.Desk:
        states = len(self._promise)
        return sieve.Desk(
            group=np.empty(states + 1, np.int64),
            walker=reach.new_walker(self._steps, self._bins),
            rivals=dominance.new_rivals(self._steps, self._bins, states, min(RIVALS, states // 4)),
        )
