import json
from dataclasses import replace
from itertools import accumulate, product
from pathlib import Path

import numpy as np
import pytest

import orepilot
from benchmarks.tripper.instances import read_instances
from planners.tripper import OBJECTIVES, model, verify
from planners.tripper.case import Case, load_case
from solver.contract import Budget
from solver.tripper import search
from tests.planners.reports import opened

CASES = Path(__file__).parents[2] / "cases" / "tripper"
PUBLIC = Path(__file__).parents[4] / "shared" / "data" / "tripper"
FOUR_BINS = CASES / "four-bins.toml"


@pytest.mark.parametrize(
    ("name", "method", "status", "objective", "bound"),
    [
        ("four-bins", None, "optimal", 646, 646),
        ("four-bins", "milp", "optimal", 646, 646),
        ("four-bins", "paper", "feasible", 628, None),
        ("three-bins", "dp", "optimal", 1093, 1093),
    ],
)
def test_the_papers_cases(name, method, status, objective, bound):
    plan = orepilot.plan("tripper", CASES / f"{name}.toml", method=method)
    assert (plan.status, plan.objective, plan.bound, plan.gap) == (status, objective, bound, bound and 0)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_plan_is_the_best_that_the_verifier_finds_by_brute_force(objective):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        bins, periods = 1 + seed % 4, 1 + seed % 7
        keys = {"levels": rng.uniform(0, 100, bins), "coefficient": rng.uniform(0.5, 2, bins)}
        keys |= {"feed": rng.uniform(0, 40, periods), "draw": rng.uniform(0, 15, (periods, bins))}
        lists = {key: values.tolist() for key, values in keys.items()}
        case = Case.model_validate({**lists, "start": bins, "periods": periods, "objective": objective})
        routes = (accumulate(moves, initial=bins) for moves in product((-1, 0, 1), repeat=periods - 1))
        values = {verify.judge(case, list(enumerate(route, 1))).objective for route in routes} - {None}
        best = (max if objective == "maxmin" else min)(values)
        for method in ("dp", "milp"):
            assert model.solve(model.problem_of(case), method, Budget()).objective == pytest.approx(best), (
                seed
            )


def test_the_verifier_names_every_broken_rule():
    schedule = [(1, 2), (2, 4), (3, 5), (4, 4), (4, 3), *((period, 3) for period in range(8, 23))]
    assert verify.judge(load_case(FOUR_BINS), schedule) == (
        [
            "periods 5 to 7: no row; every period needs one",
            "periods 21 to 22: outside the case's periods, 1 to 20",
            "period 4: 2 rows; the car is over one bin at a time",
            "period 1: the car starts on bin 3, not bin 2",
            "period 2: the car jumps from bin 2 to bin 4, more than one bin",
            "period 3: bin 5 is off the silo, which has bins 1 to 4",
        ],
        None,
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [({"objective": 700.0}, "worth 646.0, not the 700"), ({"solution": (0,) * 20}, "starts on")],
)
def test_a_solvers_mistake_never_becomes_a_plan(monkeypatch, change, words):
    solve = model.solve
    monkeypatch.setattr(model, "solve", lambda *arguments: replace(solve(*arguments), **change))
    with pytest.raises(RuntimeError, match=words):
        orepilot.plan("tripper", FOUR_BINS)


def test_writing_without_a_report_leaves_none_of_an_earlier_plan(tmp_path):
    orepilot.plan("tripper", FOUR_BINS).write(tmp_path)
    orepilot.plan("tripper", FOUR_BINS, method="paper").write(str(tmp_path), report=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.json", "schedule.csv"]
    result = json.loads((tmp_path / "result.json").read_text())
    assert [result[key] for key in ("status", "objective", "bound", "gap")] == ["feasible", 628, None, None]


def test_the_report_draws_its_charts_and_loads_nothing(tmp_path):
    case = tmp_path / "a&amp;b.toml"
    case.write_text(FOUR_BINS.read_text())
    orepilot.plan("tripper", case).write(tmp_path)
    with opened(tmp_path, "#chart-1 .js-line") as page:
        assert page.locator("#chart-0 .point").count() == 20
        assert page.locator("#chart-1 .scatterlayer .js-line").count() == 4
        assert page.locator("dd").all_inner_texts()[:4] == ["optimal", "646", "646", "0.00%"]
        assert "a&amp;b.toml" in page.inner_text("main")


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public instances are not beside the repository")
def test_public_instances_are_all_read_and_the_short_ones_proven_at_their_known_values():
    instances = read_instances(PUBLIC)
    assert len(instances) == 251
    for instance in (each for each in instances if each.case.periods == 20):
        result = search.solve(instance.problem, Budget())
        assert (result.status, result.objective) == ("optimal", instance.reference), instance.name
