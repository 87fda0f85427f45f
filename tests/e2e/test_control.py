"""Taking the car, driving it, and handing it back."""

import asyncio
import threading
from dataclasses import replace

import pytest

from controller.faults import Fault
from controller.modes import Mode
from controller.reload import retuned
from sim.conditions import CALM
from solver.contract import Result, Status
from solver.tripper import search
from tests.e2e.rig import eventually, rig
from tests.plants import make_plant


async def test_uneven_bins_come_into_band(tmp_path, protocol):
    uneven = replace(CALM, levels_pct=(84, 55, 70, 22))
    settings = {"cycle_s": 2.0, "silo": {"bins": 4}, "feed": {"nominal_tph": 2500}}
    async with rig(tmp_path, protocol, uneven, **settings) as r:
        service = r.start()
        await r.run(400)
        assert all(30 <= level <= 80 for level in r.plc.silo.levels_pct)
        assert (service.modes_seen, service.faults_seen) == ({Mode.CONTROL}, set())
        assert all(cycle.written for cycle in service.cycles)
        assert len(set(r.written("heartbeat"))) == len(service.cycles) == pytest.approx(200, abs=3)


async def test_it_waits_for_the_permit_and_lets_go_when_that_is_lost(r):
    r.plc.permit = False
    service = r.start()
    await r.run(10)
    assert service.mode is Mode.STANDBY
    assert set(r.written("active") + r.written("command")) == {0}

    r.plc.permit = True
    await r.until(lambda: r.plc.driver == "controller" and r.plc.output("command"))
    r.plc.permit = False
    await r.run(1.01)
    assert r.let_go
    assert service.mode is Mode.STANDBY

    r.plc.permit = True
    await r.until(lambda: r.plc.driver == "controller", within_s=2)
    assert not [w for w in r.plc.writes if w.tag in ("command", "active") and w.value and not w.permit]


async def test_it_takes_over_a_car_that_is_going_the_right_way_without_a_halt(tmp_path, protocol):
    full_under_the_car = replace(CALM, levels_pct=(88,) * 4 + (20,) + (60,) * 11, position_m=15.0)
    async with rig(tmp_path, protocol, full_under_the_car) as r:
        service = await r.driving()
        assert {cycle.decision.command for cycle in service.cycles} == {1}


async def test_stopping_lets_go_and_leaves_the_heartbeat(r):
    service = await r.driving()
    heartbeat = r.plc.output("heartbeat")
    await service.stop()
    assert r.let_go
    assert r.plc.output("heartbeat") == heartbeat


async def test_stopping_lets_go_even_if_the_connection_has_just_dropped(r):
    service = await r.driving()
    r.proxy.cut()
    await service.stop()
    assert r.let_go


async def test_advisory_advises_and_writes_nothing(r):
    service = r.start(advisory=True)
    await r.run(30)
    assert service.modes_seen == {Mode.ADVISORY}
    assert any(cycle.decision.advice == 1 for cycle in service.cycles)
    assert not any(cycle.decision.command for cycle in service.cycles)
    await service.stop()
    assert not r.plc.writes


def crashes(problem, budget, warm_start):
    raise RuntimeError("made to fail")


def jumps_bins(problem, budget, warm_start):
    return Result(Status.OPTIMAL, (problem.start,) + (15,) * (problem.periods - 1), None, None, 0.0)


@pytest.mark.parametrize("dp", [crashes, jumps_bins])
async def test_the_milp_takes_over_when_the_dp_fails(tmp_path, protocol, dp):
    # A long cycle, since the MILP gets a share of it in real seconds.
    settings = {"cycle_s": 10.0, "plc": {"watchdog_s": 50}, "control": {"horizon_steps": 8}}
    async with rig(tmp_path, protocol, **settings) as r:
        service = r.start(solvers={"dp": dp})
        await r.until(lambda: r.plc.driver == "controller" and r.plc.drive)
        assert {cycle.decision.solver for cycle in service.cycles} == {"milp"}
        assert service.faults_seen == {Fault.SOLVER_FALLBACK}


async def test_the_rule_stands_behind_both(r):
    service = await r.driving(solvers={"dp": crashes, "milp": crashes})
    assert {cycle.decision.solver for cycle in service.cycles} == {"rule"}


async def test_a_hung_solver_lets_go_and_its_late_answer_is_dropped(tmp_path):
    free = threading.Event()
    free.set()

    def dp(*arguments):
        free.wait()
        return search.solve(*arguments)

    async with rig(tmp_path, plc={"watchdog_s": 3}) as r:
        service = await r.driving(solvers={"dp": dp})
        free.clear()
        running = asyncio.create_task(r.until(lambda: service.mode is Mode.LATCHED))
        await eventually(lambda: service.mode is Mode.FAULT)
        assert r.let_go
        assert Fault.CYCLE_LATE in service.alarms
        assert len(r.written("heartbeat")) == len(service.cycles) - 1

        writes = len(r.plc.writes)
        free.set()
        await running
        assert not [w for w in list(r.plc.writes)[writes:] if w.tag in ("command", "active") and w.value]
        await r.waits_to_be_rearmed(service)


async def test_a_decision_is_not_written_once_its_reading_is_old(tmp_path):
    slow = []

    def dp(*arguments):
        if slow:
            r.plc.time_s += slow.pop()
        return search.solve(*arguments)

    async with rig(tmp_path) as r:
        service = await r.driving(solvers={"dp": dp})
        slow.append(2.5)
        await r.run(30)
        (dropped,) = [cycle for cycle in service.cycles if not cycle.written]
        assert dropped.missed_deadlines == 2
        assert service.modes_seen == {Mode.CONTROL}


async def test_a_watcher_that_fails_does_not_stop_control(tmp_path):
    class Broken:
        def observe(self, cycle):
            raise KeyError(cycle.number)

    async with rig(tmp_path) as r:
        service = await r.driving(watchers=[Broken()])
        assert service.modes_seen == {Mode.CONTROL}


async def test_control_logic_that_raises_lets_go(tmp_path):
    failing = []

    def solver(*arguments):
        return crashes(*arguments) if failing else search.solve(*arguments)

    async with rig(tmp_path) as r:
        await r.driving(solvers=dict.fromkeys(["dp", "milp", "rule"], solver))
        failing.append(True)
        with pytest.raises(RuntimeError, match="made to fail"):
            await r.run(60)
        assert r.let_go
        r.services.clear()


async def test_retuning_does_not_break_control(tmp_path):
    async with rig(tmp_path) as r:
        service = await r.driving()
        service.service.plant = retuned(r.plant, make_plant(tmp_path, silo={"band_pct": [40, 70]}))
        await r.run(5)
        assert service.cycles[-1].plant.silo.band_pct == (40, 70)
        assert service.modes_seen == {Mode.CONTROL}
