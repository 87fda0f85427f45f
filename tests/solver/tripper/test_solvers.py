from functools import cache

import numpy as np
import pytest

from solver.contract import Budget, Status
from solver.tripper import milp, rule, search, verify
from solver.tripper.graph import car_graph, walk
from solver.tripper.problem import Track, TripperProblem
from tests.solver.tripper.reference import OBJECTIVES, best_value, every_walk, plain_value, random_problem


@cache
def solved(objective, seed):
    problem = random_problem(objective, seed)
    return problem, best_value(problem)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("solver", "seeds"), [(search, 120), (milp, 40)], ids=["dp", "milp"])
def test_agrees_with_brute_force(solver, seeds, objective):
    for seed in range(seeds):
        problem, best = solved(objective, seed)
        result = solver.solve(problem, Budget())
        assert result.status is Status.OPTIMAL, seed
        assert list(verify.broken_rules(problem, result.solution)) == [], seed
        assert plain_value(problem, result.solution) == pytest.approx(best, abs=1e-4), seed
        assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-4), seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_verifier_values_routes_as_the_plain_reference_does(objective):
    for seed in range(60):
        problem = random_problem(objective, seed)
        route = rule.solve(problem, Budget()).solution
        assert verify.value(problem, route) == pytest.approx(plain_value(problem, route)), seed


def test_the_graph_allows_just_the_routes_that_the_verifier_does():
    for seed in range(1, 160, 2):
        problem = random_problem("plant", seed, periods=7)
        graph = car_graph(problem)
        for route in every_walk(problem):
            allowed = len(walk(graph, route)) == len(route)
            assert allowed != any(verify.broken_rules(problem, route)), (seed, route)


@pytest.mark.parametrize(
    ("route", "words"),
    [
        ((0, 0, 1), "has 3 periods, not 6"),
        ((1, 2, 2, 2, 2, 2), "starts on bin 2, not 1"),
        ((0, 0, -1, 0, 0, 0), "leaves bins 1 to 4"),
        ((0, 0, 2, 2, 2, 2), "skips a bin"),
        ((0, 1, 2, 2, 2, 2), "leaves bin 1 after 1 periods, not 2"),
        ((0, 0, 1, 1, 2, 2), "does not drive straight through bin 2"),
        ((0, 0, 0, 0, 1, 1), "stays on bin 2"),
        ((0, 0, 1, 2, 1, 0), "leaves bin 3 after 1 periods, not 2"),
    ],
)
def test_the_verifier_names_the_broken_rule(route, words):
    track = Track(pause=1, no_stop=frozenset({1}), first_exit=(1, 2))
    problem = TripperProblem(np.full(4, 50), np.ones((5, 4)), np.ones((5, 4)), 0, track=track)
    [broken] = verify.broken_rules(problem, route)
    assert words in broken


def test_the_rule_always_gives_an_allowed_route():
    for seed in range(200):
        problem = random_problem("plant", seed, bins=2 + seed % 9, periods=40)
        assert list(verify.broken_rules(problem, rule.solve(problem, Budget()).solution)) == [], seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_search_answers_even_past_its_deadline(objective):
    problem = random_problem(objective, 1, bins=16, periods=60)
    result = search.solve(problem, Budget(deadline=0.0))
    assert result.timed_out
    assert list(verify.broken_rules(problem, result.solution)) == []
    assert result.objective == pytest.approx(plain_value(problem, result.solution))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_narrowest_search_keeps_a_good_warm_start(objective):
    for seed in range(20):
        problem = random_problem(objective, seed, bins=6, periods=14)
        best = search.solve(problem, Budget())
        warmed = search.solve(problem, Budget(work=1), best.solution)
        assert warmed.objective == pytest.approx(best.objective), seed


def test_a_work_limit_makes_the_search_repeatable():
    problem = random_problem("plant", 2, bins=16, periods=60)
    first, second = (search.solve(problem, Budget(work=5000)) for _ in range(2))
    assert first.status is Status.FEASIBLE
    assert not first.timed_out
    assert first.solution == second.solution
