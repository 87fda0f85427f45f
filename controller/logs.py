"""The service's log: what changed and why, as text on a terminal and as JSON lines anywhere else."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Hashable, Iterator
from typing import TextIO

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from controller.faults import Alarm, Consequence, Fault
from controller.modes import Mode
from controller.record import Cycle
from formats.errors import one_line

log = structlog.get_logger()


class Throttle:
    """Lets each kind of message through once a minute, so that lasting trouble cannot flood the log."""

    def __init__(self, every_s: float = 60.0) -> None:
        self._every_s = every_s
        self._allowed_at: dict[Hashable, float] = {}

    def allows(self, kind: Hashable) -> bool:
        now = time.monotonic()
        if kind in self._allowed_at and now - self._allowed_at[kind] < self._every_s:
            return False
        self._allowed_at[kind] = now
        return True


class CycleLog:
    """A watcher that logs each change of mode, and each alarm as it comes and goes."""

    def __init__(self) -> None:
        self._mode: Mode | None = None
        self._logged: dict[Fault, Alarm] = {}
        self._throttle = Throttle()

    def observe(self, cycle: Cycle) -> None:
        decision = cycle.decision
        present = {alarm.fault: alarm for alarm in decision.alarms}
        for fault, alarm in present.items():
            if alarm != self._logged.get(fault):
                self._raise(alarm, cycle.number)
        for fault in [fault for fault in self._logged if fault not in present]:
            del self._logged[fault]
            log.info("Alarm cleared", fault=fault, cycle=cycle.number)
        if decision.mode is not self._mode:
            self._mode = decision.mode
            log.info("Mode changed", mode=decision.mode, reason=decision.reason, cycle=cycle.number)

    def _raise(self, alarm: Alarm, number: int) -> None:
        ends_control = alarm.fault.consequence is Consequence.LET_GO
        if self._throttle.allows(alarm.fault) or (ends_control and alarm.fault not in self._logged):
            self._logged[alarm.fault] = alarm
            say = log.error if ends_control else log.warning
            say(alarm.fault.text, fault=alarm.fault, detail=alarm.detail, cycle=number)


@contextlib.contextmanager
def logging_to(stream: TextIO) -> Iterator[None]:
    """Send the service's log, and its libraries' errors, to `stream`."""
    stamp: list[Processor] = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper("iso")]
    render: list[Processor] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if stream.isatty():
        # Plain tracebacks: the rich ones show local variables, and one of those may be a password.
        console = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        render = [_printable, console]
    formatter = structlog.stdlib.ProcessorFormatter
    handler = _Outbox(stream)
    handler.setFormatter(
        formatter(foreign_pre_chain=stamp, processors=[formatter.remove_processors_meta, *render])
    )
    structlog.configure(
        processors=[*stamp, formatter.wrap_for_formatter],
        logger_factory=lambda *_: logging.getLogger("orepilot"),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    logging.getLogger("orepilot").setLevel(logging.INFO)
    for library in ("asyncua", "pymodbus"):  # they repeat, at length, each failure that the link reports
        logging.getLogger(library).setLevel(logging.CRITICAL)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.drain()


def _printable(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    return {key: one_line(value) if isinstance(value, str) else value for key, value in event.items()}


class _Outbox(logging.Handler):
    """Writes from a thread, since a full pipe or a paused terminal blocks whoever writes to it."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=1000)
        self._lost = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._lines.put_nowait(self.format(record))
        except queue.Full:
            self._lost += 1

    def drain(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(timeout=1.0)

    def _write(self) -> None:
        for line in iter(self._lines.get, None):
            try:
                self._stream.write(f"{line}\n")
                self._stream.flush()
            except (OSError, ValueError):
                self._lost += 1
                continue
            if self._lost and self._lines.empty():
                lost, self._lost = self._lost, 0
                log.warning("Log lines were lost, because they could not be written", lines=lost)
