"""Bounds that take a few closures of the blocks alone, and so are there long before the relaxation's.

A schedule earns, in each period, what the blocks mined by then gain from not waiting one more. Scaled alike,
the gains of all periods lie under one set of values: their envelope.
"""

import numpy as np
from numpy.typing import NDArray

from solver.blocks.problem import BlockProblem, Floats
from solver.closure import maximum_closure, nested_closures
from solver.contract import Budget

PRICES = np.append(np.geomspace(30, 0.02, 62), 0)
"""For a unit of a capacity, as multiples of all the gains over all the use."""


def without_limits(problem: BlockProblem) -> tuple[NDArray[np.bool_], float]:
    """The blocks that could pay if nothing were limited, and the most that they could.

    Where values differ only by discounting, they are the ultimate pit.
    """
    envelope, scales = _envelope(problem.value)
    closure = maximum_closure(envelope, problem.precedence)
    return closure, float(scales.sum() * envelope[closure].sum())


def with_each_capacity(problem: BlockProblem, budget: Budget) -> float:
    """Each period heeds one capacity, summed since the start. Infinite if there is none, or no time."""
    (envelope, scales), (weights, _, high, _) = _envelope(problem.value), problem.limits
    most, room = np.full(problem.periods, np.inf), (high + problem.tolerance()).cumsum(axis=0)
    limits = np.flatnonzero((weights == weights[0]).all(axis=(0, 2)) & np.isfinite(high[0]))
    uses = {limit: use for limit in limits if (use := problem.use @ weights[0, limit]).min() >= 0 < use.max()}
    for limit, use in sorted(uses.items(), key=lambda each: room[-1, each[0]] / each[1].sum()):
        prices = PRICES * np.maximum(envelope, 0).sum() / use.sum()
        first_in = nested_closures(use, -envelope, (-prices).tolist(), problem.precedence, budget)
        if first_in is None:
            break
        gained, used = (
            np.bincount(first_in, each, len(prices)).cumsum()[: len(prices)] for each in (envelope, use)
        )
        spare = np.minimum(room[:, [limit]], use.sum()) - used
        most = np.minimum(most, (gained + prices * spare).min(axis=1))
    return float(scales @ most) if np.isfinite(most).all() else np.inf


def _envelope(value: Floats) -> tuple[Floats, Floats]:
    """No gain is more than its block's envelope times its period's scale."""
    envelope, scales = np.full(len(value), -np.inf), np.zeros(value.shape[1])
    for period in range(len(scales)):
        gain = value[:, period] - value[:, period + 1 : period + 2].sum(axis=1)
        scales[period] = np.abs(gain).sum()
        if scales[period]:
            envelope = np.maximum(envelope, gain / scales[period])
    return np.nan_to_num(envelope, neginf=0.0), scales
