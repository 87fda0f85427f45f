"""`orepilot replay`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from formats.errors import InputError, one_line


def command(
    journal: Annotated[Path, typer.Argument(help="A journal that `run` wrote.", metavar="JOURNAL")],
    plant: Annotated[
        Path | None, typer.Option(help="Show what this plant file would have decided instead.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Also write every cycle to this CSV file.")] = None,
) -> None:
    """Decide recorded cycles again, and compare with what was decided then.

    Exits with 1 if a decision differs, unless another plant file was given.
    """
    from rich.console import Console
    from rich.progress import track

    from controller.journal.export import csv_file
    from controller.journal.reader import Journal
    from controller.journal.replay import replay
    from controller.journal.summary import Summary
    from formats.plant import load_plant

    other = load_plant(plant) if plant else None
    summary, console = Summary(), Console(stderr=True)
    with Journal(journal) as opened, contextlib.ExitStack() as stack:
        if csv and csv.exists() and any(given and csv.samefile(given) for given in (journal, plant)):
            raise InputError(csv, "is one of the inputs; give --csv a file of its own")
        export = csv and stack.enter_context(csv_file(csv, opened.most_bins()))
        cycles = replay(opened, other)
        quiet = not console.is_terminal
        for replayed in track(
            cycles, "Deciding", opened.count(), console=console, transient=True, disable=quiet
        ):
            summary.add(replayed)
            if export:
                export(replayed)
    for line in summary.lines():
        print(one_line(line))
    if csv:
        print(one_line(f"Wrote {csv}"))
    if summary.different and not plant:
        raise typer.Exit(1)
