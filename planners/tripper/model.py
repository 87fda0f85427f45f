"""A case as the solvers' problem, and the methods that solve it."""

from dataclasses import replace

import numpy as np

from planners.tripper.case import Case
from solver.contract import Budget, Result, Status
from solver.tripper import paper, rule, search, verify
from solver.tripper.problem import Band, MaxMin, Objective, PlantCost, Route, TripperProblem


def problem_of(case: Case) -> TripperProblem:
    steps, gain = case.periods - 1, np.broadcast_to(case.coefficient, case.bins)
    draws = np.array([np.broadcast_to(row, case.bins) for row in case.draw])
    return TripperProblem(
        levels=np.array(case.levels),
        fill=np.resize(case.feed, steps)[:, None] * gain,
        draw=np.resize(draws, (steps, case.bins)) * gain,
        start=case.start - 1,
        objective=_objective(case),
        level_min=case.level_min,
        level_max=case.level_max,
    )


def _objective(case: Case) -> Objective:
    if case.objective == "maxmin":
        return MaxMin()
    if case.objective == "band":
        return Band(*case.band_or_default, case.move_cost)
    costs, each = case.plant, np.ones(case.bins)
    return PlantCost(
        knees=np.outer([knee for knee, _ in case.hinges], each),
        slopes=np.outer([slope for _, slope in case.hinges], each),
        starve=costs.starve_cost * each,
        spill=costs.spill_cost * each,
        move=case.move_cost,
        reversal=costs.reversal_cost,
        terminal=costs.terminal_weight,
    )


def prepare(problem: TripperProblem, method: str) -> None:
    if method == "dp":
        search.prepare(problem)
    else:
        solve(replace(problem, fill=problem.fill[:1], draw=problem.draw[:1]), method, Budget())


def solve(problem: TripperProblem, method: str, budget: Budget) -> Result[Route]:
    """Always finds a route."""
    return {"dp": search.solve, "milp": _solve_milp, "paper": paper.solve}[method](problem, budget)


def _solve_milp(problem: TripperProblem, budget: Budget) -> Result[Route]:
    from solver.tripper import milp  # slow to import

    sweep = rule.solve(problem, budget).solution or ()
    value = verify.value(problem, sweep)
    if budget.progress:
        budget.progress(value, None)
    result = milp.solve(problem, budget, sweep, isolated=True)
    if result.objective is None or (result.objective - value) * (1 if problem.maximise else -1) < -1e-6:
        return replace(result, status=Status.FEASIBLE, solution=sweep, objective=value)
    return result
