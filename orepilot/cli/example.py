"""`orepilot example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from formats.errors import InputError, one_line
from planners import KINDS


def command(
    kind: Annotated[str, typer.Argument(help=f"One of plant, {', '.join(KINDS)}.", metavar="KIND")],
    folder: Annotated[Path, typer.Argument(help="The folder to write it in.", metavar="DIR")],
) -> None:
    """Write a plant file or a case that is ready to run. A file that differs is never overwritten."""
    if kind == "plant":
        from orepilot.examples import write_plant

        path = write_plant(folder)
        next_step = ["sim", str(path)]
    else:
        path = _write_case(kind, folder)
        next_step = ["plan", kind, str(path), "--out", str(folder / "plan")]
    print(one_line(f"Wrote {path}. Next: orepilot {shlex.join(next_step)}"))


def _write_case(kind: str, folder: Path) -> Path:
    from formats.text import read_text
    from orepilot.planning import planner_for
    from planners.output import make_folder, write_files

    files = planner_for(kind, others=("plant",)).EXAMPLE
    make_folder(folder)
    for name, text in files.items():
        if (folder / name).exists() and read_text(folder / name, 100_000_000) != text:
            raise InputError(folder / name, "is there already; move it away, or choose another folder")
    write_files(folder, files)
    return folder / "case.toml"
