"""Plant time. The service is handed its clock, so a simulated plant can run fast, or in steps."""

import asyncio
import time
from datetime import UTC, datetime


class Clock:
    """Real time. Whatever waits for a socket or a thread does so in real seconds, whichever clock is used."""

    def __init__(self) -> None:
        self._origin = time.monotonic()

    def now_s(self) -> float:
        """Never jumps and never runs backwards. Everything is timed by this."""
        return time.monotonic() - self._origin

    async def sleep_until(self, time_s: float) -> None:
        await asyncio.sleep(max(0.0, time_s - self.now_s()))

    def date(self) -> datetime:
        """The wall clock, which may jump. It only labels records, and dates certificates."""
        return datetime.now(UTC)
