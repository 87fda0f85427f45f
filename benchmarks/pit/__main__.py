"""`python -m benchmarks.pit [FOLDER]`. Marvin is planned too if FOLDER holds MineLib's marvin.blocks."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.figures import Figure, report
from benchmarks.planning import Run, plan_and_verify
from planners import pit
from planners.base import Choices

PAPER_SIZED = Path(__file__).parents[2] / "tests" / "cases" / "pit" / "case.toml"
GREEDY_NPV_M = 1099


def main(
    folder: Annotated[Path | None, typer.Argument()] = None,
    seconds: float = 100.0,
    marvin_seconds: float = 180.0,
) -> None:
    """Times are of the whole commands `plan` and `verify`, with the report, once the kernels are compiled."""
    pit.prepare(pit.load(PAPER_SIZED, Choices()))
    figures = list(_paper_sized(plan_and_verify("pit", PAPER_SIZED, seconds)))
    if folder:
        with tempfile.TemporaryDirectory() as own:
            shutil.copy(folder / "marvin.blocks", own)
            case = Path(shutil.copy(Path(__file__).with_name("marvin.toml"), own))
            figures += _marvin(plan_and_verify("pit", case, marvin_seconds))
    report(figures)


def _paper_sized(run: Run) -> Iterator[Figure]:
    name, lines = "paper's size", run.result["lines"]
    yield Figure(f"{name}: lines planned", sum(line["status"] == "feasible" for line in lines), at_least=8)
    yield Figure(f"{name}: time for all lines, s", run.seconds, at_most=120)
    yield Figure(f"{name}: gap of the best line's cluster model, %", 100 * run.result["gap"], at_most=1)
    yield Figure(
        f"{name}: lines that could beat it by over 1%", sum(line["open"] for line in lines), at_most=0
    )
    yield Figure(f"{name}: final NPV, M", run.result["objective"] / 1e6, at_least=GREEDY_NPV_M)
    yield from _values(name, run)


def _marvin(run: Run) -> Iterator[Figure]:
    name, gap = "Marvin", run.result["gap"]
    yield Figure(f"{name}: from raw blocks to a verified plan, s", run.seconds, at_most=600)
    yield Figure(f"{name}: most resident memory, MB", run.most_bytes / 1e6, at_most=4000)
    yield Figure(f"{name}: blocks in the ultimate pit", run.result["final_pit"]["blocks"])
    yield Figure(
        f"{name}: gap of the best line's cluster model, %", float("nan") if gap is None else 100 * gap
    )
    yield Figure(f"{name}: final NPV, M", run.result["objective"] / 1e6)
    yield from _values(name, run)


def _values(name: str, run: Run) -> Iterator[Figure]:
    yield Figure(f"{name}: best line, degrees", round(run.result["angle_deg"]))
    yield Figure(f"{name}: its cluster model's NPV, M", run.result["cluster_objective"] / 1e6)
    yield Figure(f"{name}: bound on any plan, M", run.result["bound"] / 1e6)
    yield Figure(
        f"{name}: that bound over the final NPV, %", 100 * (run.result["bound"] / run.result["objective"] - 1)
    )


if __name__ == "__main__":
    typer.run(main)
