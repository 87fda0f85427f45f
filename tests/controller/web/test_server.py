import asyncio
import contextlib
import socket
import threading
import time
from urllib.parse import urlsplit

import aiohttp
import pytest

from controller.faults import Alarm, Fault
from controller.health import Health
from controller.modes import Mode
from controller.web import Web, routes
from controller.web.server import MAX_CONNECTIONS
from controller.web.trend import SAMPLES
from formats.errors import InputError
from tests.controller.cycles import a_cycle, a_plant, let_go, unlinked

PLANT = a_plant()


@pytest.fixture
async def web():
    async with Web(PLANT) as web:
        yield web


async def get(web, path, method="GET"):
    async with aiohttp.request(method, web.url + path) as response:
        return response.status, await response.text()


def connect(web):
    address = urlsplit(web.url)
    return socket.create_connection((address.hostname, address.port), timeout=30)


async def test_before_the_first_cycle_only_the_checks_fail(web):
    paths = ("/", "/metrics", "/live/picture.json", "/live/trend.json", "/healthz", "/readyz")
    assert [(await get(web, path))[0] for path in paths] == [200, 200, 200, 200, 503, 503]


@pytest.mark.parametrize(
    ("decision", "answer"),
    [
        ({}, (200, "ok\n")),
        ({"alarms": (Alarm(Fault.LEVEL_BAD),)}, (200, "ok\n")),
        (let_go(Mode.STANDBY), (200, "ok\n")),
        (let_go(Mode.ADVISORY), (200, "ok\n")),
        (let_go(Mode.STARTING), (503, "warming up\n")),
        (let_go(Mode.FAULT, Alarm(Fault.CAR_WRONG_WAY)), (503, "fault\nThe car moves the wrong way\n")),
        (let_go(Mode.LATCHED), (503, "waiting for the permit to go off and on\n")),
    ],
)
async def test_ready_means_able_to_take_the_car(web, decision, answer):
    web.observe(a_cycle(PLANT, decision=decision))
    assert await get(web, "/readyz") == answer
    assert await get(web, "/healthz") == (200, "ok\n")


async def test_without_the_plc_it_is_alive_but_not_ready(web):
    web.observe(unlinked(PLANT, Alarm(Fault.LINK_LOST, "refused")))
    assert await get(web, "/healthz") == (200, "ok\n")
    assert await get(web, "/readyz") == (503, "no link to the PLC\nThe PLC does not answer (refused)\n")


@pytest.mark.parametrize(("cycle_s", "quiet_s", "alive"), [(1, 9, True), (1, 11, False), (60, 170, True)])
def test_alive_means_that_cycles_complete(monkeypatch, cycle_s, quiet_s, alive):
    plant = a_plant(cycle_s=cycle_s)
    check = Health(plant)
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0)
    check.observe(a_cycle(plant))
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0 + quiet_s)
    expected = None if alive else f"no cycle has completed for {quiet_s} s"
    assert (check.why_not_alive(), check.why_not_ready()) == (expected, expected)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
async def test_it_is_read_only(web, method):
    assert {(await get(web, path, method))[0] for path in ("/", "/metrics", "/live/picture.json")} == {405}


async def test_only_the_pages_own_files_are_served(web):
    assert {(await get(web, path))[0] for path in ("/live/routes.py", "/live/..%2Froutes.py")} == {404}


async def test_the_trend_keeps_a_bounded_past(web):
    for time_s in range(3000):
        web.observe(a_cycle(PLANT, time_s=time_s))
    async with aiohttp.request("GET", f"{web.url}/live/trend.json") as response:
        trend = await response.json()
    assert len(trend["rows"]) == SAMPLES + 1
    assert trend["rows"][-1]["time_s"] - trend["rows"][0]["time_s"] == trend["span_s"] == 900


async def test_a_port_in_use_is_said_plainly(web):
    listen = web.url.removeprefix("http://")
    with pytest.raises(InputError, match=f"^{listen}: .* cannot listen here: address already in use$"):
        await Web(a_plant(listen=listen)).__aenter__()


async def test_a_client_that_talks_nonsense_leaves_no_traceback_in_the_log(web, caplog):
    for nonsense in (b"\x16\x03\x01\x02\x00", b"GET / HTTP/1.1\r\nno colon\r\n\r\n", b"GET / HTTP/9\r\n\r\n"):
        with connect(web) as client:
            client.sendall(nonsense)
            assert b" 400 " in client.recv(100)
    assert caplog.records == []


async def test_cycles_are_taken_while_the_web_thread_is_stuck(web, monkeypatch):
    stuck, freed = threading.Event(), threading.Event()

    def hang(_):
        stuck.set()
        return b"freed" if freed.wait(60) else b"gave up"

    with monkeypatch.context() as patch:
        patch.setattr(routes, "generate_latest", hang)
        scrape = asyncio.create_task(get(web, "/metrics"))
        assert await asyncio.to_thread(stuck.wait, 60)
    for time_s in range(1000):
        web.observe(a_cycle(PLANT, time_s=time_s))
    freed.set()
    assert await scrape == (200, "freed")
    assert "orepilot_cycle_duration_seconds_count 1000.0" in (await get(web, "/metrics"))[1]


async def test_clients_that_never_hang_up_make_way_for_new_ones(web):
    with contextlib.ExitStack() as stack:
        clients = []
        for _ in range(MAX_CONNECTIONS + 10):
            clients.append(stack.enter_context(connect(web)))
            clients[-1].sendall(b"HEAD /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
            assert clients[-1].recv(1000).startswith(b"HTTP/1.1 503")
        assert [client.recv(1) for client in clients[:10]] == [b""] * 10
        assert (await get(web, "/"))[0] == 200
