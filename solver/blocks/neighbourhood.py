"""The best schedule near some others, by MILP.

Only the cells on which the schedules disagree are free. Cells that touch, and that each schedule treats
alike, are one variable, so that a whole cone is taken from one schedule or from another.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from solver import milp
from solver.blocks.problem import BlockProblem, Floats, Numbers, Schedule, by_period
from solver.contract import Budget, Result, Status


class Neighbourhood:
    """Each block may take any period from `earliest` to `latest`, both of which must keep precedence.

    A cell is a block and a period before its latest, and is 1 if the block is mined by then.
    """

    def __init__(self, problem: BlockProblem, earliest: Schedule, latest: Schedule) -> None:
        self._problem, self._earliest, self._latest = problem, earliest, latest
        self._block, self._period = _ranges(earliest, latest)
        self._cell_0 = np.cumsum(latest - earliest) - latest
        """For each block, what to add to a period to get that cell's number."""
        self._arcs = self._cell_arcs()
        self._variable = np.arange(len(self._block))

    @classmethod
    def whole(cls, problem: BlockProblem) -> "Neighbourhood":
        first = np.zeros(len(problem.value), np.int32)
        return cls(problem, first, first + problem.periods)

    @classmethod
    def between(cls, problem: BlockProblem, schedules: Sequence[Schedule]) -> "Neighbourhood":
        near = cls(problem, np.min(schedules, axis=0), np.max(schedules, axis=0))
        near._join_alike(np.array([schedule[near._block] <= near._period for schedule in schedules]))
        return near

    def __len__(self) -> int:
        return int(self._variable.max(initial=-1)) + 1

    def solve(self, start: Schedule | None, budget: Budget) -> Result[Schedule]:
        """Its status and its bound are for the neighbourhood. Work is counted in nodes."""
        problem, block, period = self._problem, self._block, self._period
        value = np.pad(problem.value[block], ((0, 0), (0, 1)))
        cell = np.arange(len(block))
        worth = np.bincount(self._variable, value[cell, period] - value[cell, period + 1], len(self))
        money = float(np.median(np.abs(worth[worth != 0]))) if worth.any() else 1.0
        model, mined = milp.Model(), np.flatnonzero(self._latest < problem.periods)
        model.fixed_cost = -float(problem.value[mined, self._latest[mined]].sum()) / money
        for cost in (-worth / money).tolist():
            model.binary(cost=cost)
        for later, earlier in np.unique(self._variable[self._arcs], axis=1).T.tolist():
            if later != earlier:
                model.require([(later, 1), (earlier, -1)], high=0)
        self._add_limits(model, money)
        self._add_due_blocks(model)
        result = model.solve(budget, hint=None if start is None else self._hint(start), isolated=True)
        found = None if result.solution is None else self._schedule(np.array(result.solution))
        objective = None if found is None else problem.objective(found)
        # Within its own tolerance the solver may break a limit, which ours would not allow.
        status = result.status if found is None or objective is not None else Status.UNKNOWN
        bound = None if result.bound is None else -result.bound * money
        return Result(
            status, None if objective is None else found, objective, bound, result.seconds, result.timed_out
        )

    def _cell_arcs(self) -> Numbers:
        """Each cell of the first row needs the one under it: of another block, or of the next period."""
        later, earlier = self._problem.precedence.arcs()
        arc, period = _ranges(self._earliest[later], self._latest[earlier])
        by_slope = self._cell_0[[later[arc], earlier[arc]]] + period
        sooner = np.flatnonzero(np.diff(self._block) == 0)
        return np.hstack([by_slope, [sooner, sooner + 1]])

    def _join_alike(self, mined: NDArray[np.bool_]) -> None:
        one, other = self._arcs[:, (mined[:, self._arcs[0]] == mined[:, self._arcs[1]]).all(axis=0)]
        links = sparse.coo_array((np.ones(len(one)), (one, other)), shape=(len(self._block),) * 2)
        self._variable = connected_components(links, directed=False)[1].astype(np.int64)

    def _add_limits(self, model: milp.Model, money: float) -> None:
        problem, (weights, low, high, shortfall_cost) = self._problem, self._problem.limits
        fixed = np.einsum("tkr,tr->tk", weights, by_period(problem.use, self._latest, problem.periods))
        for period in range(problem.periods):
            way = (self._period == period).astype(int) - (self._period == period - 1)
            cells = np.flatnonzero(way)
            for limit, own in enumerate(weights[period]):
                amounts = np.bincount(
                    self._variable[cells], way[cells] * (problem.use[self._block[cells]] @ own)
                )
                unit = float(np.abs(problem.use @ own).mean()) / 100 or 1.0
                terms = list(enumerate((amounts / unit).tolist()))
                least, most = (
                    float(side[period, limit] - fixed[period, limit]) / unit for side in (low, high)
                )
                if np.isfinite(cost := float(shortfall_cost[period, limit])):
                    terms.append((model.variable(cost=cost * unit / money), 1))
                if np.isfinite([least, most]).any():
                    model.require(terms, least, most)

    def _add_due_blocks(self, model: milp.Model) -> None:
        """One that is late even at its earliest gets an empty row, which cannot hold."""
        for block, period in self._problem.due:
            if period < self._latest[block]:
                cells = [self._cell_0[block] + period] if period >= self._earliest[block] else []
                model.require([(int(self._variable[cell]), 1) for cell in cells], low=1)

    def _hint(self, start: Schedule) -> dict[int, float]:
        mined = (start[self._block] <= self._period).astype(float)
        return dict(zip(self._variable.tolist(), mined.tolist(), strict=True))

    def _schedule(self, solution: Floats) -> Schedule:
        sooner = np.bincount(self._block, solution[self._variable] > 0.5, len(self._latest))
        return (self._latest - sooner).astype(np.int32)


def _ranges(starts: Schedule, ends: Schedule) -> tuple[Numbers, Numbers]:
    """Every whole number from each start to before its end, and which range it is of."""
    counts = np.maximum(ends - starts, 0)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (counts.cumsum() - counts - starts)[which]
