"""What the service tells those who watch it: the journal, the metrics, the live page, the demo."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol

from controller.signals import Decision, Reading
from formats.plant import Plant


@dataclass(frozen=True)
class Cycle:
    """One finished cycle. A cycle with no link has one too: its reading is all NaN, and carries the alarm."""

    number: int
    at: datetime
    """By the wall clock, for people to read. Nothing is timed by it."""
    plant: Plant
    """The settings in force."""
    reading: Reading
    decision: Decision
    linked: bool
    written: bool
    """Whether the PLC took this decision."""
    cycle_s: float
    """Real time from the start of the read to the end of the write."""
    step_s: float
    read_s: float | None = None
    write_s: float | None = None
    missed_deadlines: int = 0
    """Cycles that fell due while this one ran."""
    reconnected: bool = False
    certificate_expiry: dict[str, datetime] = field(default_factory=dict)
    decided: bool = True
    """False if the control logic gave no answer in time, and the service let go in its place."""
    state: dict[str, Any] | None = None
    """Now and then, the control logic's state just before this cycle: a checkpoint for the journal."""


class Watcher(Protocol):
    def observe(self, cycle: Cycle) -> None:
        """Called on the service's event loop after each cycle, so it must not block."""
