"""Time from a kill -9 to control again, and the service's memory: `python -m benchmarks.restart`."""

import asyncio
import tempfile
import time
from pathlib import Path

import typer

from benchmarks.figures import Figure, report
from benchmarks.process import running, write_plant
from formats.plant import load_plant
from orepilot.examples import Protocol
from sim.plc import SoftPlc


def main(restarts: int = 3, seconds: float = 10.0) -> None:
    """The first start, which may have to compile, is not timed. It runs for `seconds` to show the memory."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_plant(Path(folder), protocol) for protocol in Protocol]
        report([figure for path in paths for figure in asyncio.run(_measure(path, restarts, seconds))])


async def _measure(path: Path, restarts: int, seconds: float) -> list[Figure]:
    plant = load_plant(path)
    times_s, memory_mb = [], []
    async with SoftPlc(plant) as plc:
        for start in range(restarts + 1):
            started = time.monotonic()
            async with running(path, plant.http.listen) as service, asyncio.timeout(300):
                await service.ready()
                times_s.append(time.monotonic() - started)
                await asyncio.sleep(0.2 if start else seconds)
                if plc.driver != "controller":
                    raise RuntimeError("the service is ready, but the PLC is not following it")
                await service.metrics()
                memory_mb.append(service.memory_mb)
    return [
        Figure(
            f"{path.stem}: slowest of {restarts} restarts, to ready and driving, s",
            max(times_s[1:]),
            at_most=5,
        ),
        Figure(f"{path.stem}: most resident memory, MB", max(memory_mb), at_most=400),
    ]


if __name__ == "__main__":
    typer.run(main)
