"""Readiness, status and watchdog messages for systemd. Anywhere else, this does nothing."""

import math
import os
import socket
import sys
import time

import structlog

from controller.health import patience_s
from controller.record import Cycle
from formats.errors import one_line

log = structlog.get_logger()


class Notifier:
    """Feeds the watchdog from completed cycles alone, so that systemd restarts a service that hangs."""

    def __init__(self) -> None:
        self._address = _notify_address()
        self._watchdog_s = _watchdog_s()
        self._fed_at = -math.inf
        self._status = ""
        self._failing = False

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1\nSTATUS=letting go of the car")

    def observe(self, cycle: Cycle) -> None:
        if self._address is None:
            return
        self._feed_watchdog(patience_s(cycle.plant))
        status = "; ".join([cycle.decision.mode, *(alarm.fault.text for alarm in cycle.decision.alarms)])
        if status != self._status and self._send(f"STATUS={one_line(status)}"):
            self._status = status

    def _feed_watchdog(self, needed_s: float) -> None:
        if self._watchdog_s is None:
            return
        # One unit file serves every plant file, and must not kill a service for having a long cycle.
        if needed_s > self._watchdog_s and self._send(f"WATCHDOG_USEC={round(needed_s * 1e6)}"):
            self._watchdog_s = needed_s
        now = time.monotonic()
        if now - self._fed_at >= self._watchdog_s / 8 and self._send("WATCHDOG=1"):
            self._fed_at = now

    def _send(self, message: str) -> bool:
        if sys.platform == "win32" or self._address is None:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(), self._address)
        except OSError as error:
            if not self._failing:
                log.warning("systemd cannot be notified", error=str(error))
            self._failing = True
        else:
            self._failing = False
        return not self._failing


def _notify_address() -> str | None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not hasattr(socket, "AF_UNIX") or not address.startswith(("/", "@")):
        return None
    return "\0" + address[1:] if address.startswith("@") else address


def _watchdog_s() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    return int(microseconds) / 1e6 if ours and microseconds.isdecimal() and int(microseconds) else None
