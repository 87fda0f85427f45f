"""An hour at a 100 ms cycle, in real time, with the journal on: `python -m benchmarks.deadlines`."""

import asyncio
import gc
import os
import tempfile
import time
from pathlib import Path

import typer

from benchmarks.figures import Figure, report
from benchmarks.process import running, write_plant
from formats.plant import load_plant
from orepilot.examples import Protocol
from sim.plc import SoftPlc, Write

CYCLE_S = 0.1
SCRAPE_S = 5.0
PROGRESS_S = 60.0


def main(seconds: float = 3600.0, protocol: Protocol = Protocol.OPCUA) -> None:
    with tempfile.TemporaryDirectory() as folder:
        report(asyncio.run(_measure(write_plant(Path(folder), protocol, CYCLE_S), seconds)))


class Beats:
    """The heartbeats that the PLC took: a count that owes nothing to the service's own."""

    def __init__(self, plc: SoftPlc) -> None:
        self._plc = plc
        self._first_s = self._last_s = 0.0
        self.count = self.driving = 0
        self.longest_gap_s = 0.0

    def see(self, write: Write) -> None:
        if write.tag == "heartbeat":
            now_s = time.monotonic()
            self._first_s = self._first_s or now_s
            self.longest_gap_s = max(self.longest_gap_s, now_s - (self._last_s or now_s))
            self._last_s = now_s
            self.count += 1
            self.driving += bool(self._plc.output("active"))

    @property
    def due(self) -> int:
        return max(round((self._last_s - self._first_s) / CYCLE_S) + 1, self.count)


async def _measure(path: Path, seconds: float) -> list[Figure]:
    plant = load_plant(path)
    async with SoftPlc(plant) as plc, running(path, plant.http.listen) as service:
        gc.freeze()  # or this process, which is the PLC, would pause to go through its address space
        await service.ready()
        beats, first_mb = Beats(plc), service.memory_mb
        plc.on_write = beats.see
        started, shown_s = time.monotonic(), 0.0
        while (run_s := time.monotonic() - started) < seconds:
            await asyncio.sleep(min(SCRAPE_S, seconds - run_s))
            misses = int((await service.metrics())["orepilot_deadline_misses_total"])
            if run_s - shown_s >= PROGRESS_S:
                shown_s = run_s
                load = f", load {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
                print(
                    f"{time.strftime('%X')} {beats.due} due, {beats.due - beats.count} missed at the PLC, "
                    f"{misses} by the service's count, {service.memory_mb:.1f} MB{load}",
                    flush=True,
                )
        missed = beats.due - beats.count
        return [
            Figure("cycles due", beats.due, at_least=int(0.99 * seconds / CYCLE_S)),
            Figure("deadlines missed, as the PLC saw it, %", 100 * missed / beats.due, at_most=0.1),
            Figure("deadlines missed, by the service's count, %", 100 * misses / beats.due, at_most=0.1),
            Figure("cycles not in control", beats.count - beats.driving, at_most=0),
            Figure("longest time between heartbeats, s", beats.longest_gap_s),
            Figure("memory at the start, MB", first_mb, at_most=400),
            Figure("memory at the end, MB", service.memory_mb, at_most=400),
        ]


if __name__ == "__main__":
    typer.run(main)
