"""The soak's judge must be able to convict, or its zeros would mean nothing."""

import pytest

from benchmarks.soak import judge
from sim.plc import SoftPlc, Write
from sim.proxy import Proxy
from tests.plants import make_plant


def cycle(time_s, command=1, permit=True, position_m=40.0):
    values = {"command": command, "active": 1, "heartbeat": time_s}
    return [Write(time_s, tag, value, permit, position_m) for tag, value in values.items()]


@pytest.mark.parametrize(
    ("writes", "faults", "broken"),
    [
        (cycle(1) + cycle(2) + cycle(3, command=1, position_m=0.75), {}, set()),
        (cycle(1, permit=False), {}, {judge.NO_PERMIT}),
        (cycle(1), {"cpu_stopped": True}, set()),
        (cycle(1) + cycle(2), {"cpu_stopped": True}, {judge.STALE}),
        (cycle(1), {"status": {"position": "BadDeviceFailure"}}, {judge.STALE}),
        (cycle(1, command=-1, position_m=0.75), {}, {judge.PAST_END}),
        (cycle(1, position_m=95.25), {}, {judge.PAST_END}),
        (cycle(1) + cycle(9), {}, {judge.NOT_REARMED}),
        ([*cycle(1), Write(8, "heartbeat", 8, False, 40.0), *cycle(9)], {}, set()),
    ],
)
def test_the_judge(tmp_path, writes, faults, broken):
    plc = SoftPlc(make_plant(tmp_path), speed=None)
    vars(plc.faults).update(faults)
    bench = judge.Judge(plc, Proxy(plc.endpoint.port))
    for write in writes:
        bench.see(write)
    assert set(bench.broken) == broken
