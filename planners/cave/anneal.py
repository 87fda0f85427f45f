"""From a rough set of lives to a plan: simulated annealing, and then an LP for the tonnes."""

import math
import time
from typing import NamedTuple

import numpy as np

from planners.cave import moves
from planners.cave.footprint import Floats
from planners.cave.problem import ACTIVE, GAUGES, NEW, OVER_FLOOR, Problem, Span
from planners.cave.settle import settle
from planners.cave.starts import Start
from solver.chance import seeded
from solver.contract import Budget


class Temper(NamedTuple):
    heat: float
    """The first temperature, over what a column loses by waiting a period."""
    count_stiffness: tuple[float, float]
    """The first and the last, in temperatures for one column too many."""


FIRM, SUPPLE = Temper(0.1, (10, 40)), Temper(0.03, (1, 20))
"""Where the counts are what holds the plan back, a supple run bends them to reach rich ground early, in ways
that small moves cannot undo. Elsewhere it finds the better plans."""
LAST_HEAT = 0.0007
TONNE_STIFFNESS = (0.15, 9)
"""Loose, since the LP can mend the tonnes."""
LEARNING = 0.2
MOVES_IN_A_STAGE, FEWEST_STAGES = 30_000, 30
"""The temperature falls, and the budget is heeded, between stages."""
COOLING_SHARE = 0.6
"""Of the time. The rest is for the LP."""
MOST_TIGHTENINGS, MOST_SETTLINGS = 10, 4


def anneal(
    problem: Problem, span: Span, start: Start, sweeps: int, budget: Budget, temper: Temper = FIRM
) -> Floats | None:
    """The draws of a plan, or None. The cooling is hurried if the deadline would come first."""
    started, allowed_s = time.monotonic(), COOLING_SHARE * budget.remaining_s
    if allowed_s == 0:
        return None
    heat, cooling = temper.heat * _stake(problem), LAST_HEAT / temper.heat
    first, last = np.transpose(
        [temper.count_stiffness if gauge in (ACTIVE, NEW) else TONNE_STIFFNESS for gauge in range(GAUGES)]
    )
    walk = _walk(problem, span, start, heat * first, budget.seed)
    each = max(1, min(MOVES_IN_A_STAGE // len(problem.tonnes), sweeps // FEWEST_STAGES))
    stages, stage = math.ceil(sweeps / each), 0
    while stage < stages and budget.remaining_s > 0:
        moves.wander(problem, walk, heat * cooling ** (stage / stages), each, LEARNING)
        due = min(max(stage + 1, int(stages * (time.monotonic() - started) / allowed_s)), stages)
        _stiffen(walk, (last / first) ** ((due - stage) / stages))
        stage = due
    return _finish(problem, walk, heat * cooling, max(10, each), budget)


def _finish(problem: Problem, walk: moves.Walk, heat: float, sweeps: int, budget: Budget) -> Floats | None:
    """Tighten the springs until the counts are within their limits, and the LP can mend the tonnes."""
    counted, settlings = [ACTIVE, NEW], 0
    for _ in range(MOST_TIGHTENINGS):
        if budget.remaining_s == 0 or settlings == MOST_SETTLINGS:
            break
        counts = walk.totals[:, counted]
        within = (problem.low[:, counted] <= counts) & (counts <= problem.high[:, counted])
        if within.all() and walk.draws.any(axis=1).all():
            settlings += 1
            if (draws := settle(problem, walk.draws, budget)) is not None:
                return draws
        _stiffen(walk, 3.0)
        moves.wander(problem, walk, heat, sweeps, LEARNING)
    return None


def _stake(problem: Problem) -> float:
    """What the average column gains or loses by waiting a period, taken as no less than 2% of its value."""
    waiting = max(1 - float(problem.discount[0]), 0.02)
    return waiting * float(np.abs(problem.value_per_t * problem.tonnes).mean()) or 1.0


def _stiffen(walk: moves.Walk, factor: float | Floats) -> None:
    """The prices stay as they are."""
    walk.stiffness[:] *= factor
    walk.offset[:] /= factor


def _walk(problem: Problem, span: Span, start: Start, springs: Floats, seed: int) -> moves.Walk:
    periods = len(problem.discount)
    stiffness = np.outer(problem.discount, springs / problem.typical() ** 2)
    walk = moves.Walk(
        opens=start.lives.opens.copy(),
        closes=start.lives.closes.clip(start.lives.opens),
        draws=np.zeros(problem.most_t.shape),
        totals=np.zeros(problem.low.shape),
        stiffness=stiffness,
        offset=start.prices / stiffness,
        graded=bool(np.isfinite([problem.low[:, OVER_FLOOR:], problem.high[:, OVER_FLOOR:]]).any()),
        span=span,
        needed_by=problem.needs.reversed(),
        trail=np.zeros((moves.LONGEST_TRAIL, 5), np.int64),
        old_draws=np.zeros((moves.LONGEST_TRAIL, periods)),
        scratch=np.zeros((4, periods)),
        chance=seeded(seed),
    )
    moves.place_all(problem, walk)
    return walk
