"""`orepilot run`."""

import gc
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from formats.errors import InputError


def command(
    plant: Annotated[Path, typer.Argument(help="The plant file.", metavar="PLANT")],
    advisory: Annotated[
        bool, typer.Option("--advisory", help="Decide and record, but write nothing to the PLC.")
    ] = False,
) -> None:
    """Drive the tripper car through the plant's PLC.

    SIGTERM or Ctrl-C lets go of the car, then stops. SIGHUP reloads the band and the tuning.
    """
    _stop_quietly_until_linked()
    gc.set_threshold(20_000)  # loading makes many objects and little garbage, and a restart must be quick
    from formats.plant import load_plant

    settings = load_plant(plant)
    if settings.plc is None:
        raise InputError(plant, "plc: is missing; `run` needs the PLC's address and tags")

    import asyncio

    import structlog

    from controller.daemon import serve
    from controller.logs import logging_to

    status = 0
    with logging_to(sys.stderr):
        try:
            asyncio.run(serve(plant, settings, advisory=advisory))
        except InputError:
            raise
        except Exception:
            structlog.get_logger().exception("The service failed, and has stopped")
            status = 1
    if any(thread.daemon for thread in threading.enumerate()):
        # A solver, a disk or a pipe has hung. Python's orderly exit would wait on it, or crash beside it.
        os._exit(status)
    raise typer.Exit(status)


def _stop_quietly_until_linked() -> None:
    """Loading takes a moment, in which there is nothing yet to let go of and nothing to reload."""
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: os._exit(0))
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
