"""mbpoll, which is built on libmodbus, as the soft PLC's client."""

import asyncio
import re

import pytest

from sim.conditions import Conditions
from sim.plc import SoftPlc
from tests import tools
from tests.plants import make_plant

LEVELS = tuple(20.25 + 4 * index for index in range(16))
STILL = Conditions(levels_pct=LEVELS, level_noise_pct=0)


async def mbpoll(plc, options, *values):
    endpoint = plc.endpoint
    line = f"-m tcp -p {endpoint.port}" if endpoint.port else "-m rtu -P none"
    arguments = [*f"{line} -1 -o 10 {options}".split(), endpoint.host, *map(str, values)]
    child = await asyncio.create_subprocess_exec(
        tools.need("mbpoll"), *arguments, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await child.communicate()
    assert child.returncode == 0
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output.decode(), re.MULTILINE)]


@pytest.mark.parametrize("protocol", ["modbus", "rtu"])
@pytest.mark.parametrize(("order", "flag"), [("ABCD", "-B"), ("CDAB", "")])
async def test_reads_the_levels(tmp_path, protocol, order, flag):
    async with SoftPlc(make_plant(tmp_path, protocol, plc={"byte_order": order}), STILL, speed=None) as plc:
        assert await mbpoll(plc, f"-0 -r 0 -c 16 -t 4:float {flag}") == list(LEVELS)


async def test_reads_every_table_by_the_numbers_in_a_manual(tmp_path):
    tags = {
        "levels": {"address": "30011", "type": "uint16", "factor": 0.01},
        "permit": "10005",
        "available": "00021",
    }
    async with SoftPlc(make_plant(tmp_path, plc={"tags": tags}), STILL, speed=None) as plc:
        plc.faults.forced["available[2]"] = 0
        assert await mbpoll(plc, "-t 3 -r 11 -c 2") == [2025, 2425]
        assert await mbpoll(plc, "-t 1 -r 5") == [1]
        assert await mbpoll(plc, "-t 0 -r 21 -c 3") == [1, 0, 1]


async def test_drives_the_car_left_until_the_permit_is_taken_away(tmp_path):
    async with SoftPlc(make_plant(tmp_path), Conditions(position_m=50), speed=None) as plc:
        await mbpoll(plc, "-0 -r 400 -t 4", 0xFFFF, 3, 1, 1)
        plc.advance(4)
        assert plc.driver == "controller"
        assert plc.silo.position_m == pytest.approx(50 - 4 * 0.3)

        await mbpoll(plc, "-0 -r 102 -t 4", 0)
        plc.advance(0.5)
        assert plc.driver == "plc"
