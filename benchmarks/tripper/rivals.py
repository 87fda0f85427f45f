"""Time to proof, beside four MILP solvers: `python -m benchmarks.tripper.rivals FOLDER`.

The sample is one public instance of each size, drawn by a seed. A rival that reaches the cap is counted as if
it had finished just then, so the speed-up given is the least that the true one can be.
"""

import random
import statistics
from collections import defaultdict
from pathlib import Path

import typer

from benchmarks.figures import Figure, report
from benchmarks.tripper.contenders import RIVALS, Run, ours
from benchmarks.tripper.instances import Instance, read_instances
from solver.tripper import search


def main(folder: Path, cap_s: int = 8, seed: int = 0, most_periods: int = 60) -> None:
    """FOLDER holds the instances and reference.csv. `--most-periods 20 --cap-s 1` is a short run."""
    sample = [each for each in _sample(read_instances(folder), seed) if each.case.periods <= most_periods]
    search.prepare(sample[0].problem)
    print(f"{'seconds to proof':<22}" + "".join(f"{name:>10}" for name in ("ours", *RIVALS, "speed-up")))
    speedups, finished, slower, disagreements = [], [], 0, 0
    for instance in sample:
        mine, theirs = ours(instance.case, cap_s), [rival(instance.case, cap_s) for rival in RIVALS.values()]
        best = min(theirs, key=lambda run: run.seconds)
        speedups.append(best.seconds / mine.seconds)
        finished += [speedups[-1]] * best.finished
        slower += best.seconds < mine.seconds
        disagreements += sum(_contradicts(run, mine) for run in theirs)
        cells = [*map(_cell, (mine, *theirs)), f"{'' if best.finished else '>'}{speedups[-1]:,.0f}"]
        print(f"{instance.name:<22}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
    report(
        [
            Figure(f"instances, with a cap of {cap_s} s", len(sample)),
            Figure(
                "speed-up on the best rival, geometric mean, at the least", _mean(speedups), at_least=1000
            ),
            Figure("instances that some rival proved", len(finished)),
            Figure("speed-up on those alone, geometric mean", _mean(finished)),
            Figure("instances where a rival is faster", slower, at_most=0),
            Figure("rivals' answers that contradict a proof of ours", disagreements, at_most=0),
        ]
    )


def _sample(instances: list[Instance], seed: int) -> list[Instance]:
    by_size, chance = defaultdict(list), random.Random(seed)
    for instance in instances:
        by_size[instance.case.periods, instance.case.bins].append(instance)
    return [chance.choice(by_size[size]) for size in sorted(by_size)]


def _contradicts(theirs: Run, mine: Run) -> bool:
    """Short of their optimum, or within their gap, a MILP's slack may be larger than its route calls for."""
    if not mine.finished or theirs.value is None or mine.value is None:
        return False
    return theirs.value > mine.value + 1e-3 or (theirs.finished and theirs.value < mine.value - 1)


def _cell(run: Run) -> str:
    return f"{run.seconds:.3g}" if run.finished else f">{run.seconds:g}"


def _mean(speedups: list[float]) -> int:
    return int(statistics.geometric_mean(speedups)) if speedups else 0


if __name__ == "__main__":
    typer.run(main)
