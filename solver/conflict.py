"""Which of the user's limits make a model infeasible."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from solver.contract import Budget, Status
from solver.milp import Backend, Model


class Conflict(NamedTuple):
    limits: list[str]
    """These cannot all hold, whatever becomes of the other limits. Empty if the model's own laws cannot."""
    minimal: bool
    """Lift any one of them and the rest can hold. Not so if time ran out first."""


def find(model: Model, budget: Budget, backend: Backend = "highs") -> Conflict:
    """Narrow down the named limits of a model that is known to be infeasible.

    A model may hold several conflicts. This finds one, and prefers the limits that were named first.
    """
    budget = replace(budget, gap=0.0)
    # Without whole numbers each trial is quick, and what conflicts then conflicts all the more with them.
    loose = model.keeping(model.limits).solve(budget, backend, isolated=True, relaxed=True)
    conflict = Conflict(model.limits, minimal=False)
    for relaxed in (True, False) if loose.status is Status.INFEASIBLE else (False,):

        def trial(limits: Sequence[str], relaxed: bool = relaxed) -> Status:
            if budget.remaining_s == 0:
                return Status.UNKNOWN
            # A trial that is hard to decide must leave time for the others.
            return (
                model.keeping(limits)
                .solve(budget.share(1 / 3), backend, isolated=True, relaxed=relaxed)
                .status
            )

        conflict = narrow(conflict.limits, trial)
    return conflict


def narrow(limits: Sequence[str], trial: Callable[[Sequence[str]], Status]) -> Conflict:
    """Lift limits in ever smaller batches, and leave lifted those without which the rest still conflict.

    A limit goes only on proof, so the answer is a true conflict whenever the work is cut short.
    """
    kept, size = list(limits), len(limits)
    while True:
        size, decided = (size + 1) // 2, True
        for end in range(len(kept), 0, -max(size, 1)):
            rest = kept[: max(0, end - size)] + kept[end:]
            status = trial(rest)
            decided &= status is not Status.UNKNOWN
            if status is Status.INFEASIBLE:
                kept = rest
        if size <= 1:
            return Conflict(kept, decided)
