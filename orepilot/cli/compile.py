"""`orepilot compile`."""

import time
from typing import Annotated

import typer


def command(
    planners: Annotated[bool, typer.Option("--planners", help="Those of the batch planners too.")] = False,
) -> None:
    """Compile the controller's kernels ahead, so that the first start is as quick as later ones."""
    from orepilot import kernels

    started = time.monotonic()
    kernels.compile_all()
    if planners:
        kernels.compile_planners()
    typer.echo(f"Kernels are ready ({time.monotonic() - started:.1f} s).")
