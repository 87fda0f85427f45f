"""Arguments and options that several commands take."""

from typing import Annotated

import typer

from planners import KINDS

Kind = Annotated[str, typer.Argument(help=f"The kind of plan: {', '.join(KINDS)}.", metavar="KIND")]
Scheduler = Annotated[
    str | None,
    typer.Option(help="A Dask scheduler, whose workers then run the independent solves.", metavar="ADDRESS"),
]
