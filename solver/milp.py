"""Mixed-integer models for OR-Tools' MathOpt, built straight into its proto: many times faster than from
expressions, which matters inside a control cycle."""

import copy
import math
import operator
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Self

from ortools.math_opt import model_pb2

from solver import backends, worker
from solver.backends import SOLVERS as SOLVERS
from solver.backends import Backend as Backend
from solver.contract import Budget, Result

Terms = Iterable[tuple[int, float]]
"""Pairs of a variable and its coefficient."""


class Model:
    """A minimisation. Variables are numbers, in the order that they were made."""

    def __init__(self) -> None:
        self._variables: list[tuple[float, float, bool]] = []
        self._costs: list[float] = []
        self._rows: list[tuple[float, float]] = []
        self._entries: list[tuple[int, int, float]] = []
        self._products: list[tuple[int, int, int]] = []
        self._limits: dict[str, list[int]] = defaultdict(list)
        self.fixed_cost = 0.0

    def variable(
        self, low: float = 0.0, high: float = math.inf, *, cost: float = 0.0, whole: bool = False
    ) -> int:
        self._variables.append((low, high, whole))
        self._costs.append(cost)
        return len(self._costs) - 1

    def binary(self, *, cost: float = 0.0) -> int:
        return self.variable(0.0, 1.0, cost=cost, whole=True)

    def charge(self, terms: Terms) -> None:
        """Add to the cost."""
        for variable, factor in terms:
            self._costs[variable] += factor

    def range(self, terms: Terms) -> tuple[float, float]:
        """The least and the most that a sum can be, going by its variables' bounds."""
        ends = [[factor * limit for limit in self._variables[variable][:2]] for variable, factor in terms]
        return sum(map(min, ends)), sum(map(max, ends))

    def require(
        self, terms: Terms, low: float = -math.inf, high: float = math.inf, *, limit: str | None = None
    ) -> None:
        """Add a row. No variable may stand in it twice: see `merged`.

        `limit` says in the user's words which of their limits the row holds, for `solver.conflict`. Rows may
        share one. A row with none is a law of the model, and is never blamed.
        """
        row = len(self._rows)
        self._entries += [(row, variable, factor) for variable, factor in sorted(terms) if factor]
        self._rows.append((low, high))
        if limit is not None:
            self._limits[limit].append(row)

    def require_product(self, product: int, one: int, other: int) -> None:
        """Only SCIP takes these, and it needs bounds on both factors."""
        self._products.append((product, min(one, other), max(one, other)))

    @property
    def cost(self) -> Terms:
        return enumerate(self._costs)

    def with_charges(self, terms: Terms) -> Self:
        """A view, to be solved and not added to, with more cost."""
        view = copy.copy(self)
        view._costs = list(self._costs)
        view.charge(terms)
        return view

    @property
    def limits(self) -> list[str]:
        return list(self._limits)

    def keeping(self, limits: Collection[str]) -> Self:
        """A view, to be solved and not added to, with no costs and with all other named limits lifted."""
        view, kept = copy.copy(self), set(limits)
        view._costs, view._rows = [0.0] * len(self._costs), list(self._rows)
        for row in (row for limit, rows in self._limits.items() if limit not in kept for row in rows):
            view._rows[row] = (-math.inf, math.inf)
        return view

    def solve(
        self,
        budget: Budget,
        backend: Backend = "highs",
        hint: Mapping[int, float] | None = None,
        *,
        isolated: bool = False,
        relaxed: bool = False,
        interior: bool = False,
    ) -> Result[list[float]]:
        """The solution is the value of each variable. Work is counted in branch-and-bound nodes.

        An `isolated` solve runs in a worker process. Only so are `budget.stop` and the deadline sure to end
        it, and the solver kept from printing. A `relaxed` one lets whole variables take fractions. An
        `interior` point method is far quicker on some large LPs.
        """
        started = time.monotonic()
        proto = self.proto(relaxed)
        branches = any(proto.variables.integers) or backend != "highs"
        request = backends.Request(
            model=proto.SerializeToString(),
            backend=backend,
            hint=dict(hint or {}),
            limit_s=budget.remaining_s,
            nodes=budget.work if branches else None,
            gap=budget.gap if branches else 0.0,
            seed=budget.seed,
            interior=interior,
        )
        keep_trail = branches and backend == "highs"
        status, values, bound, timed_out = (
            worker.run(request, budget, keep_trail) if isolated else backends.run(request)
        )
        return Result(
            status=status,
            solution=values,
            objective=None
            if values is None
            else sum(map(operator.mul, self._costs, values), self.fixed_cost),
            bound=bound,
            seconds=time.monotonic() - started,
            timed_out=timed_out or budget.remaining_s == 0,
        )

    def proto(self, relaxed: bool = False) -> model_pb2.ModelProto:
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
        if relaxed:
            variables.integers[:] = [False] * len(self._variables)
        for number, (product, one, other) in enumerate(self._products):
            row = proto.quadratic_constraints[number]
            row.linear_terms.MergeFrom(type(row.linear_terms)(ids=[product], values=[-1.0]))
            row.quadratic_terms.MergeFrom(type(matrix)(row_ids=[one], column_ids=[other], coefficients=[1.0]))
        proto.objective.offset = self.fixed_cost
        proto.objective.linear_coefficients.ids.extend(range(len(self._costs)))
        proto.objective.linear_coefficients.values.extend(self._costs)
        return proto


def merged(terms: Terms) -> Terms:
    """With each variable once."""
    factors: dict[int, float] = {}
    for variable, factor in terms:
        factors[variable] = factors.get(variable, 0.0) + factor
    return factors.items()


def scaled(terms: Terms, by: float) -> list[tuple[int, float]]:
    return [(variable, factor * by) for variable, factor in terms]
