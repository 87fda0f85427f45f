"""The real service against a soft PLC, with fifty browsers and scrapers that have gone wrong."""

import asyncio
import contextlib
import socket
from urllib.parse import urlsplit

import aiohttp

from controller.modes import Mode
from controller.plc import open_link
from controller.service import Service
from controller.web import Web
from sim.plc import SoftPlc
from tests.plants import make_plant

REQUEST = "GET {} HTTP/1.1\r\nHost: orepilot\r\n\r\n"
HABITS = [
    "",  # connects, and says nothing
    "GET /metrics HTTP/1.1\r\nHost: orep",  # stops in the middle of a request
    "GET / HTTP/1.1\r\nHost: orepilot\r\nContent-Length: 1000\r\n\r\n",  # promises a body
    REQUEST.format("/metrics") * 200,  # asks for more than any buffer holds, and reads none of it
    REQUEST.format("/live/picture.json") * 20,  # stops reading
]


class Cycles(asyncio.Queue):
    observe = asyncio.Queue.put_nowait


def misbehave(stack, url, habit):
    client = stack.enter_context(socket.socket())
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.connect((urlsplit(url).hostname, urlsplit(url).port))
    client.sendall(habit.encode())


async def test_fifty_stuck_clients_delay_no_cycle_and_no_other_client(tmp_path):
    plant, cycles = make_plant(tmp_path), Cycles()
    with contextlib.ExitStack() as clients:
        async with SoftPlc(plant) as plc, Web(plant) as web:
            running = asyncio.create_task(Service(plant, open_link(plant), watchers=[web, cycles]).run())
            try:
                while (await cycles.get()).decision.mode is not Mode.CONTROL:
                    pass
                await asyncio.to_thread(lambda: [misbehave(clients, web.url, habit) for habit in HABITS * 10])
                during = [await cycles.get() for _ in range(5)]
                async with aiohttp.request("GET", f"{web.url}/readyz") as response:
                    assert response.status == 200
                assert plc.driver == "controller"
                unsent = [each.transport.get_write_buffer_size() for each in web._handlers.connections]
            finally:
                running.cancel()
                await asyncio.wait([running])

    assert [(cycle.written, cycle.missed_deadlines) for cycle in during] == [(True, 0)] * 5
    # They were all still there, and the server really had answers that it could not get rid of.
    assert len(unsent) >= 50
    assert any(unsent)
