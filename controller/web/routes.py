"""What is served. Every answer is made from memory, and no request changes anything."""

import math
import time
from importlib.resources import files
from pathlib import PurePath

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.health import Health
from controller.metrics import Metrics
from controller.record import Cycle
from controller.web.picture import Picture
from controller.web.trend import Trend
from formats.plant import Plant

# Not from `mimetypes`, which on Windows takes them from a registry that often calls a script plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}


class Site:
    def __init__(self, plant: Plant) -> None:
        self._health = Health(plant)
        self._metrics = Metrics(plant)
        self._picture = Picture(plant)
        self._trend = Trend(plant)
        self._scraped = b""
        self._scraped_until = -math.inf

    def observe(self, cycle: Cycle) -> None:
        for watcher in (self._health, self._metrics, self._picture, self._trend):
            watcher.observe(cycle)
        self._scraped_until = -math.inf

    def application(self) -> web.Application:
        app = web.Application()
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/metrics", self._scrape)
        app.router.add_get("/healthz", self._alive)
        app.router.add_get("/readyz", self._ready)
        app.router.add_get("/live/picture.json", self._show_picture)
        app.router.add_get("/live/trend.json", self._show_trend)
        for file in files("controller.web").joinpath("static").iterdir():
            if content_type := _TYPES.get(PurePath(file.name).suffix):
                path = "/" if file.name == "index.html" else f"/live/{file.name}"
                app.router.add_get(path, _constant(file.read_bytes(), content_type))
        return app

    async def _scrape(self, _: web.Request) -> web.Response:
        # This is the one answer that holds the interpreter for milliseconds, so scrapers share it.
        if time.monotonic() > self._scraped_until:
            self._scraped = generate_latest(self._metrics.registry)
            self._scraped_until = time.monotonic() + 1
        return web.Response(body=self._scraped, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _alive(self, _: web.Request) -> web.Response:
        return _verdict(self._health.why_not_alive())

    async def _ready(self, _: web.Request) -> web.Response:
        return _verdict(self._health.why_not_ready())

    async def _show_picture(self, _: web.Request) -> web.Response:
        return web.json_response(self._picture.as_dict() | {"age_s": self._health.age_s})

    async def _show_trend(self, _: web.Request) -> web.Response:
        return web.json_response(text=self._trend.as_json())


def _verdict(objection: str | None) -> web.Response:
    return web.Response(status=503 if objection else 200, text=f"{objection or 'ok'}\n")


def _constant(body: bytes, content_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
