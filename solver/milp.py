"""Mixed-integer models for OR-Tools' MathOpt, built straight into its proto: many times faster than from
expressions, which matters inside a control cycle."""

import contextlib
import math
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from typing import Literal

from ortools.math_opt import model_pb2
from ortools.math_opt.python import mathopt
from ortools.util.python.solve_interrupter import SolveInterrupter

from solver.contract import Budget, Result, Status

Backend = Literal["highs", "scip", "cp-sat"]
Terms = Iterable[tuple[int, float]]
"""Pairs of a variable and its coefficient."""

SOLVERS = {
    "highs": mathopt.SolverType.HIGHS,
    "scip": mathopt.SolverType.GSCIP,
    "cp-sat": mathopt.SolverType.CP_SAT,
}


class Model:
    """A minimisation. Variables are numbers, in the order that they were made."""

    def __init__(self) -> None:
        self._variables: list[tuple[float, float, bool]] = []
        self._costs: list[float] = []
        self._rows: list[tuple[float, float]] = []
        self._entries: list[tuple[int, int, float]] = []

    def variable(
        self, low: float = 0.0, high: float = math.inf, *, cost: float = 0.0, whole: bool = False
    ) -> int:
        self._variables.append((low, high, whole))
        self._costs.append(cost)
        return len(self._costs) - 1

    def binary(self, *, cost: float = 0.0) -> int:
        return self.variable(0.0, 1.0, cost=cost, whole=True)

    def range(self, terms: Terms) -> tuple[float, float]:
        """The least and the most that a sum can be, going by its variables' bounds."""
        ends = [[factor * limit for limit in self._variables[variable][:2]] for variable, factor in terms]
        return sum(map(min, ends)), sum(map(max, ends))

    def require(self, terms: Terms, low: float = -math.inf, high: float = math.inf) -> None:
        """Add a row. No variable may stand in it twice."""
        row = len(self._rows)
        self._entries += [(row, variable, factor) for variable, factor in sorted(terms) if factor]
        self._rows.append((low, high))

    def solve(
        self, budget: Budget, backend: Backend = "highs", hint: Mapping[int, float] | None = None
    ) -> Result[list[float]]:
        """The solution is the value of each variable. Work is counted in branch-and-bound nodes.

        HiGHS heeds the deadline, but not `budget.stop`.
        """
        started = time.monotonic()
        model = mathopt.Model.from_model_proto(self.proto())
        values = {model.get_variable(number): value for number, value in (hint or {}).items()}
        hints = [mathopt.SolutionHint(variable_values=values)] if values else []
        limit_s = budget.remaining_s
        parameters = mathopt.SolveParameters(
            time_limit=timedelta(seconds=limit_s) if math.isfinite(limit_s) else None,
            node_limit=None if backend == "cp-sat" else budget.work,
            relative_gap_tolerance=budget.gap,
            random_seed=budget.seed,
        )
        with contextlib.nullcontext() if backend == "highs" else _interrupter(budget) as interrupter:
            answer = mathopt.solve(
                model,
                SOLVERS[backend],
                params=parameters,
                model_params=mathopt.ModelSolveParameters(solution_hints=hints),
                interrupter=interrupter,
            )
        found = answer.has_primal_feasible_solution()
        bound = answer.termination.objective_bounds.dual_bound
        return Result(
            status=_status(answer, budget),
            solution=answer.variable_values(list(model.variables())) if found else None,
            objective=answer.objective_value() if found else None,
            bound=bound if math.isfinite(bound) else None,
            seconds=time.monotonic() - started,
            timed_out=budget.remaining_s == 0 or answer.termination.limit == mathopt.Limit.TIME,
        )

    def proto(self) -> model_pb2.ModelProto:
        proto = model_pb2.ModelProto()
        variables, rows, matrix = proto.variables, proto.linear_constraints, proto.linear_constraint_matrix
        variables.ids.extend(range(len(self._variables)))
        rows.ids.extend(range(len(self._rows)))
        for fields, records in (
            ((variables.lower_bounds, variables.upper_bounds, variables.integers), self._variables),
            ((rows.lower_bounds, rows.upper_bounds), self._rows),
            ((matrix.row_ids, matrix.column_ids, matrix.coefficients), self._entries),
        ):
            for field, column in zip(fields, zip(*records, strict=True), strict=False):
                field.extend(column)
        proto.objective.linear_coefficients.ids.extend(range(len(self._costs)))
        proto.objective.linear_coefficients.values.extend(self._costs)
        return proto


@contextlib.contextmanager
def _interrupter(budget: Budget) -> Iterator[SolveInterrupter]:
    interrupter, solved = SolveInterrupter(), threading.Event()

    def watch() -> None:
        while not solved.wait(0.05):
            if budget.stop.is_set():
                interrupter.interrupt()

    watcher = threading.Thread(target=watch, name="interrupter")
    watcher.start()
    try:
        yield interrupter
    finally:
        solved.set()
        watcher.join()


def _status(answer: mathopt.SolveResult, budget: Budget) -> Status:
    reason = answer.termination.reason
    if reason == mathopt.TerminationReason.INFEASIBLE:
        return Status.INFEASIBLE
    if not answer.has_primal_feasible_solution():
        return Status.UNKNOWN
    proven = reason == mathopt.TerminationReason.OPTIMAL and budget.gap == 0
    return Status.OPTIMAL if proven else Status.FEASIBLE
