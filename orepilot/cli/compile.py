"""`orepilot compile`."""

import time

import typer


def command() -> None:
    """Compile the kernels ahead, so that the first start is as quick as later ones."""
    from orepilot.kernels import compile_all

    started = time.monotonic()
    compile_all()
    typer.echo(f"Kernels are ready ({time.monotonic() - started:.1f} s).")
