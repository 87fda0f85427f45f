"""Plant time that waits for the service."""

import asyncio
import math
import time

from controller.clock import Clock
from sim.plc import SoftPlc


class SteppedClock(Clock):
    """Moves a soft PLC on only while the service sleeps, so a slow machine slows the plant and trips nothing.

    `speed` is the most plant seconds for each real second.
    """

    def __init__(self, plc: SoftPlc, speed: float = math.inf) -> None:
        super().__init__()
        self._plc, self._speed = plc, speed
        self._now_s = plc.time_s
        self._stepped_at = time.monotonic()

    def now_s(self) -> float:
        return self._now_s

    async def sleep_until(self, time_s: float) -> None:
        step_s = max(time_s - self._now_s, 0.0)
        self._stepped_at = max(self._stepped_at + step_s / self._speed, time.monotonic())
        await asyncio.sleep(self._stepped_at - time.monotonic())
        if step_s:
            self._plc.advance(step_s)
            self._now_s = time_s
