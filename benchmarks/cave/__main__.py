"""`python -m benchmarks.cave`: the paper's size beside the paper's formulation, then 3,000 drawpoints."""

import math
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.cave.paper import formulation
from benchmarks.figures import Figure, report
from benchmarks.planning import Run, plan_and_verify
from planners import cave
from planners.base import Choices
from planners.output import write_files
from solver import worker
from solver.contract import Budget, Result
from solver.executor import LOCAL
from solver.milp import Model

PAPER_SIZED = Path(__file__).parents[2] / "tests" / "cases" / "cave" / "case.toml"
KNOWN_NPV = {"W-E": 20_373_051, "E-W": 21_133_536, "N-S": 21_578_267, "S-N": 22_226_445}
"""The best that HiGHS had found on a tight formulation, in up to 300 s each."""


def main(
    paper_seconds: Annotated[float, typer.Option(help="For each direction. 0 leaves it out.")] = 60.0,
    full_seconds: Annotated[float, typer.Option(help="For all eight directions. 0 leaves it out.")] = 240.0,
    seed: Annotated[int, typer.Option(help="Of the generated cave.")] = 0,
) -> None:
    """Times are of the whole commands `plan` and `verify`, with the report, once the kernels are compiled."""
    job = cave.load(PAPER_SIZED, Choices())
    cave.prepare(job)
    run = plan_and_verify("cave", PAPER_SIZED, 55)
    report(chain(_paper_sized(run), _paper(job, run, paper_seconds), _full_size(seed, full_seconds)))


def _paper_sized(run: Run) -> Iterator[Figure]:
    yield Figure("102 drawpoints: all four directions, s", run.seconds, at_most=60)
    for each in run.result["directions"]:
        name, known = f"102 drawpoints, {each['direction']}", KNOWN_NPV[each["direction"]]
        yield Figure(f"{name}: NPV", round(each["objective"]))
        yield Figure(f"{name}: proven gap, %", 100 * each["gap"], at_most=0.5)
        yield Figure(
            f"{name}: short of the known schedule, %", 100 * (1 - each["objective"] / known), at_most=0.3
        )


def _paper(job: cave.Job, run: Run, seconds: float) -> Iterator[Figure]:
    """NaN is for no schedule, or no bound, by the limit."""
    if not seconds:
        return
    ours = {each["direction"]: each["objective"] for each in run.result["directions"]}
    worker.warm_up(LOCAL.slots)
    models = [formulation(job.case, job.footprint, direction) for direction in ours]

    def solve(model: Model) -> Result[list[float]]:
        return model.solve(Budget.lasting(seconds), isolated=True)

    results = LOCAL.run_each([partial(solve, model) for model in models])
    for (direction, npv), found in zip(ours.items(), results, strict=True):
        name = f"paper's MILP in {seconds:g} s, {direction}"
        theirs, bound = (math.nan if each is None else -each for each in (found.objective, found.bound))
        yield Figure(f"{name}: its gap, %", 100 * (bound / theirs - 1))
        yield Figure(f"{name}: its NPV under ours, %", 100 * (1 - theirs / npv))
        yield Figure(f"{name}: its bound over our NPV, %", 100 * (bound / npv - 1))


def _full_size(seed: int, seconds: float) -> Iterator[Figure]:
    if not seconds:
        return
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), cave.example.full(seed))
        run = plan_and_verify("cave", Path(folder, "case.toml"), seconds)
    name, gaps = "3,000 drawpoints", [each["gap"] for each in run.result["directions"]]
    yield Figure(f"{name}: eight directions to a verified plan, s", run.seconds, at_most=600)
    yield Figure(f"{name}: most resident memory, MB", run.most_bytes / 1e6, at_most=8000)
    yield Figure(f"{name}: gap to the bound on all directions, %", 100 * run.result["gap"], at_most=3)
    widest = max(math.inf if gap is None else gap for gap in gaps)
    yield Figure(f"{name}: widest gap of any direction, %", 100 * widest, at_most=3)
    yield Figure(f"{name}: NPV from {run.result['direction']}, M", run.result["objective"] / 1e6)


if __name__ == "__main__":
    typer.run(main)
