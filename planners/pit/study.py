"""The whole study: a cluster plan for each conveyor line, its proof, and the improvement block by block."""

import time
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from formats.blocks import BlockModel
from planners.pit import costs, exact
from planners.pit.case import Case, Limits
from planners.pit.clusters import cluster
from planners.pit.conveyor import Line, conveyor_line
from planners.pit.limit import side_neighbours, slope_rule
from planners.pit.model import JointModel, is_small_enough
from planners.pit.search import Draft, Stations, Units, better, other_stations, search
from solver.blocks.bound import upper_bound
from solver.blocks.construct import construct
from solver.blocks.problem import Schedule
from solver.closure import Precedence
from solver.contract import Budget, Result, Status, relative_gap

GAP = 0.01
"""The MILP stops within this of its bound, and passes over a line that cannot win by more."""
CLUSTER_SWEEPS, QUICK_SWEEPS, FINALIST_SWEEPS, FINAL_SWEEPS = 1000, 200, 800, 4000
"""Moves of the annealing, for each cluster or block."""
HOT, WARM = 10.0, 2.0
FINALISTS, FINALISTS_WITHIN = 3, 0.03
MOST_CRUSHER_TRIALS = 20
FIRST_DRAFT_S = 1.0
LEAST_MILP_S = 2.0
"""With less, building the model and starting its worker would only overrun the limit."""


@dataclass
class Candidate:
    """A conveyor line, and what is known of it so far."""

    line: Line
    blocks: Units
    clusters: Units
    cluster_of_block: Schedule
    cluster_plan: Draft | None = None
    cluster_bound: float | None = None
    cluster_status: Status = Status.UNKNOWN
    plan: Draft | None = None
    """Block by block."""

    @classmethod
    def along(cls, case: Case, pit: BlockModel, line: Line) -> Self:
        slope = slope_rule(pit)
        clustering = cluster(case, pit, line, slope, side_neighbours(pit))
        blocks = Units(
            case,
            Precedence.from_arcs(len(pit), *np.hstack([slope.arcs(), clustering.way_out.arcs()])),
            costs.cash(case, pit, case.by_period(case.economics.price_per_t)),
            costs.haulage(case, pit, line.levels, line.stations_m),
            costs.resources(case, pit),
            np.searchsorted(line.levels, pit.levels),
            line.sites,
        )
        clusters = blocks.grouped(clustering.of_block, clustering.precedence)
        return cls(line, blocks, clusters, clustering.of_block.astype(np.int32))

    @property
    def npv(self) -> float:
        return self.plan.npv if self.plan else -np.inf

    @property
    def cluster_npv(self) -> float:
        return self.cluster_plan.npv if self.cluster_plan else -np.inf

    @property
    def is_settled(self) -> bool:
        """Its cluster model has no plan, or has one within GAP of its bound."""
        if self.cluster_plan is None or self.cluster_bound is None:
            return self.cluster_status == Status.INFEASIBLE
        return relative_gap(self.cluster_npv, self.cluster_bound) <= GAP

    def could_beat(self, npv: float) -> bool:
        """Its cluster model might still earn more than GAP above this."""
        if self.cluster_bound is None:
            return self.cluster_status != Status.INFEASIBLE
        return npv == -np.inf or self.cluster_bound > npv + GAP * abs(npv)

    def take_cluster_plan(self, found: Draft | None) -> None:
        if found and found.npv > self.cluster_npv:
            self.cluster_plan, self.cluster_status = found, Status.FEASIBLE
            self.plan = better(self.plan, found._replace(schedule=found.schedule[self.cluster_of_block]))

    def take_proof(self, result: Result[Draft]) -> None:
        self.take_cluster_plan(result.solution)
        if result.status == (Status.OPTIMAL if self.cluster_plan else Status.INFEASIBLE):
            self.cluster_status = result.status
        if self.cluster_status == Status.INFEASIBLE:
            self.cluster_bound = None
        elif bounds := [bound for bound in (self.cluster_bound, result.bound) if bound is not None]:
            self.cluster_bound = max(min(bounds), self.cluster_npv)


class Study:
    """Each stage takes a share of the time that is left, so a short limit thins them all."""

    def __init__(self, case: Case, model: BlockModel, pit: BlockModel, budget: Budget) -> None:
        self._case, self._model, self._pit, self._budget = case, model, pit, budget
        self._seeds = count(budget.seed * 1_000_000)
        self.candidates: list[Candidate] = []
        self.bound = np.inf
        """On any plan within the pit, along any line."""

    def run(self) -> None:
        self._draft_lines(self._share(0.6))
        self._bound_all_plans(self._share(0.1))
        # Where annealing found no cluster plan, only the exact search can tell whether there is one.
        self._solve_exactly([c for c in self.candidates if c.plan is None], self._share(0.4))
        self._try_blocks(self._share(0.45))
        if self.ranking()[0].plan:
            self._try_finalists(self._share(0.2))
        self._solve_exactly(self._proof_order(), self._share(0.75))
        self._bound_clusters(self._share(0.2))
        if (best := self.ranking()[0]).plan:
            polishing = self._share(0.5 if any(map(self._needs_proof, self.candidates)) else 1.0)
            self._try_crusher_plans(best, polishing.share(0.45))
            self._improve(best, polishing, FINAL_SWEEPS, HOT)
        self._solve_milps()

    def ranking(self) -> list[Candidate]:
        """A line with no cluster plan has no gap to show, so it must win by more than GAP."""
        return sorted(
            self.candidates, key=lambda c: (0 if c.cluster_plan or not c.plan else GAP * abs(c.npv)) - c.npv
        )

    def best_cluster_npv(self) -> float:
        return max((candidate.cluster_npv for candidate in self.candidates), default=-np.inf)

    def _draft_lines(self, budget: Budget) -> None:
        """The first line is drafted however short the time, so that there is a plan to give."""
        conveyor, clustering_s = self._case.conveyor, 0.0
        angles = [angle for angle in conveyor.angles_deg if not conveyor.rules_out(angle)]
        for left, angle in zip(range(len(angles), 0, -1), angles, strict=True):
            started = time.monotonic()
            if self.candidates and budget.remaining_s <= clustering_s / 2:
                return
            candidate = Candidate.along(self._case, self._pit, conveyor_line(self._pit, self._model, angle))
            clustering_s = time.monotonic() - started
            clusters = candidate.clusters
            allowed = budget.share(1 / left)
            if not self.candidates and allowed.remaining_s < FIRST_DRAFT_S:
                allowed = Budget.lasting(FIRST_DRAFT_S)
            self.candidates.append(candidate)
            start = construct(clusters.problem())
            candidate.take_cluster_plan(clusters.draft(start))
            for heat in (HOT, WARM):
                start = candidate.cluster_plan.schedule if candidate.cluster_plan else start
                work = self._work(allowed.share(0.5), CLUSTER_SWEEPS * len(clusters))
                candidate.take_cluster_plan(search(clusters, start, work, heat))
            self._tell()

    def _bound_all_plans(self, budget: Budget) -> None:
        """With the least haulage that any crusher could give, and no mining direction."""
        blocks, least = self.candidates[0].blocks, costs.least_haulage(self._case, self._pit)
        relaxed = replace(blocks, precedence=slope_rule(self._pit), haulage=least[:, None])
        self.bound = upper_bound(relaxed.problem(), budget)

    def _proof_order(self) -> list[Candidate]:
        """The chosen line, whose gap is reported, and then those whose cluster plans are best."""
        best, *others = self.ranking()
        return [best, *sorted(others, key=lambda candidate: -candidate.cluster_npv)]

    def _solve_exactly(self, lines: list[Candidate], budget: Budget) -> None:
        too_large = 0
        for candidate in (line for line in lines if not line.is_settled):
            # The lines' lattices are of much the same size, so after two too large the rest are not tried.
            if budget.remaining_s == 0 or too_large == 2:
                return
            rival = -np.inf if candidate is self.ranking()[0] else self.best_cluster_npv()
            allowed = replace(budget, gap=0.9 * GAP)
            result = exact.solve(candidate.clusters, candidate.cluster_plan, allowed, rival)
            too_large = 0 if result else too_large + 1
            if result:
                candidate.take_proof(result)
                self._tell()

    def _bound_clusters(self, budget: Budget) -> None:
        """By closures, for the lines that the exact search did not reach: loose, but there at once."""
        for candidate in self._proof_order():
            if candidate.cluster_bound is None and not candidate.is_settled and budget.remaining_s > 0:
                bound = upper_bound(candidate.clusters.problem(), budget)
                candidate.take_proof(Result(Status.UNKNOWN, None, None, bound, 0.0))

    def _try_blocks(self, budget: Budget) -> None:
        """Improve each cluster plan, and beside it a start constructed from blocks, which often suggests
        other crusher moves. Blocks can also meet limits that no whole clusters do."""
        lines = self.ranking()
        for left, candidate in zip(range(len(lines), 0, -1), lines, strict=True):
            allowed = budget.share(1 / left)
            self._improve(candidate, allowed.share(0.4), QUICK_SWEEPS, HOT)
            self._improve(candidate, allowed, QUICK_SWEEPS, WARM, afresh=True)

    def _try_finalists(self, budget: Budget) -> None:
        best = self.ranking()[0].npv
        lines = [c for c in self.ranking()[:FINALISTS] if c.npv >= best - FINALISTS_WITHIN * abs(best)]
        for left, candidate in zip(range(len(lines), 0, -1), lines, strict=True):
            self._improve(candidate, budget.share(1 / left), FINALIST_SWEEPS, HOT)

    def _try_crusher_plans(self, candidate: Candidate, budget: Budget) -> None:
        """The schedule and the crusher's moves suit each other, so neither changes unless pushed."""
        tried: set[bytes] = set()
        for left in range(MOST_CRUSHER_TRIALS, 0, -1):
            assert candidate.plan
            tried.add(candidate.plan.stations.tobytes())
            others = other_stations(candidate.blocks, candidate.plan.stations)
            stations = next((other for other in others if other.tobytes() not in tried), None)
            if stations is None:
                return
            tried.add(stations.tobytes())
            self._improve(candidate, budget.share(min(1, 2 / left)), QUICK_SWEEPS, WARM, stations)

    def _improve(
        self,
        candidate: Candidate,
        budget: Budget,
        sweeps: int,
        heat: float,
        stations: Stations | None = None,
        afresh: bool = False,
    ) -> None:
        if budget.remaining_s > 0:
            blocks, plan = candidate.blocks, None if afresh else candidate.plan
            start = plan.schedule if plan else construct(blocks.problem())
            candidate.plan = better(candidate.plan, blocks.draft(start))
            found = search(blocks, start, self._work(budget, sweeps * len(blocks)), heat, stations)
            candidate.plan = better(candidate.plan, found)
            self._tell()

    def _solve_milps(self) -> None:
        """For cluster models still unproven: LP bounds first, and then the MILP of the lines that matter."""
        lines = [c for c in self._proof_order() if is_small_enough(c.clusters)]
        budget = self._share(0.4)
        for candidate in lines:
            if self._needs_proof(candidate) and budget.remaining_s > LEAST_MILP_S:
                candidate.take_proof(JointModel(candidate.clusters).relax(budget))
        for place, candidate in enumerate(lines):
            waiting = [other for other in lines[place:] if self._needs_proof(other)]
            if self._needs_proof(candidate) and self._budget.remaining_s > LEAST_MILP_S:
                budget = replace(self._share(1.0 if len(waiting) == 1 else 0.5), gap=GAP)
                candidate.take_proof(JointModel(candidate.clusters).solve(candidate.cluster_plan, budget))
                self._tell()

    def _needs_proof(self, candidate: Candidate) -> bool:
        matters = candidate is self.ranking()[0] or candidate.could_beat(self.best_cluster_npv())
        return matters and not candidate.is_settled

    def _share(self, share: float) -> Budget:
        return replace(self._budget.share(share), progress=None)

    def _work(self, budget: Budget, moves: int) -> Budget:
        return replace(budget, work=moves, seed=next(self._seeds))

    def _tell(self) -> None:
        """Without a bound, which would show a gap other than the one reported."""
        if self._budget.progress and (best := self.ranking()[0]).plan:
            self._budget.progress(best.npv, None)


def warm_up(case: Case, model: BlockModel) -> None:
    """Run each kernel once, on a pit of one block."""
    pit = model.take(np.arange(1))
    candidate = Candidate.along(case, pit, conveyor_line(pit, pit, 0.0))
    lenient = case.model_copy(update={"limits": Limits(mining_t=[0, 1e12])})
    clusters = replace(candidate.clusters, case=lenient)
    search(clusters, construct(clusters.problem()), Budget(work=1), WARM)
    exact.solve(clusters, None, Budget())
