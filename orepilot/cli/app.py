"""The `orepilot` command."""

import importlib
import importlib.util
import sys

import typer

from formats.errors import InputError

app = typer.Typer(
    help="Drive a tripper car from beside the PLC, and plan its routes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

# Each is a function in the module of its name. They import what is heavy only when they run.
COMMANDS = (
    "demo",
    "run",
    "sim",
    "check",
    "cert",
    "compare",
    "replay",
    "compile",
    "example",
    "plan",
    "verify",
)

for name in COMMANDS:
    if importlib.util.find_spec(f"orepilot.cli.{name}"):
        app.command(name)(importlib.import_module(f"orepilot.cli.{name}").command)


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
