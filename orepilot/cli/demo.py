"""`orepilot demo`."""

from typing import Annotated

import typer

from formats.errors import InputError
from orepilot.examples import Protocol


def command(
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", help="Real seconds to run for. Left out, one hour of plant time."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to serve the live page. Left out, 127.0.0.1:9108."),
    ] = None,
    protocol: Annotated[Protocol, typer.Option(help="What the soft PLC speaks.")] = Protocol.OPCUA,
    speed: Annotated[
        float | None,
        typer.Option(help="Plant seconds for each real second. Left out, 60, or more for a short duration."),
    ] = None,
) -> None:
    """Watch the controller bring 16 uneven bins into band, through a soft PLC and real sockets."""
    from formats.plant.service import split_listen

    for option, value in {"--duration": duration, "--speed": speed}.items():
        if value is not None and not 0 < value < float("inf"):
            raise InputError(option, f"should be a number above 0, not {value:g}")
    if listen is not None:
        try:
            split_listen(listen)
        except ValueError as error:
            raise InputError("--listen", str(error)) from None

    from orepilot.demo.show import show

    show(protocol, listen, duration, speed)
