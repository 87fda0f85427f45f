import math
import os
import threading
from functools import partial

import pytest

from solver.contract import Budget
from solver.executor import Executor, local_processes


def test_answers_come_in_order_whichever_finishes_first():
    second_is_told = threading.Event()
    told = []

    def solve(problem, budget):
        assert problem == "b" or second_is_told.wait(60)
        return problem.upper()

    def finished(place, answer):
        told.append((place, answer))
        second_is_told.set()

    assert Executor(2).solve_each(solve, "ab", Budget(), finished) == ["A", "B"]
    assert told == [(1, "B"), (0, "A")]


def test_time_is_shared_and_what_one_solve_leaves_goes_to_the_rest():
    seconds = Executor(1).solve_each(lambda _, budget: budget.remaining_s, range(4), Budget.lasting(12e6))
    assert seconds == pytest.approx([3e6, 4e6, 6e6, 12e6], rel=1e-3)
    seconds = Executor(2).solve_each(lambda _, budget: budget.remaining_s, range(4), Budget.lasting(12e6))
    assert seconds == pytest.approx([6e6, 6e6, 12e6, 12e6], rel=1e-3)


def test_each_solve_has_the_whole_work_limit_and_tells_no_progress():
    given = Budget(work=7, gap=0.1, seed=3, progress=print)
    for budget in Executor(2).solve_each(lambda _, budget: budget, range(3), given):
        assert budget == Budget(math.inf, 7, 0.1, 3, given.stop)


def test_every_problem_is_begun_even_after_a_stop():
    budget = Budget()
    budget.stop.set()
    assert Executor(2).solve_each(lambda _, budget: budget.remaining_s, range(5), budget) == [0] * 5


def test_a_failure_is_raised_and_no_more_is_begun():
    begun = []

    def solve(problem, budget):
        begun.append(problem)
        return 1 / problem

    with pytest.raises(ZeroDivisionError):
        Executor(1).solve_each(solve, [1, 0, 2], Budget())
    assert begun == [1, 0]


def test_processes_are_other_processes():
    with local_processes(1) as executor:
        process, power = executor.run_each([os.getpid, partial(pow, 2, 5)])
    assert (process != os.getpid(), power) == (True, 32)
