import asyncio
import contextlib

import pytest

from controller.clock import Clock
from controller.connection import Connection


class DeafLink:
    connected = True

    async def read(self):
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Event().wait()


async def test_a_cancellation_that_the_link_swallows_still_ends_the_read():
    reading = asyncio.create_task(Connection(DeafLink(), Clock(), 5.0).read(0.0, in_glitch=False))
    await asyncio.sleep(0)
    reading.cancel()
    with pytest.raises(asyncio.CancelledError):
        await reading
