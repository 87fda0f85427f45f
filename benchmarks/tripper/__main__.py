"""The public instances, and one very large case: `python -m benchmarks.tripper FOLDER`."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer

from benchmarks.figures import Figure, report
from benchmarks.memory import peak_memory
from benchmarks.tripper.instances import Instance, read_instances
from planners.tripper import verify
from solver.contract import Budget, Result, Status
from solver.tripper import search
from solver.tripper.problem import Route

SLACK = 1e-6


def main(folder: Path, seconds: float = 1.0, every: int = 1, large_seconds: float = 10.0) -> None:
    """FOLDER holds the instances and reference.csv. `--every 10` runs a tenth of them."""
    instances = read_instances(folder)[::every]
    search.prepare(instances[0].problem)
    results = [search.solve(instance.problem, Budget.lasting(seconds)) for instance in instances]
    report([*_public(instances, results, seconds), *_large(large_seconds)])


def _public(instances: list[Instance], results: list[Result[Route]], seconds: float) -> list[Figure]:
    reached = better = false = 0
    for instance, result in zip(instances, results, strict=True):
        value = verify.judge(
            instance.case, [(t, i + 1) for t, i in enumerate(result.solution or (), 1)]
        ).objective
        if value is None or result.objective is None or abs(value - result.objective) > SLACK:
            raise RuntimeError(f"{instance.name}: the route does not earn what is claimed")
        reached += value >= instance.reference - SLACK
        better += value > instance.reference + SLACK
        false += result.bound is not None and result.bound < max(value, instance.reference) - SLACK
        false += instance.proven and value > instance.reference + SLACK
        if result.status is not Status.OPTIMAL or abs(value - instance.reference) > SLACK:
            bound = f"bound {result.bound or 0:<10.1f} reference {instance.reference:g}"
            print(f"{instance.name:<24}{result.status:<10}{value:>10g}  {bound}")
    count, proven = len(results), sum(result.status is Status.OPTIMAL for result in results)
    return [
        Figure(f"instances, with {seconds:g} s each", count),
        Figure(f"reference value or better ({reached}), %", 100 * reached / count, at_least=98),
        Figure("better than the reference", better),
        Figure(f"proven optimal ({proven}), %", 100 * proven / count, at_least=90),
        Figure("median time, ms", 1000 * statistics.median(result.seconds for result in results), at_most=5),
        Figure("longest time, s", max(result.seconds for result in results), at_most=1.1 * seconds),
        Figure("proofs or bounds that the reference contradicts", false, at_most=0),
    ]


def _large(seconds: float) -> list[Figure]:
    """Made-up levels and uneven draws, through the command, so that all its memory is counted."""
    rng = np.random.default_rng(0)
    levels, draw = rng.integers(30, 71, 64).tolist(), rng.uniform(0.1, 0.3, 64).round(2).tolist()
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        case.write_text(f"{levels = }\n{draw = }\nfeed = {sum(draw):.2f}\nstart = 20\nperiods = 600\n")
        command = ["orepilot", "plan", "tripper", str(case), "--out", folder, "--time-limit", str(seconds)]
        most_bytes = peak_memory([sys.executable, "-m", *command])
        result = json.loads(Path(folder, "result.json").read_text())
    name = "64 bins x 600 periods"
    return [
        Figure(f"{name}: time with a limit of {seconds:g}, s", result["seconds"], at_most=seconds + 0.1),
        Figure(f"{name}: gap to the bound, %", 100 * result["gap"]),
        Figure(f"{name}: most resident memory, MB", most_bytes / 1e6, at_most=1000),
    ]


if __name__ == "__main__":
    typer.run(main)
