"""The HTTP server. It has a thread and an event loop of its own, so a cycle never waits for a client."""

import asyncio
import logging
import os
import socket
import threading
from collections.abc import Coroutine
from typing import Any, Self

from aiohttp import web
from aiohttp.http import HttpProcessingError

from controller.record import Cycle
from controller.web.routes import Site
from formats.errors import InputError
from formats.plant import Plant
from formats.plant.service import Http

# Clients that never hang up must not use up the file descriptors that the PLC link needs to reconnect.
MAX_CONNECTIONS = 128

_log = logging.getLogger(__name__)
# A client that does not speak HTTP gets its 400. A traceback would let any port scanner fill the log.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class Web:
    """Serves `plant.http.listen` while it is entered, showing the cycles that it is given."""

    url: str
    """Where a browser on this machine finds the live page, with no closing slash. Set on entering."""

    def __init__(self, plant: Plant) -> None:
        self._http = plant.http
        self._site = Site(plant)

    async def __aenter__(self) -> Self:
        listener = _bind(self._http)
        self.url = _url(listener)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="web", daemon=True)
        self._thread.start()
        await self._on_web_thread(self._start(listener))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._on_web_thread(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        await asyncio.to_thread(self._thread.join)
        self._loop.close()

    def observe(self, cycle: Cycle) -> None:
        # A cycle is frozen, and everything made from it lives on the web thread: no lock is needed.
        self._loop.call_soon_threadsafe(self._site.observe, cycle)

    async def _on_web_thread(self, work: Coroutine[Any, Any, None]) -> None:
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def _start(self, listener: socket.socket) -> None:
        self._runner = web.AppRunner(
            self._site.application(), access_log=None, logger=_log, shutdown_timeout=0.2
        )
        await self._runner.setup()
        self._server = await self._loop.create_server(self._accept, sock=listener)

    async def _stop(self) -> None:
        self._server.close()
        self._drop_oldest(keep=0)
        await self._runner.cleanup()
        # The handlers of clients that were dropped are no longer the runner's to end.
        left = asyncio.all_tasks() - {asyncio.current_task()}
        for task in left:
            task.cancel()
        await asyncio.gather(*left, return_exceptions=True)

    def _accept(self) -> web.RequestHandler:
        self._drop_oldest(keep=MAX_CONNECTIONS - 1)
        return self._handlers()

    def _drop_oldest(self, keep: int) -> None:
        transports = [each.transport for each in self._handlers.connections if each.transport]
        for transport in transports[: max(0, len(transports) - keep)]:
            transport.abort()

    @property
    def _handlers(self) -> web.Server:
        if self._runner.server is None:
            raise RuntimeError("the web server has not started")
        return self._runner.server


def _bind(http: Http) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        address = socket.getaddrinfo(http.host, http.port, family, socket.SOCK_STREAM)[0][4]
        return socket.create_server(address, family=family)
    except (socket.gaierror, UnicodeError):
        reason = "there is no such host"
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
    raise InputError(http.listen, f"the live page and metrics cannot listen here: {reason}")


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
