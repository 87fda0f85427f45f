"""`orepilot run` as a process of its own, on the example plant."""

import asyncio
import contextlib
import re
import socket
import sys
from collections.abc import AsyncIterator
from pathlib import Path

import aiohttp
import psutil
from prometheus_client.parser import text_string_to_metric_families

from orepilot.examples import Protocol, plant_text


def write_plant(folder: Path, protocol: Protocol, cycle_s: float = 1.0) -> Path:
    text = plant_text(protocol).replace("cycle_s = 1.0", f"cycle_s = {cycle_s}")
    with contextlib.ExitStack() as stack:

        def free_address(_: object) -> str:
            return f"127.0.0.1:{stack.enter_context(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"

        text = re.sub(r"127\.0\.0\.1:\d+", free_address, text)
    path = folder / f"{protocol}.toml"
    path.write_text(text, encoding="utf-8")
    return path


class Running:
    def __init__(self, process: asyncio.subprocess.Process, session: aiohttp.ClientSession) -> None:
        self.process, self._session = process, session

    @property
    def memory_mb(self) -> float:
        return psutil.Process(self.process.pid).memory_info().rss / 1e6

    async def ready(self) -> None:
        while self.process.returncode is None:
            with contextlib.suppress(aiohttp.ClientConnectionError):
                async with self._session.get("/readyz") as reply:
                    if reply.ok:
                        return
            await asyncio.sleep(0.05)
        raise RuntimeError(f"the service ended with status {self.process.returncode}")

    async def metrics(self) -> dict[str, float]:
        """Each summed over its labels."""
        async with self._session.get("/metrics") as reply:
            families = text_string_to_metric_families(await reply.text())
        totals: dict[str, float] = {}
        for sample in (sample for family in families for sample in family.samples):
            totals[sample.name] = totals.get(sample.name, 0.0) + sample.value
        return totals


@contextlib.asynccontextmanager
async def running(path: Path, listen: str) -> AsyncIterator[Running]:
    """Its log goes beside the plant file. It is killed at the end, as a crash would end it."""
    with path.with_suffix(".log").open("a") as log:
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "orepilot", "run", path, stderr=log
        )
    try:
        async with aiohttp.ClientSession(f"http://{listen}") as session:
            yield Running(process, session)
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
