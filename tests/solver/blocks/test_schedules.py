from itertools import product

import numpy as np
import pytest

from solver.blocks.anneal import anneal, stake
from solver.blocks.bound import upper_bound
from solver.blocks.construct import construct
from solver.blocks.problem import BlockProblem, Limits
from solver.closure import Precedence
from solver.contract import Budget, Status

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


def annealed(problem, budget):
    return anneal(problem, construct(problem), budget, 10 * stake(problem))


@pytest.mark.parametrize("seed", range(12))
def test_the_search_reaches_the_optimum_and_the_bound_is_above_it(seed):
    problem = random_problem(seed)
    values = {plain_value(problem, schedule) for schedule in product(range(PERIODS + 1), repeat=7)} - {None}
    result = annealed(problem, Budget(work=50_000))
    assert result.objective == pytest.approx(max(values))
    assert plain_value(problem, result.solution) == pytest.approx(result.objective)
    assert max(values) - 1e-9 <= upper_bound(problem, Budget()) <= upper_bound(problem, Budget.lasting(0))


def test_the_bound_of_a_knapsack_is_its_fractional_optimum():
    limits = Limits(np.ones((1, 1, 1)), np.zeros((1, 1)), np.full((1, 1), 2.5), np.full((1, 1), np.inf))
    problem = BlockProblem(Precedence.from_arcs(4, [], []), np.c_[[8.0, 6, 4, 2]], np.ones((4, 1)), limits)
    assert upper_bound(problem, Budget()) == pytest.approx(8 + 6 + 4 / 2, rel=1e-3)


def test_a_work_limit_repeats_the_run_and_the_seed_changes_it():
    problem = random_problem(1, blocks=300)
    one, again, other = (annealed(problem, Budget(work=3000, seed=seed)).solution for seed in (1, 1, 2))
    assert one.tolist() == again.tolist() != other.tolist()
    assert plain_value(problem, one) > plain_value(problem, construct(problem))


def test_with_no_time_the_start_is_given_back():
    problem = random_problem(1, blocks=300)
    result = annealed(problem, Budget.lasting(0))
    assert result.timed_out
    assert result.solution.tolist() == construct(problem).tolist()


def test_a_schedule_that_breaks_a_limit_is_never_given():
    problem = random_problem(0)
    problem.limits.low[:, 0] = problem.limits.high[:, 0] = 100
    result = annealed(problem, Budget(work=1000))
    assert (result.status, result.solution) == (Status.UNKNOWN, None)
