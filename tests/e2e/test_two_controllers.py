"""Whoever keeps the heartbeat changing has the car."""

from controller.faults import Fault
from controller.modes import Mode
from controller.plc import open_link
from controller.plc.link import Outputs


async def test_a_second_controller_keeps_off_and_stops_without_a_write(r):
    first = await r.driving()
    second = r.start()
    await r.run(20)
    assert list(second.alarms) == [Fault.OTHER_CONTROLLER]
    await second.stop()
    assert set(r.written("active")) == {1}
    assert len(r.written("heartbeat")) == len(first.cycles)
    assert (first.modes_seen, first.faults_seen) == ({Mode.CONTROL}, set())


async def test_the_second_takes_over_only_when_the_first_has_been_gone_for_the_watchdog_time(r):
    first = await r.driving()
    second = r.start()
    await r.run(10)
    await first.stop()
    assert await r.until(lambda: second.mode is Mode.CONTROL, within_s=8) >= 4


async def test_of_two_started_together_one_is_left_driving(r):
    both = r.start(), r.start()
    await r.run(8)
    since_s = r.plc.time_s
    await r.run(20)
    assert sorted(service.mode for service in both) == [Mode.CONTROL, Mode.FAULT]
    assert r.written("active", since_s) == [1] * 20


async def test_an_advisory_controller_shadows_one_that_drives(r):
    first = await r.driving()
    shadow = r.start(advisory=True)
    await r.run(15)
    await shadow.stop()
    assert (shadow.modes_seen, shadow.faults_seen, first.faults_seen) == ({Mode.ADVISORY}, set(), set())
    assert set(r.written("active")) == {1}


async def test_a_move_is_not_left_for_an_intruders_heartbeat_to_keep_alive(r):
    service = await r.driving()
    intruder = open_link(r.plant)
    await intruder.connect()
    await intruder.write(Outputs(command=1, active=True, heartbeat=31_000))
    await intruder.close()
    await r.run(1.01)
    assert r.let_go
    assert list(service.alarms) == [Fault.OTHER_CONTROLLER]
    writes = len(r.plc.writes)
    await r.run(3)
    assert len(r.plc.writes) == writes
    await r.waits_to_be_rearmed(service)
