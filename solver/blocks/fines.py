"""What the annealing pays for missing a limit.

While the walk floats, each limit is a spring whose anchor drifts until the limit holds on average: an
augmented Lagrangian. Single blocks then pass freely between full periods. While it lands, each unit past a
limit has a price, which rises for as long as the limit is broken.
"""

import math
from typing import NamedTuple

from solver.blocks.problem import Floats, Limits
from solver.jit import helper, routine

PRICE_RANGE = 1e6


class Fines(NamedTuple):
    """Arrays of periods by limits."""

    stiffness: Floats
    anchor: Floats
    """How far inside the limit its spring begins to push. Negative for a least."""
    fair_price: Floats
    price: Floats


class Pace(NamedTuple):
    """What one adjustment does."""

    drift: float
    rise: float
    fall: float


@helper
def fine(limits: Limits, fines: Fines, used: Floats, period: int) -> float:
    """With what the problem itself charges for a shortfall."""
    paid = 0.0
    for limit in range(limits.low.shape[1]):
        total = _total(limits, used, period, limit)
        stretch = _excess(limits, period, limit, total + fines.anchor[period, limit])
        paid += fines.stiffness[period, limit] * stretch * stretch / 2
        paid += fines.price[period, limit] * abs(_excess(limits, period, limit, total))
        paid += _charge(limits, period, limit, total)
    return paid


@routine
def charges(limits: Limits, used: Floats) -> float:
    """For all shortfalls. Infinite if a limit is broken."""
    charged = 0.0
    for period in range(limits.low.shape[0]):
        for limit in range(limits.low.shape[1]):
            total = _total(limits, used, period, limit)
            if _excess(limits, period, limit, total) != 0:
                return math.inf
            charged += _charge(limits, period, limit, total)
    return charged


@routine
def adjust(limits: Limits, fines: Fines, used: Floats, pace: Pace) -> None:
    for period in range(limits.low.shape[0]):
        for limit in range(limits.low.shape[1]):
            total, anchor = _total(limits, used, period, limit), fines.anchor[period, limit]
            stretch = _excess(limits, period, limit, total + anchor)
            fines.anchor[period, limit] += pace.drift * (stretch - anchor)
            broken, fair = _excess(limits, period, limit, total) != 0, fines.fair_price[period, limit]
            price = fines.price[period, limit] * (pace.rise if broken else pace.fall)
            fines.price[period, limit] = min(max(price, fair / 100), fair * PRICE_RANGE)


@helper
def _total(limits: Limits, used: Floats, period: int, limit: int) -> float:
    total = 0.0
    for resource in range(used.shape[1]):
        total += limits.weights[period, limit, resource] * used[period, resource]
    return total


@helper
def _excess(limits: Limits, period: int, limit: int, total: float) -> float:
    """Over the most, or, as a negative amount, under a least that must be kept."""
    low = limits.low[period, limit]
    if total < low and limits.shortfall_cost[period, limit] == math.inf:
        return float(total - low)
    return float(max(total - limits.high[period, limit], 0.0))


@helper
def _charge(limits: Limits, period: int, limit: int, total: float) -> float:
    short, cost = limits.low[period, limit] - total, limits.shortfall_cost[period, limit]
    return float(short * cost) if short > 0 and cost < math.inf else 0.0
