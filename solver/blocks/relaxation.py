"""The linear relaxation of a schedule, by Bienstock and Zuckerberg's decomposition.

A cell says how much of a block is mined by the end of a period. With a price on each limit, the best cells
are a closure, and its value bounds every schedule. The prices come from a small LP in which whole parts of
the cells move together. Each closure splits those parts further, until the LP's value meets the bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from solver.blocks.problem import BlockProblem, Floats, Limits, Numbers
from solver.closure import Precedence, growing_closures
from solver.contract import Budget
from solver.jit import kernel

Parts = NDArray[np.int32]
"""Periods by blocks: the part that each cell is in. Parts are numbered from 0, and none spans two periods."""

MOST_CELLS = 25_000_000
"""Each takes about a hundred bytes in a closure. With more, only the first small LP is solved."""
MOST_ROUNDS = 100
CLOSE_ENOUGH = 1e-7
MANY_PARTS, MOST_PARTS = 500, 8000
SCALE = 1000
"""In the small LP, all the money and all the use of each limit come to this."""
FINE = 1e3
"""What it charges for each unit by which a limit is broken."""


class Relaxation(NamedTuple):
    bound: float
    """No schedule is worth more. Infinite if time ran out too soon, and minus infinity if there is none."""
    parts: Parts
    mined: Floats
    """The share of each part that the best fractional schedule so far has mined."""
    prices: Floats
    """Periods by limits: positive where the most binds, and negative where the least does."""
    solved: bool

    def mined_by(self) -> Floats:
        return self.mined[self.parts]

    def groups(self) -> Numbers:
        """The blocks that moved together, to start a like problem from."""
        return np.asarray(np.unique(self.mined_by().sum(axis=0).round(5), return_inverse=True)[1])


class _Master(NamedTuple):
    value: float
    mined: Floats
    prices: Floats
    keeps_limits: bool


def relax(
    problem: BlockProblem, groups: NDArray[np.integer], budget: Budget, floor: float = -np.inf
) -> Relaxation:
    """`groups` numbers the blocks that are likely to move together.

    Stops within the budget's gap of the LP's value, or once the bound is no more than `floor`.
    """
    if not problem.due:
        return _relax(problem, groups, budget, floor)
    # Every schedule earns each of these rewards, so they can be taken off the bound again.
    value, reward = problem.value.copy(), float(np.abs(problem.value).max(axis=1).sum()) / 20
    for block, period in problem.due:
        value[block, : period + 1] += reward
    rewards = reward * len(problem.due)
    relaxed = _relax(problem._replace(value=value), groups, budget, floor + rewards)
    return relaxed._replace(bound=relaxed.bound - rewards)


def _relax(problem: BlockProblem, groups: NDArray[np.integer], budget: Budget, floor: float) -> Relaxation:
    parts = _split(np.arange(problem.periods)[:, None], np.broadcast_to(groups, problem.value.T.shape))
    found = Relaxation(np.inf, parts, np.zeros(parts.max() + 1), np.zeros_like(problem.limits.low), False)
    gains, collapsed_at = _gains_by_period(problem.value), -np.inf
    for _ in range(MOST_ROUNDS):
        if parts.max() >= MOST_PARTS or not (master := _solve_master(problem, gains, parts, budget)):
            break
        found = found._replace(parts=parts, mined=master.mined, prices=master.prices)
        if not master.keeps_limits and _prove_no_schedule(problem, master.prices, budget):
            return found._replace(bound=-np.inf, solved=True)
        if not (priced := _price(problem, master.prices, budget)):
            break
        bound, closure = min(found.bound, priced[0]), priced[1]
        finer = _split(parts, closure)
        near = bound - master.value <= max(budget.gap, CLOSE_ENOUGH) * abs(bound)
        found = found._replace(bound=bound, solved=bool(near or finer.max() == parts.max()))
        if found.solved or bound <= floor or budget.remaining_s == 0:
            break
        # Parts are joined again only after a gain, or the same ones could come round for ever.
        if finer.max() > MANY_PARTS and master.value > collapsed_at + CLOSE_ENOUGH * abs(master.value):
            finer, collapsed_at = _split(_levels(found), closure), master.value
        parts = finer
    return found


def _levels(relaxation: Relaxation) -> Parts:
    """The fewest parts that can hold the relaxation's fractional schedule."""
    level = np.unique(relaxation.mined.round(7), return_inverse=True)[1]
    return _split(np.arange(len(relaxation.parts))[:, None], level[relaxation.parts])


def _gains_by_period(value: Floats) -> Floats:
    """Periods by blocks: what it gains to have mined a block by each period, and not one later."""
    return np.ascontiguousarray(-np.diff(value, append=0).T)


def _price(problem: BlockProblem, prices: Floats, budget: Budget) -> tuple[float, NDArray[np.bool_]] | None:
    """The bound that any prices give, and the cells that earn it. None if time runs out."""
    limits = problem.limits
    if problem.value.size > MOST_CELLS:
        return None
    prices = np.clip(prices, np.where(np.isinf(limits.low), 0, -limits.shortfall_cost), None)
    prices = np.where(np.isinf(limits.high), np.minimum(prices, 0), prices)
    gains = _gains_by_period(problem.value - problem.use @ np.einsum("tk,tkr->rt", prices, limits.weights))
    closure = growing_closures(gains, problem.precedence, budget)
    if closure is None:
        return None
    held = np.where(prices > 0, limits.high, np.where(prices < 0, limits.low, 0))
    allowed = (prices * held + np.abs(prices) * problem.tolerance()).sum()
    return float(gains[closure].sum() + allowed), closure


def _prove_no_schedule(problem: BlockProblem, prices: Floats, budget: Budget) -> bool:
    """Were the blocks worth nothing, a schedule would earn nothing, and no bound could be under that."""
    limits = problem.limits
    hard = limits._replace(low=np.where(np.isinf(limits.shortfall_cost), limits.low, -np.inf))
    priced = _price(problem._replace(value=np.zeros_like(problem.value), limits=hard), prices, budget)
    return priced is not None and priced[0] < 0


def _split(parts: NDArray[np.integer], by: NDArray[np.integer] | NDArray[np.bool_]) -> Parts:
    pairs = parts.astype(np.int64) * (int(by.max()) + 1) + by
    return np.asarray((np.bincount(pairs.ravel()) > 0).cumsum(dtype=np.int32)[pairs] - 1)


def _solve_master(problem: BlockProblem, gains: Floats, parts: Parts, budget: Budget) -> _Master | None:
    """Limits can be broken at a cost, so that there are prices before the parts can keep them."""
    limits, count = problem.limits, int(parts.max()) + 1
    worth = np.bincount(parts.ravel(), gains.ravel())
    money = float(np.abs(gains).sum()) / SCALE or 1.0
    sizes = np.abs(limits.weights) @ np.abs(problem.use).sum(axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0).ravel() / SCALE
    sums = _limit_rows(limits, problem.use, parts) / sizes[:, None]
    low, high = limits.low.ravel() / sizes, limits.high.ravel() / sizes
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    shortfall = (limits.shortfall_cost.ravel() * sizes / money)[has_low]
    costs = np.append(np.full(has_high.sum(), np.inf), shortfall)
    arcs = _arc_rows(problem.precedence, parts)
    sides = sparse.csr_array(np.vstack([sums[has_high], -sums[has_low]]))
    answer = linprog(
        np.append(-worth / money, np.where(np.isinf(costs), FINE, costs)),
        sparse.block_array([[sides, -sparse.eye_array(len(costs))], [arcs, None]]),
        np.concatenate([high[has_high], -low[has_low], np.zeros(arcs.shape[0])]),
        bounds=[(0, 1)] * count + [(0, None)] * len(costs),
        options={"time_limit": max(budget.remaining_s, 0.1)},
    )
    if not answer.success:
        return None
    duals, prices = -answer.ineqlin.marginals[: len(costs)], np.zeros(len(sizes))
    prices[has_high] += duals[: has_high.sum()]
    prices[has_low] -= duals[has_high.sum() :]
    return _Master(
        -answer.fun * money,
        answer.x[:count].clip(0, 1),
        (prices * money / sizes).reshape(limits.low.shape),
        keeps_limits=not (answer.x[count:][np.isinf(costs)] > 1e-7).any(),
    )


def _limit_rows(limits: Limits, use: Floats, parts: Parts) -> Floats:
    """What each part adds to each limit of its own period, and takes from those of the next."""
    periods, count = len(parts), int(parts.max()) + 1
    used = np.zeros((periods + 1, use.shape[1], count))
    for period, resource in np.ndindex(periods, use.shape[1]):
        used[period + 1, resource] = np.bincount(parts[period], use[:, resource], count)
    return np.asarray(limits.weights @ np.diff(used, axis=0)).reshape(limits.low.size, count)


def _arc_rows(precedence: Precedence, parts: Parts) -> sparse.csr_array:
    """No more is mined of a part than of one that it needs."""
    count = int(parts.max()) + 1
    needs = np.zeros((count, count), np.bool_)
    _mark_needs(precedence, parts, needs)
    np.fill_diagonal(needs, False)
    later, earlier = np.nonzero(needs)
    each = sparse.eye_array(count, format="csr")
    return each[later] - each[earlier]


@kernel
def _mark_needs(precedence: Precedence, parts: Parts, needs: NDArray[np.bool_]) -> None:
    periods, blocks = parts.shape
    for period in range(periods):
        for block in range(blocks):
            own = parts[period, block]
            needs[own, parts[min(period + 1, periods - 1), block]] = True
            for arc in range(precedence.first[block], precedence.first[block + 1]):
                needs[own, parts[period, precedence.needed[arc]]] = True
