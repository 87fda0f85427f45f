"""What every solver is given to spend, and what it gives back."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from threading import Event
from typing import Generic, Self, TypeVar

Solution = TypeVar("Solution")


@dataclass(frozen=True)
class Budget:
    deadline: float = math.inf
    """Absolute, on the clock of `time.monotonic`."""
    work: int | None = None
    """A limit in the solver's own unit of work. Unlike the deadline, it ends every run at the same point."""
    gap: float = 0.0
    """Stop once the plan is proven within this fraction of the best."""
    seed: int = 0
    stop: Event = field(default_factory=Event)
    """Set from any thread to have the best plan so far returned."""
    progress: Callable[[float, float | None], None] | None = None
    """Told the best objective and bound whenever either improves."""

    @classmethod
    def lasting(cls, seconds: float, work: int | None = None) -> Self:
        return cls(deadline=time.monotonic() + seconds, work=work)

    @property
    def remaining_s(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.deadline - time.monotonic())

    def share(self, fraction: float) -> Self:
        """For one stage of several: that fraction of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.remaining_s)


class Status(StrEnum):
    OPTIMAL = "optimal"
    """Proven."""
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Result(Generic[Solution]):
    status: Status
    solution: Solution | None
    objective: float | None
    bound: float | None
    seconds: float
    timed_out: bool = False
    """The deadline or `stop` ended the solve, so another run may end elsewhere."""

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float, bound: float) -> float:
    """The distance to the bound, as a fraction of the objective (or of 1, for an objective near zero)."""
    return abs(bound - objective) / max(abs(objective), 1.0)
