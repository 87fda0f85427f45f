"""A good route found early would hide a false bound, so the parts of a proof are also tested without one."""

import os
from dataclasses import replace
from functools import cache
from threading import Event

import numpy as np
import pytest

from solver.contract import Budget, Status
from solver.tripper import diagram, milp, passes, proof, reach, relaxation, search, verify
from solver.tripper.problem import Band, Track, TripperProblem
from tests.solver.tripper.reference import (
    OBJECTIVES,
    best_by_layers,
    best_value,
    every_walk,
    plain_value,
    random_problem,
    silo_problem,
)

SEEDS = range(int(os.environ.get("OREPILOT_TEST_SEEDS", 60)))


@cache
def solved(objective, seed):
    """The problem, and its optimum as the search's cost."""
    if objective == "plant":
        problem = silo_problem(objective, seed, periods=7)
        return problem, best_value(problem)
    bins = (16, 17, 33)[seed % 11 % 3] if seed % 5 == 4 else None  # about the width of a vector
    problem = silo_problem(objective, seed, bins, periods=13 if seed % 6 in (0, 1, 3) and not bins else 10)
    return problem, as_cost(problem, best_by_layers(problem)[0])


def as_cost(problem, value):
    return problem.levels.min() - value if problem.maximise else value


def even_problem(bins, periods, feed, seed=0):
    levels = np.random.default_rng(seed).integers(5, 96, bins)
    return TripperProblem(levels, np.full((periods - 1, bins), feed), np.ones((periods - 1, bins)), bins // 3)


def highest_lowest_levels(problem):
    flows = reach.new_flows(problem.fill, problem.draw, problem.level_min, problem.level_max)
    walker = reach.new_walker(problem.periods - 1, problem.bins)
    reach.measure(flows, walker, problem.fill, problem.draw, problem.levels, problem.start)
    return flows.totals[reach.HIGHEST]


@pytest.mark.parametrize("objective", ["maxmin", "band"])
def test_the_layered_reference_agrees_with_brute_force(objective):
    for seed in range(30):
        problem = random_problem(objective, seed)
        assert best_by_layers(problem)[0] == pytest.approx(best_value(problem)), seed


def test_no_route_lifts_the_lowest_level_above_its_mark():
    met = 0
    for seed in range(36):
        problem = replace(silo_problem("maxmin", seed, periods=7), track=Track())
        routes = [route for route in every_walk(problem) if not any(verify.broken_rules(problem, route))]
        best = np.max([verify.simulate(problem, route)[0].min(axis=1) for route in routes], axis=0)
        marks = highest_lowest_levels(problem)
        assert (marks[1:] >= best[1:] - 1e-9).all(), seed
        met += np.isclose(marks, best)[1:].sum()
    assert met > 36 * 6 / 3


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("room", [0.001, 30])
def test_the_sieve_never_loses_the_best_route(objective, room):
    """With dominance, then with the relaxation too, and told only that some route is nearly as good."""
    for seed in SEEDS:
        problem, best = solved(objective, seed)
        for relaxed in (False, True):
            attempt = search._new_proof(problem, Budget())
            attempt._terms = attempt._terms._replace(dominance=objective != "plant")
            attempt.route = search.solve(problem, Budget(work=1)).solution
            attempt.cost, attempt.bound = best + room, best - 100
            for sweeps in (5, 20) * relaxed:
                attempt._tighten(sweeps)
                assert attempt.bound <= best + 1e-9, seed
            while not attempt.complete:  # again only if a route spilled where that had been let off
                attempt._find_route(20_000)
            assert attempt.cost == pytest.approx(best, abs=1e-6), seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_bound_on_the_way_to_a_proof_is_true(objective, monkeypatch):
    for name, value in {"QUICK_WIDTHS": (1,), "FIRST_WIDTH": 1, "PROOF_ROOM": 2, "WIDENING": 3}.items():
        monkeypatch.setattr(proof, name, value)
    monkeypatch.setattr(search, "FIRST_WIDTH", 1)
    monkeypatch.setattr(diagram, "CELLS", (8,))  # so that rows stand for wide intervals
    monkeypatch.setattr(passes, "CELLS_BETWEEN_LOOKS", 1)
    open_gaps = 0
    for seed in SEEDS:
        (problem, best), told = solved(objective, seed), []
        result = search.solve(problem, Budget(progress=lambda *pair, told=told: told.append(pair)))
        assert result.status is Status.OPTIMAL, seed
        assert as_cost(problem, plain_value(problem, result.solution)) == pytest.approx(best), seed
        assert list(verify.broken_rules(problem, result.solution)) == [], seed
        for value, bound in (pair for pair in told if pair[1] is not None):
            assert as_cost(problem, bound) - 1e-6 <= best <= as_cost(problem, value) + 1e-6, seed
            open_gaps += bound != value
    assert open_gaps > len(SEEDS) / 2


def test_the_relaxation_closes_most_of_the_gap_that_overflow_leaves():
    problem = even_problem(20, 24, feed=40)
    best = as_cost(problem, search.solve(problem, Budget()).objective)
    attempt = search._new_proof(problem, Budget())
    attempt._find_route(1)
    before = attempt.bound
    attempt._tighten(60)
    assert 0 <= best - attempt.bound < (best - before) / 4


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_agrees_with_the_milp_beyond_brute_force(objective):
    for seed in range(6):
        bins = 18 if seed == 0 and objective == "maxmin" else 4
        problem = silo_problem(objective, seed, bins, periods=12 if objective == "maxmin" else 10)
        ours, theirs = search.solve(problem, Budget()), milp.solve(problem, Budget())
        assert ours.status is theirs.status is Status.OPTIMAL
        assert ours.objective == pytest.approx(theirs.objective, abs=1e-4), seed


def test_the_walks_bound_holds_beyond_its_lookahead():
    for feed in (1, 2, 5):
        problem = even_problem(2, 90, feed)
        assert search.solve(problem, Budget()).objective == pytest.approx(best_by_layers(problem)[0])


def test_two_threads_take_the_same_course_as_one(monkeypatch):
    problem, courses = even_problem(20, 36, feed=36), []
    for shared_from in (0, 10**9):
        monkeypatch.setattr(passes, "SHARED_FROM_S", shared_from)
        monkeypatch.setattr(relaxation, "SHARED_FROM", shared_from)
        monkeypatch.setattr(proof, "FIRST_WIDTH", 8)
        told = []
        result = search.solve(problem, Budget(progress=lambda *pair, told=told: told.append(pair)))
        courses.append((result.solution, told))
    assert courses[0] == courses[1]
    assert len(courses[0][1]) > 5


def test_a_stop_at_any_moment_leaves_a_route_and_a_true_bound():
    class StopAfter(Event):
        def __init__(self, looks):
            super().__init__()
            self.looks = looks

        def is_set(self):
            self.looks -= 1
            return self.looks < 0

    problem, bounds = even_problem(20, 36, feed=36), set()
    best = search.solve(problem, Budget()).objective
    for looks in (0, 1, 2, 3, 5, 8, 13, 21, 34, 55):
        result = search.solve(problem, Budget(stop=StopAfter(looks)))
        assert result.objective == pytest.approx(plain_value(problem, result.solution))
        assert result.timed_out or result.status is Status.OPTIMAL
        assert result.bound >= best
        bounds.add(result.bound)
    assert len(bounds) > 3


def test_a_gap_ends_the_search_early():
    result = search.solve(even_problem(16, 60, feed=16), Budget(gap=0.5))
    assert result.status is Status.FEASIBLE
    assert 0 < result.gap <= 0.5


def test_with_no_memory_to_spare_the_search_ends_with_a_true_bound(monkeypatch):
    problem = even_problem(20, 36, feed=36)
    best = search.solve(problem, Budget()).objective
    monkeypatch.setattr(passes, "MEMORY_BYTES", 100_000)
    monkeypatch.setattr(relaxation, "MEMORY_BYTES", 1000)
    result = search.solve(problem, Budget())
    assert (result.status, result.timed_out) == (Status.FEASIBLE, False)
    assert result.objective <= best < result.bound


def test_without_a_relaxation_other_objectives_fall_back_on_plain_passes(monkeypatch):
    problem = replace(even_problem(5, 22, feed=7), objective=Band(40, 60))
    monkeypatch.setattr(relaxation, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(proof, "FIRST_WIDTH", 1)
    result = search.solve(problem, Budget())
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(best_by_layers(problem)[0])


def test_the_controllers_narrow_pass_comes_near_the_proving_search():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        draw = np.tile(rng.uniform(0.15, 0.35, 16), (92, 1))
        problem = TripperProblem(rng.uniform(25, 75, 16), np.full((92, 16), draw[0].sum()), draw, 8)
        attempt = search._new_proof(problem, Budget())
        attempt._find_route(32)
        assert as_cost(problem, search.solve(problem, Budget(work=5000)).objective) < 0.85 * attempt.cost < 0
