"""From a case to a verified plan, with its files and figures."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from formats.blocks import BlockModel
from formats.errors import InputError
from planners.base import SCHEDULE, Plan, gap_text, number_text
from planners.output import csv_text
from planners.pit import costs, verify
from planners.pit.case import Case
from planners.pit.conveyor import Line
from planners.pit.limit import final_pit
from planners.pit.model import conflicting_limits, is_small_enough
from planners.pit.search import Draft
from planners.pit.study import Candidate, Study
from solver.contract import Budget, Status, relative_gap

MOST_PIT_BLOCKS = 150_000
CONFLICT_S = 20.0


@dataclass(frozen=True)
class PitPlan(Plan):
    """Its objective and bound are for plans block by block. Its gap is the cluster model's."""

    @property
    def gap(self) -> float | None:
        value, bound = self.details.get("cluster_objective"), self.details.get("cluster_bound")
        return None if value is None or bound is None else relative_gap(value, bound)

    def headline(self) -> list[tuple[str, str]]:
        status, _, _, _, solved_in = super().headline()
        if self.objective is None:
            return [status, solved_in]
        amounts = self.objective, self.bound, self.details["cluster_objective"], self.details["cluster_bound"]
        npv, bound, cluster_npv, cluster_bound = (number_text(amount and round(amount)) for amount in amounts)
        return [
            status,
            ("NPV", f"{npv} block by block; no plan in this pit can pass {bound}"),
            ("Conveyor", f"at {self.details['angle_deg']:g} degrees"),
            ("Clusters", f"NPV {cluster_npv}, bound {cluster_bound}, gap {gap_text(self.gap)}"),
            solved_in,
        ]


class Findings(NamedTuple):
    """What the report draws, beyond the plan's own figures."""

    name: str
    case: Case
    pit: BlockModel
    lines: list[Line]
    """The chosen one first."""
    written: verify.Written | None = None
    accounts: tuple[verify.Account, ...] = ()


def plan(name: str, case: Case, model: BlockModel, budget: Budget) -> Plan:
    started = time.monotonic()
    inside, origin = final_pit(case, model)
    pit = model.take(inside)
    if len(pit) > MOST_PIT_BLOCKS:
        raise InputError(
            case.blocks,
            f"its pit has {len(pit):,} blocks, over the limit of {MOST_PIT_BLOCKS:,}; use larger blocks",
        )
    study, hopeless = Study(case, model, pit, budget), _why_hopeless(case, pit)
    if not hopeless:
        study.run()
    ranking = study.ranking()
    findings = Findings(name, case, pit, [candidate.line for candidate in ranking])
    details: dict[str, Any] = {
        "kind": "pit",
        "gap_of": "cluster_model",
        "final_pit": {"origin": origin, **_contents(case, pit)},
        "lines": _lines(case, study),
    }
    if hopeless or (draft := ranking[0].plan) is None:
        status, reasons = (
            (Status.INFEASIBLE, {"note": hopeless}) if hopeless else _why_no_plan(case, study, budget)
        )
        tables = dict.fromkeys((SCHEDULE, verify.CRUSHER))
        return PitPlan(
            status,
            None,
            None,
            time.monotonic() - started,
            details | reasons,
            tables,
            partial(_page, findings),
        )
    best, mined = ranking[0], pit.take(draft.schedule < case.periods)
    written = _written(case, pit, best.line, draft)
    npv = _verified(case, model, written, draft.npv)
    details = {
        "angle_deg": best.line.angle_deg,
        "cluster_objective": best.cluster_plan and best.cluster_plan.npv,
        "cluster_bound": best.cluster_bound if best.cluster_plan else None,
        "revised_pit": _contents(case, mined),
        **details,
        **_caveats(best, details["lines"], origin),
    }
    findings = findings._replace(written=written, accounts=tuple(verify.accounts(case, model, written)))
    bound = npv if math.isclose(study.bound, npv) else study.bound
    seconds = time.monotonic() - started
    return PitPlan(
        Status.FEASIBLE, npv, bound, seconds, details, _tables(case, mined, written), partial(_page, findings)
    )


def _written(case: Case, pit: BlockModel, line: Line, draft: Draft) -> verify.Written:
    mined = draft.schedule < case.periods
    crusher = [
        verify.Station(period, line.levels[station] + 1, x, y, line.angle_deg)
        for period, station in enumerate(draft.stations.tolist(), 1)
        for x, y in [line.stations_m[station].tolist()]
    ]
    return verify.Written(pit.centroids_m[mined], draft.schedule[mined].astype(np.int64) + 1, crusher)


def _verified(case: Case, model: BlockModel, written: verify.Written, claimed: float) -> float:
    broken, npv = verify.judge(case, model, written)
    if npv is None:
        raise RuntimeError(f"the solver's plan failed verification: {'; '.join(broken)}")
    if not math.isclose(npv, claimed, rel_tol=1e-6, abs_tol=1.0):
        raise RuntimeError(f"the solver's plan is worth {npv}, not the {claimed} claimed")
    return npv


def _tables(case: Case, mined: BlockModel, written: verify.Written) -> dict[str, str | None]:
    numbers = np.column_stack(
        [mined.centroids_m, written.periods, mined.levels + 1, mined.tonnes, mined.grade_pct]
    )[order := np.argsort(written.periods, kind="stable")]
    destinations = np.where(mined.grade_pct >= case.economics.cutoff_pct, "plant", "dump")[order].tolist()
    rows = ([*map(_tidy, row), to] for row, to in zip(numbers.tolist(), destinations, strict=True))
    return {
        SCHEDULE: csv_text(["x", "y", "z", "period", "level", "tonnes", "grade_pct", "destination"], rows),
        verify.CRUSHER: csv_text(verify.Station._fields, ([*map(_tidy, row)] for row in written.crusher)),
    }


def _tidy(number: float) -> float:
    return int(number) if number == int(number) else round(number, 6)


def _contents(case: Case, blocks: BlockModel) -> dict[str, float]:
    rock, ore, _ = costs.resources(case, blocks).sum(axis=0).tolist()
    return {"blocks": len(blocks), "rock_t": round(rock), "ore_t": round(ore)}


def _lines(case: Case, study: Study) -> list[dict[str, Any]]:
    """Best first."""
    best = study.best_cluster_npv()
    lines: list[dict[str, Any]] = [
        {
            "angle_deg": candidate.line.angle_deg,
            "status": Status.FEASIBLE if candidate.plan else candidate.cluster_status,
            "objective": candidate.plan and candidate.plan.npv,
            "clusters": len(candidate.clusters),
            "cluster_status": candidate.cluster_status,
            "cluster_objective": candidate.cluster_plan and candidate.cluster_plan.npv,
            "cluster_bound": candidate.cluster_bound,
            "open": candidate.could_beat(best),
        }
        for candidate in study.ranking()
    ]
    tried = [line["angle_deg"] for line in lines]
    for angle in (angle for angle in case.conveyor.angles_deg if angle not in tried):
        ruled_out = case.conveyor.rules_out(angle)
        status = "ruled_out" if ruled_out else "not_tried"
        lines.append({"angle_deg": angle, "status": status, "objective": None, "open": not ruled_out})
    return lines


def _caveats(best: Candidate, lines: list[dict[str, Any]], origin: str) -> dict[str, str]:
    notes = []
    if origin == "widened":
        notes.append("The ultimate pit was too small for the mining minimums, and was widened.")
    if best.cluster_plan is None:
        notes.append(
            "This line has no plan of whole clusters, so it was built block by block and has no gap."
        )
    elif angles := sorted(line["angle_deg"] for line in lines[1:] if line["open"]):
        listed = ", ".join(f"{angle:g}" for angle in angles)
        notes.append(f"With more time, the cluster model might prove over 1% better at {listed} degrees.")
    return {"note": " ".join(notes)} if notes else {}


def _why_hopeless(case: Case, pit: BlockModel) -> str:
    if not len(pit):
        return (
            "The ultimate pit is empty: no ore pays for its mining. Check the economics and the grade's unit."
        )
    limits, held = costs.limits(case), costs.resources(case, pit).sum(axis=0)
    needed = np.where(np.isinf(limits.shortfall_cost), limits.low, 0).sum(axis=0)
    for resource, key, kind in ((costs.ROCK, "mining_t", "rock"), (costs.ORE, "processing_t", "ore")):
        if needed[resource] > held[resource] * (1 + 1e-9):
            return (
                f"The minimums of {key} add up to {needed[resource]:,.0f} t, but the pit holds "
                f"{held[resource]:,.0f} t of {kind}. Lower them, or price a shortfall."
            )
    return ""


def _why_no_plan(case: Case, study: Study, budget: Budget) -> tuple[Status, dict[str, Any]]:
    if any(line["open"] for line in _lines(case, study)):
        return Status.UNKNOWN, {"note": "No plan was found in the time given, and none is ruled out."}
    first = study.candidates[0]
    reasons: dict[str, Any] = {
        "note": "No line has a plan of whole clusters, which is proven. A search by blocks found none either."
    }
    if budget.remaining_s > 0 and is_small_enough(first.clusters):
        allowed = replace(budget, deadline=min(budget.deadline, time.monotonic() + CONFLICT_S), progress=None)
        if conflict := conflicting_limits(first.clusters, allowed):
            reasons["conflict"] = conflict
            reasons["note"] += f" The limits named are those of the line at {first.line.angle_deg:g} degrees."
    return Status.INFEASIBLE, reasons


def _page(findings: Findings, plan: Plan) -> str:
    from planners.pit import report  # loads plotly

    return report.page(findings, plan)
