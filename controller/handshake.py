"""The two heartbeats, without I/O: is the PLC's program running, and is the car ours to drive?

Counters are compared for change only, so they may wrap, restart or merely toggle.
"""

import math
import random
from collections import deque
from statistics import median_high

from controller.faults import Alarm, Fault
from controller.plc.link import Inputs


class Pulse:
    """The PLC's heartbeat. A PLC in STOP still answers, with values that look as good as ever.

    The heartbeat may be slower than the cycle, so how long it usually stands still is learned. Past twice
    that, readings are in doubt. Past the watchdog time, the PLC has stopped.
    """

    def __init__(self, watchdog_s: float) -> None:
        self._watchdog_s = watchdog_s
        self._count: float | None = None
        self._changed_s = 0.0
        self._silent_s = 0.0
        self._silences_s: deque[float] = deque(maxlen=7)
        self._readable_s: float | None = None

    def see(self, inputs: Inputs, now_s: float) -> tuple[Alarm, bool] | None:
        """None if the reading is live. If not, why, and whether that has lasted long enough to be a fault."""
        if self._readable_s is None:
            self._readable_s = now_s
        tags = {"permit": inputs.permit, "plc_heartbeat": inputs.plc_heartbeat}
        if bad := [name for name, value in tags.items() if not math.isfinite(value)]:
            lasting = now_s - self._readable_s >= self._watchdog_s
            return Alarm(Fault.HANDSHAKE_BAD, f"bad quality on {' and '.join(bad)}"), lasting
        self._readable_s = now_s

        if inputs.plc_heartbeat != self._count:
            if self._count is not None:
                self._silences_s.append(self._silent_s if self._silent_s < self._watchdog_s else 0.0)
            self._count, self._changed_s = inputs.plc_heartbeat, now_s
        self._silent_s = now_s - self._changed_s
        stopped = self._silent_s >= self._watchdog_s
        if self._silences_s and not stopped and self._silent_s <= 2 * median_high(self._silences_s):
            return None
        return Alarm(Fault.PLC_STOPPED, "plc_heartbeat does not change"), stopped


class Claim:
    """The controller's heartbeat. Whoever keeps it changing has the car, and everyone else keeps off.

    `active` cannot tell: a controller that was killed leaves it at 1.
    """

    def __init__(self, cycle_s: float, watchdog_s: float) -> None:
        self._watchdog_s = watchdog_s
        self._listen_s = min(watchdog_s, max(2 * cycle_s, 1.5))
        # A server may go on showing an older count for a while after it took a newer one.
        self._own: deque[int] = deque(maxlen=math.ceil(watchdog_s / cycle_s) + 2)
        self._seen: float | None = None
        self._quiet_since_s: float | None = None
        self.held = False
        """Whether this controller may write."""
        self.contested = False
        """Whether someone else has changed the heartbeat within the watchdog time."""

    def see(self, count: float, now_s: float) -> None:
        if self._is_foreign(count):
            self.held, self.contested, self._quiet_since_s = False, True, now_s
            self._own.clear()
        if math.isfinite(count):
            self._seen = count
        if self._quiet_since_s is None:
            self._quiet_since_s = now_s
        if now_s - self._quiet_since_s >= (self._watchdog_s if self.contested else self._listen_s):
            self.held, self.contested = True, False

    def lose_sight(self) -> None:
        """Time with no link does not count as time in which nobody else wrote."""
        self._quiet_since_s = None

    def next_count(self, highest: int) -> int:
        """Counts start anywhere, so that two controllers started together do not write the same ones."""
        if highest == 1:
            count = 1 - self._own[-1] if self._own else int(not self._seen)
        elif self._own:
            count = self._own[-1] % highest + 1
        else:
            count = random.randint(1, min(highest, 30_000))
        self._own.append(count)
        return count

    def _is_foreign(self, count: float) -> bool:
        if self._seen is None or not math.isfinite(count) or count == self._seen or count in self._own:
            return False
        # A PLC that restarts clears its memory. The count skips 0, so as to be told apart from that.
        return count != 0 or not self.held
