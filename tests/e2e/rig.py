"""Services, a proxy and a soft PLC on real sockets, in plant time that moves only when a test says so.

Time stands still until every service is asleep, so a test meets the same events however loaded the machine.
"""

import asyncio
import contextlib
import time
from dataclasses import replace
from datetime import timedelta

from controller.clock import Clock
from controller.logic import Controller
from controller.modes import Mode
from controller.plc import open_link
from controller.service import Service
from sim.conditions import CALM
from sim.plc import SoftPlc
from sim.proxy import Proxy
from tests.plants import free_port, make_plant

FAR_BIN_LOW = replace(CALM, levels_pct=(74,) * 8 + (20,) + (74,) * 7, position_m=15.0)
"""The car has half the silo to cross at once, so it is on the move for the first two minutes."""


async def eventually(condition, within_s=120):
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        await asyncio.sleep(0.01)
    return result


class Running(Clock):
    """One service, with its clock and the cycles that it has reported."""

    def __init__(self, plc, plant, *, advisory=False, solvers=None, watchers=(), recorder=None):
        self._plc, self.cycles = plc, []
        self.wall_offset = timedelta()
        self.wakes_s, self._woken, self._asleep = 0.0, asyncio.Event(), asyncio.Event()
        controller = Controller(plant, advisory=advisory, solvers=solvers)
        controller.warm_up()
        controller.warm_up = lambda: None  # or plant time would run on while it did
        self.service = Service(
            plant,
            open_link(plant),
            advisory=advisory,
            watchers=[*watchers, self],
            recorder=recorder,
            clock=self,
            controller=controller,
        )
        self.task = asyncio.create_task(self.service.run())
        self.task.add_done_callback(lambda _: self._asleep.set())

    def now_s(self):
        return self._plc.time_s

    def date(self):
        return super().date() + self.wall_offset

    async def sleep_until(self, time_s):
        self.wakes_s = time_s + 1e-9
        self._woken.clear()
        self._asleep.set()
        await self._woken.wait()

    async def asleep(self):
        await self._asleep.wait()
        if self.task.done():
            self.task.result()

    def wake(self):
        self._asleep.clear()
        self._woken.set()

    async def stop(self):
        self.task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self.task

    def observe(self, cycle):
        self.cycles.append(cycle)

    @property
    def mode(self):
        return self.cycles[-1].decision.mode if self.cycles else None

    @property
    def alarms(self):
        return {alarm.fault: alarm.detail for alarm in self.cycles[-1].decision.alarms} if self.cycles else {}

    @property
    def faults_seen(self):
        return {alarm.fault for cycle in self.cycles for alarm in cycle.decision.alarms}

    @property
    def modes_seen(self):
        return {cycle.decision.mode for cycle in self.cycles}


class Rig:
    def __init__(self, plant, plc, proxy):
        self.plant, self.plc, self.proxy = plant, plc, proxy
        self.services = []

    def start(self, plant=None, **options):
        self.services.append(Running(self.plc, plant or self.plant, **options))
        return self.services[-1]

    async def driving(self, **options):
        """Start a service, and run until the car is following it to the right."""
        service = self.start(**options)
        await self.until(lambda: self.plc.driver == "controller" and self.plc.drive == 1)
        await self.run(5)
        return service

    async def until(self, condition, within_s=60):
        """Run until the condition holds, and return the plant time that it took."""
        started_s = self.plc.time_s
        await self._settle()
        while not condition():
            assert self.plc.time_s - started_s < within_s, f"not within {within_s} s: {self._state()}"
            await self._step(0.25)
        return self.plc.time_s - started_s

    async def run(self, seconds):
        end_s = self.plc.time_s + seconds
        while self.plc.time_s < end_s - 1e-6:
            await self._step(end_s - self.plc.time_s)

    async def rearm(self):
        self.plc.permit = False
        await self.run(2)
        self.plc.permit = True
        await self.until(lambda: self.plc.driver == "controller", within_s=3)

    async def waits_to_be_rearmed(self, service):
        await self.until(lambda: service.mode is Mode.LATCHED)
        await self.run(10)
        assert (service.mode, self.plc.driver, self.plc.output("active")) == (Mode.LATCHED, "plc", 0)
        await self.rearm()

    def written(self, tag, since_s=-1.0):
        return [write.value for write in self.plc.writes if write.tag == tag and write.time_s > since_s]

    @property
    def let_go(self):
        return (self.plc.output("command"), self.plc.output("active")) == (0, 0)

    async def _settle(self):
        live = [service for service in self.services if not service.task.cancelled()]
        for service in live:
            await service.asleep()
        return live

    async def _step(self, most_s):
        live = await self._settle()
        step_s = min([most_s, *(service.wakes_s - self.plc.time_s for service in live)])
        self.plc.advance(max(step_s, 0.0))
        for service in live:
            if service.wakes_s <= self.plc.time_s + 1e-10:
                service.wake()
        await self._settle()

    def _state(self):
        return [(service.mode, service.alarms) for service in self.services]


@contextlib.asynccontextmanager
async def rig(folder, protocol="modbus", conditions=FAR_BIN_LOW, node_types=None, **settings):
    """The sample plant: 16 bins, a cycle of 1 s and a watchdog of 5 s."""
    plant = make_plant(folder, protocol, **settings | {"plc": {"timeout_s": 20} | settings.get("plc", {})})
    outer = plant.plc.endpoint
    inner = outer._replace(port=free_port())
    async with (
        SoftPlc(plant, conditions, speed=None, listen=inner, node_types=node_types) as plc,
        Proxy(inner.port, outer.port) as proxy,
    ):
        made = Rig(plant, plc, proxy)
        try:
            yield made
        finally:
            for service in made.services:
                await service.stop()
