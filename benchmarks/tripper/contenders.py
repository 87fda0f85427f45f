"""Each solver, timed to its proof on a case with even rates. Only the rivals are spared their set-up."""

import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ortools.math_opt.python import mathopt

from planners.tripper.case import Case
from planners.tripper.model import problem_of
from solver.contract import Budget, Status
from solver.milp import SOLVERS, Backend
from solver.tripper import milp, paper, search

MODEL = Path(__file__).with_name("paper.mod")
REPEATED_UNDER_S = 0.05


class Run(NamedTuple):
    seconds: float
    finished: bool
    """If not, `seconds` is the cap."""
    value: float | None


Contender = Callable[[Case, float], Run]


def ours(case: Case, cap_s: float) -> Run:
    """A short run is too noisy alone, so the median of five is taken."""
    problem = problem_of(case)
    results = [search.solve(problem, Budget.lasting(cap_s))]
    if results[0].seconds < REPEATED_UNDER_S:
        results += [search.solve(problem, Budget.lasting(cap_s)) for _ in range(4)]
    proven = results[0].status is Status.OPTIMAL
    return Run(
        statistics.median(each.seconds for each in results) if proven else cap_s, proven, results[0].objective
    )


def algorithm_1(case: Case, cap_s: float) -> Run:
    """To its end, which is no proof."""
    result = paper.solve(problem_of(case), Budget.lasting(cap_s))
    return Run(min(result.seconds, cap_s), not result.timed_out, result.objective)


def on_our_milp(backend: Backend, case: Case, cap_s: float) -> Run:
    """The data is scaled to whole numbers, as CP-SAT needs, and so a gap under 1 is a proof."""
    problem = problem_of(case)
    numbers = (*case.levels, *problem.fill.flat, *problem.draw.flat, case.level_min, case.level_max)
    scale = next(scale for scale in (1, 2, 4, 10, 100) if all(scale * x % 1 == 0 for x in numbers))
    scaled = {
        name: scale * getattr(problem, name) for name in ("levels", "fill", "draw", "level_min", "level_max")
    }
    model = mathopt.Model.from_model_proto(milp.build(replace(problem, **scaled))[0].proto())
    parameters = mathopt.SolveParameters(
        time_limit=timedelta(seconds=cap_s), relative_gap_tolerance=0, absolute_gap_tolerance=0.99
    )
    answer = mathopt.solve(model, SOLVERS[backend], params=parameters)
    proven = answer.termination.reason == mathopt.TerminationReason.OPTIMAL
    value = -answer.objective_value() / scale if answer.has_primal_feasible_solution() else None
    return Run(answer.solve_time().total_seconds() if proven else cap_s, proven, value)


def glpsol(case: Case, cap_s: float) -> Run:
    """On the paper's own model, less the time of a run that only reads it."""
    with tempfile.TemporaryDirectory() as folder:
        data, answer = Path(folder, "case.dat"), Path(folder, "answer.txt")
        data.write_text(mathprog_text(case), encoding="ascii")
        command = ["glpsol", "--model", str(MODEL), "--data", str(data)]
        reading_s = _timed([*command, "--check"])
        whole_s = _timed([*command, "--tmlim", str(max(1, round(cap_s))), "--write", str(answer)])
        found = re.search(r"^s mip \d+ \d+ ([of]) (\S+)", answer.read_text(encoding="ascii"), re.MULTILINE)
    proven = found is not None and found[1] == "o"
    # Starting a process varies by more than the quickest solves take.
    return Run(
        max(whole_s - reading_s, 0.001) if proven else cap_s, proven, float(found[2]) if found else None
    )


RIVALS: dict[str, Contender] = {
    "HiGHS": partial(on_our_milp, "highs"),
    "SCIP": partial(on_our_milp, "scip"),
    "CP-SAT": partial(on_our_milp, "cp-sat"),
    "glpsol": glpsol,
}


def mathprog_text(case: Case) -> str:
    sets = {"T": case.periods, "P": case.bins}
    single = {"n": case.bins, "e": case.periods, "p": case.start, "q": case.feed[0]}
    single |= {"lmin": case.level_min, "lmax": case.level_max}
    lines = [f"set {name} := {' '.join(map(str, range(1, size + 1)))};" for name, size in sets.items()]
    lines += [f"param {name} := {value};" for name, value in single.items()]
    for name, values in {"I": case.levels, "Q": case.draw[0], "K": case.coefficient}.items():
        entries = " ".join(f"{i} {value}" for i, value in enumerate(values, 1))
        lines.append(f"param {name} default {values[0]} := {entries};")
    return "\n".join([*lines, "end;\n"])


def _timed(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started
