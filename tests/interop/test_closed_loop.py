"""`orepilot run` against servers and a plant that share no code with it."""

import asyncio
import json
import os
import shutil
import sys
from contextlib import asynccontextmanager
from pathlib import Path

from tests import tools
from tests.plants import SECURE, free_port, write_plant

HERE = Path(__file__).parent
PASSWORD = "pässword with spaces"
ENVIRONMENT = {**os.environ, "PLC_PASSWORD": PASSWORD}
DEADLINE_S = 120

PLANT = {
    "cycle_s": 0.1,
    "silo": {"bins": 4, "bin_width_m": 1.0, "capacity_t": 30.0},
    "car": {"speed_m_s": 1.0},
    "feed": {"nominal_tph": 3600, "delay_s": 0},
    "safety": {"auto_resume": True},
}


@asynccontextmanager
async def process(*command, **options):
    child = await asyncio.create_subprocess_exec(*map(str, command), env=ENVIRONMENT, **options)
    try:
        yield child
    finally:
        if child.returncode is None:
            child.kill()
        await child.communicate()


def node_server(script, package, *arguments):
    node = tools.need("node")
    if not (HERE / "node_modules" / package).is_dir():
        tools.missing(f"{package} is not installed; run .ci/install-interop")
    pipe = asyncio.subprocess.PIPE
    return process(node, HERE / script, *arguments, stdin=pipe, stdout=pipe)


async def until(server, condition):
    """The first state that the server prints which meets the condition."""
    async with asyncio.timeout(DEADLINE_S):
        async for line in server.stdout:
            if line.startswith(b"{") and condition(state := json.loads(line)):
                return state
    raise AssertionError("the server ended")


async def orepilot(*arguments):
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT}
    async with process(sys.executable, "-m", "orepilot", *arguments, **pipes) as child:
        output, _ = await child.communicate()
    return child.returncode, output.decode()


async def close_the_loop(server, plant, also=lambda state: True):
    """The last bin starts below the band and the car at the other end, so only real control gets there."""
    log = plant.with_name("log")
    with log.open("wb") as file:
        async with process(
            sys.executable, "-m", "orepilot", "run", plant, stdout=file, stderr=file
        ) as service:
            try:
                await until(server, lambda state: state["remote"])
                driven = await until(
                    server, lambda state: all(30 < level < 80 for level in state["levels"]) and also(state)
                )
            finally:
                print(log.read_text())
            service.terminate()
            assert await service.wait() == 0
    assert driven["remote"]
    assert 1 <= driven["targetBin"] <= 4
    return await until(server, lambda state: not state["active"] and state["command"] == 0)


async def test_node_opcua_encrypted_with_a_password(tmp_path):
    def tag(name):
        return f'nsu=urn:interop:plc;s="Tripper"."{name}"'

    port, store = free_port(), tmp_path / "server"
    tags = {
        "levels": tag("Level[{bin-1}]"),
        "position": {"address": tag("PositionMm"), "factor": 0.001},
        "permit": tag("Permit"),
        "plc_heartbeat": tag("PlcHeartbeat"),
        "feed": tag("Feed"),
        "feeders": tag("Feeders"),
        "available": None,
        "command": tag("Command"),
        "target_bin": tag("TargetBin"),
        "active": tag("Active"),
        "heartbeat": tag("Heartbeat"),
    }
    login = {"user": "orepilot", "password": {"env": "PLC_PASSWORD"}}
    link = {"url": f"opc.tcp://127.0.0.1:{port}/plc", "watchdog_s": 10, "timeout_s": 5}
    plant = write_plant(tmp_path, "opcua", **PLANT, plc={**SECURE, **login, **link, "tags": tags})

    async with node_server("opcua_server.js", "node-opcua", port, store) as server:
        assert (await orepilot("cert", plant))[0] == 0
        started = await until(server, lambda state: True)
        shutil.copy(started["certificate"], tmp_path / SECURE["server_certificate"])

        status, output = await orepilot("check", plant)
        assert status == 1
        assert "the controller's certificate" in output

        # As an engineer would, move it from the server's rejected certificates to its trusted ones.
        [rejected] = (store / "rejected").iterdir()
        rejected.rename(store / "trusted" / "certs" / rejected.name)
        status, output = await orepilot("check", plant)
        assert status == 0, output

        await close_the_loop(server, plant, also=lambda state: state["renewals"] >= 2)
        ended = await until(server, lambda state: state["sessions"] == 0)

    assert ended["sessionsEver"] == 2, "one for the check, and one that outlived the channel's renewals"
    for path in tmp_path.iterdir():
        assert path.is_dir() or PASSWORD.encode() not in path.read_bytes()


async def test_modbus_serial_with_every_table(tmp_path):
    port = free_port()
    tags = {
        "levels": {"address": "30001", "type": "int16", "raw": [0, 27648]},
        "position": {"address": "30005"},
        "feed": {"address": "30007"},
        "constant": {"address": "30009", "type": "uint32", "value": 0x12345678},
        "plc_heartbeat": {"address": "30011"},
        "permit": "10001",
        "available": "coil:6",
        "feeders": None,
        "command": {"address": "holding:10"},
        "target_bin": {"address": "holding:11"},
        "active": "holding:12.3",
        "heartbeat": {"address": "holding:13"},
    }
    link = {"device_id": 7, "byte_order": "CDAB", "watchdog_s": 10, "tags": tags}
    plant = write_plant(tmp_path, "modbus", port=port, **PLANT, plc=link)

    async with node_server("modbus_server.js", "modbus-serial", port) as server:
        await until(server, lambda state: True)
        status, output = await orepilot("check", plant)
        assert status == 0, output
        ended = await close_the_loop(server, plant)

    assert ended["otherBits"] == 0xA005
