"""What is said of a schedule that the block solver made alone, for a MineLib instance or a TOML case."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from planners.base import Plan
from planners.wording import number_text
from solver.blocks.problem import BlockProblem
from solver.contract import Budget, Status

NOT_FOUND = "No plan was found within the limit given, and none is ruled out."


@dataclass(frozen=True)
class BlockPlan(Plan):
    def headline(self) -> list[tuple[str, str]]:
        status, _, _, gap, solved_in = super().headline()
        if self.objective is None:
            return [status, solved_in]
        amounts = (("Objective", self.objective), ("Bound", self.bound))
        figures = [
            (label, number_text(amount and round(amount, 2 * (abs(amount) < 1e6))))
            for label, amount in amounts
        ]
        return [status, *figures, gap, solved_in]


def why_no_plan(
    problem: BlockProblem, status: Status, name: Callable[[int, int, int], str], budget: Budget
) -> dict[str, Any]:
    """The `note`, and the `conflict` if one is found. `name` words a period's limit, by its side."""
    from solver.blocks.conflict import (
        conflicting_limits,
    )  # loads OR-Tools, which an ultimate pit does without

    if status != Status.INFEASIBLE:
        return {"note": NOT_FOUND}
    if conflict := conflicting_limits(problem, name, budget):
        return {"note": "No schedule keeps every limit, which is proven.", "conflict": conflict}
    return {"note": "No schedule of whole blocks keeps every limit, which is proven."}
