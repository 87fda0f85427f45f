import numpy as np
import pytest

from solver.contract import Budget, Status
from solver.tripper import paper, verify
from solver.tripper.problem import TripperProblem
from tests.solver.tripper.reference import random_problem


def by_recursion(problem):
    """Algorithm 1 in the shape that the paper gives it."""
    table, path, best = {}, {}, []

    def search(cost, levels, car, step):
        levels = levels + problem.fill[step] * (np.arange(problem.bins) == car) - problem.draw[step]
        cost, before = cost + levels.min(), table.get(step, -np.inf)
        if cost >= before:
            table[step], path[step] = cost, car
            if step < problem.periods - 2:
                for there in range(max(0, car - 1), min(problem.bins, car + 2)):
                    search(cost, levels, there, step + 1)
            elif cost > before:
                best[:] = path.values()

    search(problem.levels.min(), problem.levels, problem.start, 0)
    return (*best, best[-1])


def test_gives_the_papers_figures_on_its_four_bin_test():
    problem = TripperProblem([50, 60, 30, 60], np.full((19, 4), 12), np.full((19, 4), 4), 2)
    result = paper.solve(problem, Budget())
    last = verify.simulate(problem, result.solution)[0][-1]
    assert (result.status, result.objective, result.bound) == (Status.FEASIBLE, 628, None)
    assert (last.mean(), round(last.std(ddof=1), 1)) == (31, 6.6)


def test_follows_the_recursion_however_often_it_is_paused(monkeypatch):
    monkeypatch.setattr(paper, "CALLS_BETWEEN_LOOKS", 7)
    for seed in range(0, 120, 6):
        problem = random_problem("maxmin", seed, periods=9)
        assert paper.solve(problem, Budget()).solution == by_recursion(problem), seed


def test_gives_a_route_when_time_is_up():
    problem = TripperProblem(np.full(16, 50), np.full((59, 16), 16), np.ones((59, 16)), 0)
    result = paper.solve(problem, Budget(deadline=0))
    assert result.timed_out
    assert list(verify.broken_rules(problem, result.solution)) == []


def test_refuses_another_objective():
    with pytest.raises(ValueError, match="only the paper's"):
        paper.solve(random_problem("band", 0), Budget())
