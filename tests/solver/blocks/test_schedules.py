from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from solver.blocks import ceiling, relaxation
from solver.blocks.anneal import COARSE, FINE, anneal
from solver.blocks.conflict import conflicting_limits
from solver.blocks.neighbourhood import Neighbourhood
from solver.blocks.problem import BlockProblem, Limits
from solver.blocks.rounding import construct, fill, trimmed
from solver.blocks.solve import solve
from solver.closure import Precedence
from solver.contract import Budget, Status
from solver.executor import LOCAL

PERIODS = 2


def random_problem(seed, blocks=7):
    """With a capacity, a minimum that is hard or priced, and a limit on a ratio."""
    rng = np.random.default_rng(seed)
    precedence = Precedence.from_arcs(blocks, *np.sort(rng.integers(0, blocks, (2, blocks)), axis=0))
    value = np.outer(rng.normal(1, 4, blocks), [1, 0.8]) + rng.normal(0, 0.3, (blocks, PERIODS))
    tables = (
        [[1, 0], [-0.75, 1]],
        [blocks / 5, -np.inf],
        [blocks / 2, 0],
        [2 if seed % 2 else np.inf, np.inf],
    )
    limits = Limits(*(np.array([table] * PERIODS, float) for table in tables))
    return BlockProblem(precedence, value, rng.uniform((0.5, 0), (1.5, 1), (blocks, 2)), limits)


def plain_value(problem, schedule):
    if any(schedule[a] < schedule[b] for a, b in zip(*problem.precedence.arcs(), strict=True)):
        return None
    total = 0.0
    for period in range(PERIODS):
        blocks = [block for block, own in enumerate(schedule) if own == period]
        total += problem.value[blocks, period].sum()
        for weights, low, high, cost in zip(*(table[period] for table in problem.limits), strict=True):
            amount = sum(weights @ problem.use[block] for block in blocks)
            if amount > high or (amount < low and cost == np.inf):
                return None
            total -= (low - amount) * cost if amount < low else 0
    return total


def values_of_all(problem, schedules=None):
    schedules = schedules or product(range(PERIODS + 1), repeat=len(problem.value))
    in_time = (schedule for schedule in schedules if all(schedule[b] <= due for b, due in problem.due))
    return {plain_value(problem, schedule) for schedule in in_time} - {None}


def plain_lp(problem):
    """With a variable for each block in each period, and one for each shortfall."""
    blocks, (weights, low, high, cost) = len(problem.value), problem.limits
    mined = np.eye(blocks * PERIODS + low.size)[: blocks * PERIODS].reshape(blocks, PERIODS, -1)
    short = np.eye(blocks * PERIODS + low.size)[blocks * PERIODS :]
    by, (later, earlier) = mined.cumsum(axis=1), problem.precedence.arcs()
    sums = np.einsum("tkr,br,btv->tkv", weights, problem.use, mined).reshape(low.size, -1)
    rows = np.vstack([by[:, -1], *(by[later] - by[earlier]), sums, -sums - short])
    most = np.concatenate([np.ones(blocks), np.zeros(len(later) * PERIODS), high.ravel(), -low.ravel()])
    costs = np.append(-problem.value.ravel(), np.nan_to_num(cost.ravel(), posinf=0))
    bounds = [(0, 1)] * (blocks * PERIODS) + [(0, 0 if np.isinf(each) else None) for each in cost.ravel()]
    return -linprog(costs, rows[np.isfinite(most)], most[np.isfinite(most)], bounds=bounds).fun


def with_capacity_only(problem):
    limits = Limits(*(np.ascontiguousarray(table[:, :1]) for table in problem.limits))
    return problem._replace(limits=limits._replace(low=np.zeros((PERIODS, 1))))


@pytest.mark.parametrize("seed", range(12))
def test_annealing_and_the_milp_each_reach_the_optimum(seed):
    problem = random_problem(seed)._replace(due=((seed % 7, 1),) * (seed % 3 == 0))
    best = max(values_of_all(problem))
    found = anneal(problem, construct(problem), Budget(), 7000, COARSE).best
    assert (problem.objective(found), plain_value(problem, found)) == pytest.approx((best, best))
    whole = Neighbourhood.whole(problem).solve(None, Budget())
    assert (whole.objective, whole.bound) == pytest.approx((best, best), rel=1e-5)
    assert relaxation.relax(problem, np.zeros(7, int), Budget()).bound >= best - 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_the_value_of_the_whole_lp(seed, monkeypatch):
    monkeypatch.setattr(relaxation, "MANY_PARTS", 8 if seed % 3 else 500)
    problem = random_problem(seed, blocks=40)
    relaxed = relaxation.relax(problem, np.zeros(40, int), Budget())
    assert (relaxed.solved, relaxed.bound) == (True, pytest.approx(plain_lp(problem), rel=1e-6))
    assert relaxation.relax(problem, np.zeros(40, int), Budget.lasting(0)).bound >= relaxed.bound - 1e-6
    assert (
        ceiling.without_limits(problem)[1]
        >= ceiling.with_each_capacity(problem, Budget())
        >= relaxed.bound - 1e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_with_one_capacity_and_plain_discounting_the_quick_bound_is_all_but_the_lps(seed):
    problem = with_capacity_only(random_problem(seed, blocks=60))
    problem = problem._replace(value=np.outer(problem.value[:, 0], [1, 0.8]))
    problem.limits.high[:] = 8
    assert 1 - 1e-9 <= ceiling.with_each_capacity(problem, Budget()) / plain_lp(problem) < 1.01


@pytest.mark.parametrize("seed", range(12))
def test_a_small_problem_is_solved_and_proven(seed):
    problem = random_problem(seed) if seed % 3 else with_capacity_only(random_problem(seed))
    result, lp_bound = solve(problem, Budget(work=100), LOCAL)
    best = max(values_of_all(problem))
    assert (result.status, plain_value(problem, result.solution)) == (Status.OPTIMAL, pytest.approx(best))
    assert lp_bound == pytest.approx(plain_lp(problem), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_mix_of_two_schedules_keeps_every_rule_and_is_no_worse_than_either(seed):
    problem = random_problem(seed, blocks=60)
    pair = [anneal(problem, construct(problem), Budget(seed=own), 15, COARSE).best for own in range(2)]
    mixed = Neighbourhood.between(problem, pair).solve(pair[0], Budget()).solution
    assert plain_value(problem, mixed) > max(map(problem.objective, pair)) + 1e-9 or any(
        (mixed == schedule).all() for schedule in pair
    )
    assert ((np.min(pair, axis=0) <= mixed) & (mixed <= np.max(pair, axis=0))).all()


@pytest.mark.parametrize("seed", range(6))
def test_any_order_fills_the_periods_within_precedence_and_capacity(seed):
    problem = with_capacity_only(random_problem(seed, blocks=60))
    filled = fill(problem, np.random.default_rng(seed).random(60))
    assert plain_value(problem, trimmed(problem, filled)) > plain_value(problem, filled)


@pytest.mark.parametrize("style", [FINE, COARSE])
def test_a_seed_repeats_its_walk_which_comes_near_the_bound(style):
    problem = random_problem(1, blocks=300)
    one, again, other = (
        anneal(problem, construct(problem), Budget(seed=s), 300, style).best for s in (1, 1, 2)
    )
    assert one.tolist() == again.tolist() != other.tolist()
    assert plain_value(problem, one) > 0.98 * plain_lp(problem)


def test_with_no_time_there_is_a_schedule_and_a_bound():
    problem = with_capacity_only(random_problem(1, blocks=300))
    result, lp_bound = solve(problem, Budget.lasting(0), LOCAL)
    assert (result.status, result.timed_out, lp_bound) == (Status.FEASIBLE, True, None)
    assert 0 < plain_value(problem, result.solution) < plain_lp(problem) <= result.bound


def test_limits_that_cannot_hold_give_no_schedule_and_are_named():
    problem = random_problem(0)
    problem.limits.low[1, 0] = problem.limits.high[1, 0] = 100
    assert anneal(problem, construct(problem), Budget(), 100, COARSE).best is None
    assert solve(problem, Budget(work=100), LOCAL).result.status == Status.INFEASIBLE
    assert conflicting_limits(problem, lambda *place: str(place), Budget()) == ["(1, 0, 0)"]


def test_limits_that_only_fractions_of_blocks_can_meet_are_proven_not_to_hold():
    problem = with_capacity_only(random_problem(0))._replace(use=np.ones((7, 2)))
    problem.limits.low[:], problem.limits.high[:] = 1.2, 1.8
    assert solve(problem, Budget(work=100), LOCAL).result.status == Status.INFEASIBLE
