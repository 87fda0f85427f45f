"""The exact search and the MILP, against each other and against the verifier run on every plan."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from planners.pit import exact, verify
from planners.pit.conveyor import conveyor_line
from planners.pit.model import JointModel
from planners.pit.search import other_stations, search
from planners.pit.study import Candidate
from solver.blocks.construct import construct
from solver.contract import Budget, Status
from tests.planners.pit.pits import cone, load

VARIANTS = [
    {},
    {"crusher.min_stay_periods": 2, "haulage.truck_per_t_level": 6},
    {"economics.price_per_t": [2000, 9000, 4000], "crusher.relocation_cost": 0},
    {"limits.grade_pct": [[0.5, 1.6], [0, 1.3], [0.9, 2]]},
    {"limits.processing_t": [3000, 8000], "shortfall.processing_per_t": 4},
    {"limits.processing_t": [1000, 12_000], "discount_rate": 0},
]


def candidate_for(folder, blocks, changes, angle_deg=270):
    case, model = load(folder, blocks, changes)
    return case, model, Candidate.along(case, model, conveyor_line(model, model, angle_deg))


def values_of_all_plans(case, model, candidate):
    line, (later, earlier) = candidate.line, candidate.clusters.precedence.arcs()
    for schedule in map(np.array, product(range(1, 5), repeat=len(candidate.clusters))):
        if (schedule[later] >= schedule[earlier]).all():
            periods = schedule[candidate.cluster_of_block]
            for levels in combinations_with_replacement(line.levels, 3):
                crusher = [verify.Station(t, k + 1, *line.stations_m[k]) for t, k in enumerate(levels, 1)]
                plan = verify.Written(model.centroids_m[periods < 4], periods[periods < 4], crusher)
                yield verify.judge(case, model, plan).objective


@pytest.mark.parametrize("seed", range(5))
def test_the_exact_search_finds_the_best_of_all_plans(tmp_path, seed):
    changes = {"clusters.blocks": [6, 9], "limits.mining_t": [0, 26_000], **VARIANTS[seed]}
    case, model, candidate = candidate_for(tmp_path, cone(2, 3, seed), changes)
    result = exact.solve(candidate.clusters, None, Budget())
    assert result.status == Status.OPTIMAL
    assert result.objective == pytest.approx(max(set(values_of_all_plans(case, model, candidate)) - {None}))


@pytest.mark.parametrize("seed", range(len(VARIANTS)))
def test_the_exact_search_and_the_milp_agree(tmp_path, seed):
    changes = {"limits.mining_t": [12_000, 35_000], "clusters.blocks": [5, 8], **VARIANTS[seed]}
    clusters = candidate_for(tmp_path, cone(3, 3, seed), changes, 225 + 20 * seed)[2].clusters
    start = search(clusters, construct(clusters.problem()), Budget(work=300), 2)
    best = exact.solve(clusters, None, Budget()).objective
    assert exact.solve(clusters, start, Budget()).objective == pytest.approx(best)
    joint = JointModel(clusters).solve(start if seed % 2 else None, Budget())
    assert (joint.objective, joint.bound) == pytest.approx((best, best), rel=1e-5)
    assert JointModel(clusters).relax(Budget()).bound >= best * (1 - 1e-6)


def test_both_prove_that_a_line_has_no_plan(tmp_path):
    changes = {"limits.mining_t": [0, 12_000], "limits.processing_t": [2000, 9000]}
    clusters = candidate_for(tmp_path, cone(), changes, 90)[2].clusters
    assert exact.solve(clusters, None, Budget()).status == Status.INFEASIBLE
    assert JointModel(clusters).solve(None, Budget()).status == Status.INFEASIBLE


def test_an_exact_search_cut_short_claims_no_proof_and_its_bound_holds(tmp_path):
    class Countdown:
        def __init__(self, checks):
            self.checks = checks

        @property
        def remaining_s(self):
            self.checks -= 1
            return max(self.checks, 0)

    clusters = candidate_for(tmp_path, cone(), {})[2].clusters
    best = exact.solve(clusters, None, Budget()).objective
    results = [exact.solve(clusters, None, Countdown(checks)) for checks in range(len(clusters) + 10)]
    cut_short = [result for result in results if result and result.objective is None]
    assert {result.status for result in cut_short} == {Status.UNKNOWN}
    assert min(result.bound for result in cut_short if result.bound) >= best - 1e-6


def test_other_crusher_plans_keep_its_rules(tmp_path):
    blocks = candidate_for(tmp_path, cone(), {"periods": 6, "crusher.min_stay_periods": 2})[2].blocks
    others = {"".join(map(str, other)) for other in other_stations(blocks, np.array([0, 0, 0, 0, 2, 2]))}
    assert others == {"000222", "111122", "001122", "000011"}
