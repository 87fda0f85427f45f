"""The search that improves any schedule of blocks: annealing, and MILPs over what it leaves in doubt."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from solver import worker
from solver.blocks.anneal import COARSE, FINE, Style, anneal
from solver.blocks.neighbourhood import Neighbourhood
from solver.blocks.problem import BlockProblem, Schedule
from solver.contract import Budget
from solver.executor import Executor

WALKS = 2
"""In each round. It does not follow the cores, so that neither does the plan."""
GROWTH = 4
ELITE = 8
NODES, MILP_GAP = 10, 1e-5
LEAST_MILP_S = 0.5
SMALL_GAIN = 2e-5
LAST_SHARE = 0.05
"""Of the time. A round with less would be too hurried to gain."""
BLOCKS_TO_FLOAT = 30
"""In a period, on average."""


class Attempt(NamedTuple):
    start: Schedule
    sweeps: int
    style: Style
    seed: int
    most_variables: int = 0
    """Of the MILP that follows the walk. By default none does."""


class Effort(NamedTuple):
    first_sweeps: int
    most_sweeps: int
    """Of one walk. Walks grow from the first to the most, round by round."""
    patience: int
    """The search ends after so many of the longest rounds in a row that gain next to nothing."""
    most_rounds: int
    most_variables: int
    """Of a MILP. Once there is a schedule, it also has no more than the walks have sweeps."""


def style_for(blocks: int, periods: int) -> Style:
    return FINE if blocks >= BLOCKS_TO_FLOAT * periods else COARSE


def improve(problem: BlockProblem, attempt: Attempt, budget: Budget) -> Schedule | None:
    """One walk, and then perhaps the best mix of where it ended and where it has been.

    The work limit is on its sweeps.
    """
    budget, sweeps = replace(budget, seed=attempt.seed), min(attempt.sweeps, budget.work or attempt.sweeps)
    walking = budget.share(0.7) if attempt.most_variables and _milp_budget(budget.share(0.3)) else budget
    best, glimpses = anneal(problem, attempt.start, walking, sweeps, attempt.style)
    return recombine(problem, best, glimpses[::-1], attempt.most_variables, budget)


def recombine(
    problem: BlockProblem,
    best: Schedule | None,
    others: Sequence[Schedule],
    most_variables: int,
    budget: Budget,
) -> Schedule | None:
    """The best mix of the best and the others, or of as many of the first of them as a MILP can take."""
    own = [] if best is None else [best]
    while others and most_variables and (allowed := _milp_budget(budget)):
        near = Neighbourhood.between(problem, [*own, *others])
        if len(near) <= most_variables:
            return problem.best_of(best, near.solve(best, allowed).solution) if len(near) else best
        others = others[: len(others) * 2 // 3]
    return best


def search(
    problem: BlockProblem,
    start: Schedule,
    best: Schedule | None,
    effort: Effort,
    budget: Budget,
    executor: Executor,
    enough: float = math.inf,
) -> Schedule | None:
    """Rounds of walks side by side, each followed by a mix of the best schedules so far.

    Ends early on reaching `enough`. The work limit is on the sweeps of the longest walk, which is the last.
    """
    elite, too_little_s = _ranked(problem, [best, start]), LAST_SHARE * budget.remaining_s
    most_sweeps, idle = min(effort.most_sweeps, budget.work or effort.most_sweeps), 0
    for round_number in range(effort.most_rounds):
        before = elite[0][0] if elite else None
        is_spent = budget.remaining_s == 0 or budget.remaining_s < too_little_s
        if is_spent or idle == effort.patience or (before is not None and before >= enough):
            break
        sweeps = min(effort.first_sweeps * GROWTH**round_number, most_sweeps)
        variables = min(effort.most_variables, sweeps) if elite else effort.most_variables
        seed = budget.seed * 1000 + WALKS * round_number
        afresh = Attempt(start, sweeps, style_for(*problem.value.shape), seed, variables)
        attempts = [afresh, _onward(afresh, elite, round_number)]
        found = executor.solve_each(partial(improve, problem), attempts, budget.share(0.85))
        elite = _ranked(problem, [*(schedule for _, schedule in elite), *found])
        if len(elite) > 1:
            first, *others = (schedule for _, schedule in elite)
            elite = _ranked(problem, [recombine(problem, first, others, variables, budget), first, *others])
        if elite and budget.progress:
            budget.progress(elite[0][0], None)
        gained = elite and (before is None or elite[0][0] > before + SMALL_GAIN * abs(before))
        idle = 0 if gained or sweeps < most_sweeps else idle + 1
        if sweeps == budget.work:
            break
    return elite[0][1] if elite else None


def _onward(afresh: Attempt, elite: list[tuple[float, Schedule]], round_number: int) -> Attempt:
    """The second walk goes on from the best, and in every other round shakes it harder."""
    start, style = elite[0][1] if elite else afresh.start, afresh.style if round_number % 2 else COARSE
    return afresh._replace(start=start, style=style, seed=afresh.seed + 1)


def _ranked(problem: BlockProblem, schedules: Sequence[Schedule | None]) -> list[tuple[float, Schedule]]:
    """The best few that keep every limit, one for each value."""
    valued = {
        value: schedule
        for schedule in schedules
        if schedule is not None and (value := problem.objective(schedule)) is not None
    }
    return [(value, valued[value]) for value in sorted(valued, reverse=True)[:ELITE]]


def _milp_budget(budget: Budget) -> Budget | None:
    """Ends early enough for the solver to hand in its answer. None if that leaves too little."""
    allowed = replace(
        budget, deadline=budget.deadline - worker.GRACE_S, work=NODES, gap=MILP_GAP, seed=budget.seed % 2**31
    )
    return allowed if allowed.remaining_s > LEAST_MILP_S else None
