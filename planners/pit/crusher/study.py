"""The whole study: a cluster plan for each conveyor line, its proof, and the improvement block by block."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TypeVar

import numpy as np

from formats.blocks import BlockModel
from planners.pit.case import CrusherCase, Limits
from planners.pit.crusher import exact, lines
from planners.pit.crusher.bound import PlanBound
from planners.pit.crusher.conveyor import conveyor_line
from planners.pit.crusher.courses import promising_courses
from planners.pit.crusher.lines import GAP, Candidate, Trial
from planners.pit.crusher.model import is_small_enough
from planners.pit.crusher.search import Draft, Stations
from solver.blocks.anneal import COARSE, Style
from solver.blocks.search import Effort, search, style_for
from solver.contract import Budget, Result
from solver.executor import Executor

Problem = TypeVar("Problem")

QUICK_SWEEPS, FINALIST_SWEEPS = 200, 800
"""Moves of the annealing, for each block."""
FINAL = Effort(first_sweeps=3000, most_sweeps=3000, patience=1, most_rounds=3, most_variables=400)
FINALISTS, FINALISTS_WITHIN = 3, 0.03
COURSES_TRIED = 4
AT_ONCE = 2
"""Where a solve gains from knowing of those before. It is fixed, so that no plan follows the cores."""


class Study:
    """Each stage takes a share of the time that is left, so a short limit thins them all."""

    def __init__(
        self, case: CrusherCase, model: BlockModel, pit: BlockModel, budget: Budget, executor: Executor
    ) -> None:
        self._case, self._model, self._pit, self._budget, self._executor = case, model, pit, budget, executor
        self._seeds = count(budget.seed * 1_000_000)
        self.candidates: dict[float, Candidate] = {}
        """By angle."""
        self.bound = np.inf
        """On any plan within the pit, along any line."""

    def run(self) -> None:
        self._draft_lines(self._share(0.6))
        plan_bound = PlanBound(self._case, self._pit, self._share(0.15))
        # Where annealing found no cluster plan, only the exact search can tell whether there is one.
        self._solve_exactly([c for c in self.ranking() if c.plan is None], self._share(0.4))
        self._try_blocks(self._share(0.45))
        if self.best().plan:
            self._try_finalists(self._share(0.2))
        self._solve_exactly(self._proof_order(), self._share(0.75))
        self._bound_clusters(self._share(0.2))
        if self.best().plan:
            polishing = self._share(0.5 if any(map(self._needs_proof, self.ranking())) else 1.0)
            self._try_courses(polishing.share(0.45))
            self._polish(polishing.share(0.65))
            plan_bound.tighten(polishing, self._executor)
        self.bound = plan_bound.value
        self._solve_milps()

    def ranking(self) -> list[Candidate]:
        """A line with no cluster plan has no gap to show, so it must win by more than GAP."""
        return sorted(
            self.candidates.values(),
            key=lambda c: (0 if c.cluster_plan or not c.plan else GAP * abs(c.npv)) - c.npv,
        )

    def best(self) -> Candidate:
        return self.ranking()[0]

    def best_cluster_npv(self) -> float:
        return max((candidate.cluster_npv for candidate in self.candidates.values()), default=-np.inf)

    def _draft_lines(self, budget: Budget) -> None:
        """The first line gives a plan however short the time, and shows how many more there is time for."""
        conveyor, started = self._case.conveyor, time.monotonic()
        first, *others = (angle for angle in conveyor.angles_deg if not conveyor.rules_out(angle))
        self._draft([first], True, budget.share(1 / (1 + len(others))))
        room = budget.remaining_s / max(time.monotonic() - started, 1e-9)
        self._draft(others[: round(min(room, len(others)))], False, budget)

    def _draft(self, angles: list[float], is_needed: bool, budget: Budget) -> None:
        courses = [conveyor_line(self._pit, self._model, angle) for angle in angles]
        draft = partial(lines.draft_line, self._case, self._pit, is_needed)
        for candidate in filter(None, self._executor.solve_each(draft, courses, budget)):
            self._keep(candidate)

    def _proof_order(self) -> list[Candidate]:
        """The chosen line, whose gap is reported, and then those whose cluster plans are best."""
        best, *others = self.ranking()
        return [best, *sorted(others, key=lambda candidate: -candidate.cluster_npv)]

    def _solve_exactly(self, candidates: list[Candidate], budget: Budget) -> None:
        """The first lines have all the time, and set the mark that the others are measured against."""
        unsettled = [candidate for candidate in candidates if not candidate.is_settled]
        for batch in (unsettled[:AT_ONCE], unsettled[AT_ONCE:]):
            best, rival = self.best(), self.best_cluster_npv()
            problems = [(c.clusters, c.cluster_plan, -np.inf if c is best else rival) for c in batch]
            # The lines' lattices are of much the same size, so if the first are too large the rest are too.
            if not self._prove(lines.solve_exactly, batch, problems, budget):
                return

    def _bound_clusters(self, budget: Budget) -> None:
        """For the lines that the exact search did not reach."""
        batch = [c for c in self._proof_order() if c.cluster_bound is None and not c.is_settled]
        self._prove(lines.bound_by_closures, batch, [c.clusters for c in batch], budget)

    def _solve_milps(self) -> None:
        """For cluster models still unproven: LP bounds first, and then the MILP of the lines that matter."""

        def waiting() -> list[Candidate]:
            return [c for c in self._proof_order() if is_small_enough(c.clusters) and self._needs_proof(c)]

        batch = waiting()
        self._prove(lines.bound_by_lp, batch, [c.clusters for c in batch], self._share(0.4))
        tried: list[float] = []
        while untried := [c for c in waiting() if c.line.angle_deg not in tried]:
            batch, budget = untried[:AT_ONCE], self._share(0.5 if untried[AT_ONCE:] else 1.0)
            tried += [candidate.line.angle_deg for candidate in batch]
            self._prove(lines.solve_milp, batch, [(c.clusters, c.cluster_plan) for c in batch], budget)

    def _prove(
        self,
        solve: Callable[[Problem, Budget], Result[Draft] | None],
        batch: list[Candidate],
        problems: Sequence[Problem],
        budget: Budget,
    ) -> bool:
        """Whether any gave a result."""
        results = self._executor.solve_each(solve, problems, budget)
        for candidate, result in zip(batch, results, strict=True):
            if result:
                self._keep(candidate.with_proof(result))
        return any(results)

    def _needs_proof(self, candidate: Candidate) -> bool:
        matters = candidate is self.best() or candidate.could_beat(self.best_cluster_npv())
        return matters and not candidate.is_settled

    def _try_blocks(self, budget: Budget) -> None:
        """Improve each cluster plan, and beside it a start constructed from blocks, which often suggests
        other crusher moves. Blocks can also meet limits that no whole clusters do."""
        trials = [
            (candidate, trial)
            for candidate in self.ranking()
            for trial in (
                self._trial(candidate, QUICK_SWEEPS, COARSE),
                self._trial(candidate, QUICK_SWEEPS)._replace(start=None),
            )
        ]
        self._improve(trials, budget)

    def _try_finalists(self, budget: Budget) -> None:
        best = self.best().npv
        finalists = [c for c in self.ranking()[:FINALISTS] if c.npv >= best - FINALISTS_WITHIN * abs(best)]
        self._improve([(c, self._trial(c, FINALIST_SWEEPS, COARSE)) for c in finalists], budget)

    def _try_courses(self, budget: Budget) -> None:
        best = self.best()
        assert best.plan
        courses = promising_courses(best.blocks, best.plan, budget.share(0.6), self._executor)
        trials = [self._trial(best, FINALIST_SWEEPS, COARSE, course) for course in courses[:COURSES_TRIED]]
        self._improve([(best, trial) for trial in trials], budget)

    def _polish(self, budget: Budget) -> None:
        best = self.best()
        assert best.plan
        problem, start = best.blocks.problem(best.plan.stations), best.plan.schedule
        found = search(problem, start, start, FINAL, replace(budget, seed=next(self._seeds)), self._executor)
        self._keep(best.with_plan(None if found is None else best.blocks.draft(found)))

    def _trial(
        self, candidate: Candidate, sweeps: int, style: Style | None = None, stations: Stations | None = None
    ) -> Trial:
        blocks, start = candidate.blocks, candidate.plan.schedule if candidate.plan else None
        style = style or style_for(len(blocks), self._case.periods)
        return Trial(blocks, start, sweeps, style, next(self._seeds), stations)

    def _improve(self, trials: list[tuple[Candidate, Trial]], budget: Budget) -> None:
        found = self._executor.solve_each(lines.try_blocks, [trial for _, trial in trials], budget)
        for (candidate, _), draft in zip(trials, found, strict=True):
            self._keep(self.candidates[candidate.line.angle_deg].with_plan(draft))

    def _keep(self, candidate: Candidate) -> None:
        """Progress is told without a bound, which would show a gap other than the one reported."""
        self.candidates[candidate.line.angle_deg] = candidate
        if self._budget.progress and (best := self.best()).plan:
            self._budget.progress(best.npv, None)

    def _share(self, share: float) -> Budget:
        return replace(self._budget.share(share), progress=None)


def warm_up(case: CrusherCase, model: BlockModel) -> None:
    """Run the exact search's kernels once, on a pit of one block."""
    pit = model.take(np.arange(1))
    candidate = Candidate.along(case, pit, conveyor_line(pit, pit, 0.0))
    lenient = case.model_copy(update={"limits": Limits(mining_t=[0, 1e12])})
    exact.solve(replace(candidate.clusters, case=lenient), None, Budget())
