from hypothesis import given, settings
from hypothesis import strategies as st

from solver.conflict import Conflict, find, narrow
from solver.contract import Budget, Status
from solver.milp import Model


def test_only_the_limits_that_conflict_are_named():
    model = Model()
    mined = [model.variable() for _ in range(12)]
    for period, tonnes in enumerate(mined):
        model.require([(tonnes, 1)], high=50, limit=f"mill in {period}")
        model.require([(tonnes, 1)], low=30, limit="early ore" if period < 3 else f"ore in {period}")
    model.require([(tonnes, 1) for tonnes in mined[:3]], high=80, limit="open reserve")
    assert find(model, Budget()) == Conflict(["early ore", "open reserve"], minimal=True)


def test_a_conflict_that_only_whole_numbers_make_is_found():
    model = Model()
    trains = model.variable(whole=True)
    model.require([(trains, 1)], high=9, limit="paths")
    model.require([(trains, 10)], low=12, limit="least")
    model.require([(trains, 10)], high=18, limit="most")
    assert find(model, Budget()) == Conflict(["least", "most"], minimal=True)


def test_with_no_time_every_limit_stays_under_suspicion():
    model = Model()
    tonnes = model.variable()
    model.require([(tonnes, 1)], low=2, limit="least")
    model.require([(tonnes, 1)], high=1, limit="most")
    model.require([(tonnes, 1)], high=5, limit="idle")
    assert find(model, Budget.lasting(0)) == Conflict(["least", "most", "idle"], minimal=False)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.sets(st.sampled_from("abcdefghijk")), min_size=1, max_size=4))
def test_narrowing_ends_on_a_conflict_that_holds_no_smaller_one(conflicts):
    def trial(limits):
        return Status.INFEASIBLE if any(each <= set(limits) for each in conflicts) else Status.FEASIBLE

    limits, minimal = narrow("abcdefghijk", trial)
    assert minimal
    assert set(limits) in conflicts
    assert not any(each < set(limits) for each in conflicts)
