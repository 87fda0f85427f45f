"""Passes through a sieve, ever wider and with ever tighter bounds, until one shows that no route is better.

Everything here is a cost, to be minimised. Unless time runs short, what is tried next never depends on the
clock, so a proof takes the same course on every run and with any number of cores.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from solver.contract import Budget
from solver.pair import Pair
from solver.tripper import beam, reach, relaxation, verify
from solver.tripper.diagram import BinCosts
from solver.tripper.passes import Passes
from solver.tripper.problem import Band, PlantCost, Route, TripperProblem
from solver.tripper.relaxation import Relaxation
from solver.tripper.sieve import Aim, Terms

TOLERANCE = 1e-7
"""A route counts as better only if it saves more than this."""
QUICK_WIDTHS = (2, 12)
FIRST_WIDTH = 96
WIDENING = 4
FAIRNESS, FAIR_FROM = 0.5, 8
"""Without some fairness a pass crowds onto one side of the silo. A very narrow one has no room for it."""
FIRST_PROOF_ROOM, PROOF_ROOM = 16, 128
"""How much wider than the last search for a route a proof may grow. It costs only what it uses."""
FIRST_SWEEPS, MOST_SWEEPS = 12, 200
PLAIN_ROUNDS = 2
"""While the best route meets no limit, the relaxation seldom pays, and is put off for this many rounds."""


class Proof:
    def __init__(self, problem: TripperProblem, budget: Budget, score: Any, rules: beam.Rules) -> None:
        self.route: Route = ()
        self.cost, self.timed_out = math.inf, False
        self._problem, self._budget, self._score = problem, budget, score
        self._steps, self._terms, self._pair = problem.periods - 1, _terms(problem), Pair()
        self._passes = Passes(problem, rules, budget, self._pair)
        highest = self._passes.flows.totals[reach.HIGHEST]
        self.bound = -float(highest.sum()) if problem.maximise else 0.0
        self._relaxation: Relaxation | None = None
        self._width_s, self._hurried = 1e-9, False
        self.too_large = False
        """For a relaxation."""

    @property
    def complete(self) -> bool:
        return self.bound >= self.cost - TOLERANCE

    def offer(self, route: Route, cost: float, proven: bool = False) -> None:
        if cost < self.cost:
            self.route, self.cost = route, cost
        if proven:
            self.bound = self.cost

    def run(self, enough: Callable[[], bool]) -> None:
        """Work until `enough`, which is asked after each task, or until time or memory runs out."""
        try:
            for task in self._tasks():
                task()
                if enough() or self.timed_out:
                    return
        finally:
            self._pair.close()

    def rehearse(self) -> None:
        """Call every kernel once."""
        self._find_route(1)
        self._tighten(1)
        self._pair.close()

    def _tasks(self) -> Iterator[Callable[[], None]]:
        for width in QUICK_WIDTHS:
            yield partial(self._find_route, width)
        # Where no level meets a limit, states differ only in order, and none dominates another.
        if not self.route:
            self.timed_out = True
            return
        hard = not self._terms.maxmin or np.any(verify.simulate(self._problem, self.route)[1:])
        self._terms = self._terms._replace(dominance=bool(hard) and _has_dominance(self._problem))
        widest = self._passes.widest
        width, sweeps = min(FIRST_WIDTH, widest), FIRST_SWEEPS
        if hard:
            yield partial(self._find_route, width)
            yield partial(self._try_proof, min(FIRST_PROOF_ROOM * width, widest))
        for round_ in itertools.count():
            if hard or round_ >= PLAIN_ROUNDS:
                yield partial(self._tighten, sweeps)
                sweeps = min(2 * sweeps, MOST_SWEEPS)
            if self.too_large and not self._terms.maxmin:
                return  # there is no bound to search by
            if round_ or self._relaxation or not hard:
                yield partial(self._find_route, width)
            if width == widest and not self._hurried:
                return
            yield partial(self._try_proof, min(PROOF_ROOM * width, widest))
            width = min(WIDENING * width, widest)

    def _find_route(self, width: int) -> None:
        """A pass to the last period, made narrower if the last such pass shows that it would be late."""
        started, in_time = time.monotonic(), 0.8 * self._budget.remaining_s / self._width_s
        width, self._hurried = int(max(1, min(width, in_time))), in_time < width
        self._run_pass(Aim(width, self.cost - TOLERANCE, FAIRNESS if width >= FAIR_FROM else 0.0, False))
        self._width_s = max(time.monotonic() - started, 1e-9) / width

    def _try_proof(self, width: int) -> None:
        self._run_pass(Aim(width, self.cost - TOLERANCE, 0.0, True))

    def _run_pass(self, aim: Aim) -> None:
        outcome = self._passes.run(self._score, self._terms, self._relaxation, aim)
        # A pass that is given up for lack of time may leave enough for a narrower one.
        self.timed_out = outcome.timed_out and self._budget.remaining_s == 0
        self._hurried |= outcome.timed_out
        self.bound = max(self.bound, min(outcome.bound, self.cost))
        if outcome.route:
            charged = self._terms.high_steps
            self.offer(outcome.route, self._true_cost(outcome.route, outcome.cost))
            if self._terms.high_steps > charged:  # the pass went after a route that only looked good
                self._run_pass(aim._replace(cutoff=self.cost - TOLERANCE))

    def _tighten(self, sweeps: int) -> None:
        if self._budget.remaining_s == 0:
            return
        if self._relaxation is None and not self.too_large:
            self._relax()
        if self._relaxation:
            gap, cutoff = self.cost - self.bound, self.cost - TOLERANCE
            bound = self._relaxation.tighten(sweeps, gap, cutoff, self._budget, self._pair)
            self.bound = max(self.bound, min(bound, self.cost))

    def _relax(self) -> None:
        # If late spill is free, more ore in a bin never hurts, and far more states are dominated. A bound
        # under that rule holds under the true one too. It will do, unless its best route does spill late.
        if self._terms.maxmin and (needed := self._spill_steps(self.route)) <= self._steps // 2:
            self._charge_spill(max(needed, self._steps // 4))
        diagram = relaxation.outline(self._problem, self._bin_costs())
        if diagram is None:
            self.too_large = True
            self._charge_spill(self._steps)
        else:
            self._relaxation = Relaxation(
                self._problem, diagram, getattr(self._problem.objective, "move", 0.0)
            )

    def _true_cost(self, route: Route, cost: float) -> float:
        """Of a route that a pass found. If it spills where that was free, later passes charge for it."""
        charged = self._terms.high_steps
        if charged == self._steps or (needed := self._spill_steps(route)) <= charged:
            return cost
        self._charge_spill(needed if needed <= self._steps // 2 else self._steps)
        if self._relaxation:
            self._relaxation.reprice(self._bin_costs())
        return float(self._problem.levels.min()) - verify.value(self._problem, route)

    def _spill_steps(self, route: Route) -> int:
        spills = np.flatnonzero(verify.simulate(self._problem, route)[2].any(axis=1))
        return int(spills[-1]) + 1 if len(spills) else 0

    def _charge_spill(self, steps: int) -> None:
        if self._terms.maxmin:
            self._score = self._score._replace(spill_steps=steps)
            self._terms = self._terms._replace(high_steps=steps)

    def _bin_costs(self) -> BinCosts:
        """For the plant's objective, these leave out reversals and the terminal cost."""
        problem = self._problem
        ones, row, no_reward = np.ones_like(problem.fill), np.ones(problem.bins), np.empty(0)
        match problem.objective:
            case PlantCost() as cost:
                return BinCosts(
                    self._score.knees, self._score.slopes, ones * cost.starve, ones * cost.spill, no_reward
                )
            case Band(low, high):
                return BinCosts(np.outer([low, high], row), np.outer([-1, 1], row), ones, ones, no_reward)
        starve = ones * np.arange(self._steps, 0, -1)[:, None]
        spill = starve * (np.arange(self._steps) < self._terms.high_steps)[:, None]
        no_hinges = np.empty((0, problem.bins))
        return BinCosts(no_hinges, no_hinges, starve, spill, self._passes.flows.totals[reach.HIGHEST])


def _terms(problem: TripperProblem) -> Terms:
    objective = problem.objective
    low, high = (
        (objective.low, objective.high)
        if isinstance(objective, Band)
        else (problem.level_min, problem.level_max)
    )
    return Terms(problem.maximise, False, float(low), float(high), problem.periods - 1)


def _has_dominance(problem: TripperProblem) -> bool:
    if isinstance(band := problem.objective, Band):
        return problem.level_min <= band.low <= band.high <= problem.level_max
    return problem.maximise
