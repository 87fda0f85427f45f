"""The inner loops of the exact search. A shape is a closure of the clusters: all that is mined so far."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.blocks.problem import Floats
from solver.closure.lattice import Lattice
from solver.jit import helper, kernel

CAPACITIES = 2
"""The first limits are on rock and on ore, which can only grow within a period."""


class States(NamedTuple):
    shape: NDArray[np.int64]
    station: NDArray[np.int64]
    age: NDArray[np.int64]
    """The earlier periods of the crusher's stay, counted until it is free to move on."""
    value: Floats


class Period(NamedTuple):
    used: Floats
    """Shapes by resources."""
    worth: Floats
    ahead: Floats
    is_open: NDArray[np.bool_]
    """These three are shapes by stations. The rest are by limit."""
    weights: Floats
    low: Floats
    high: Floats
    shortfall_cost: Floats
    slack: Floats


class Reached(NamedTuple):
    """Shapes by stations by ages."""

    value: Floats
    start: NDArray[np.int64]


@kernel
def best_beyond(lattice: Lattice, table: Floats) -> None:
    """Give each shape the best entry of all the shapes that hold it."""
    for shape in range(table.shape[0] - 1, -1, -1):
        for step in range(lattice.first[shape], lattice.first[shape + 1]):
            for station in range(table.shape[1]):
                table[shape, station] = max(table[shape, station], table[lattice.reached[step], station])


@kernel
def mine_period(
    lattice: Lattice,
    period: Period,
    states: States,
    first: int,
    last: int,
    floor: float,
    reached: Reached,
    stack: NDArray[np.int64],
) -> None:
    """From each of these states, try every shape within one period's reach that could beat `floor`."""
    for state in range(first, last):
        start, station, age = states.shape[state], states.station[state], states.age[state]
        base = states.value[state] - period.worth[start, station]
        shape, rank, depth = start, -1, 0
        while shape >= 0:
            value = base + period.worth[shape, station]
            if period.is_open[shape, station] and value > reached.value[shape, station, age]:
                value -= _charge(period, start, shape)
                if value > reached.value[shape, station, age]:
                    reached.value[shape, station, age], reached.start[shape, station, age] = value, state
            for step in range(lattice.first[shape], lattice.first[shape + 1]):
                larger, larger_rank = lattice.reached[step], lattice.rank[lattice.added[step]]
                promising = larger_rank > rank and base + period.ahead[larger, station] > floor
                if promising and _fits(period, start, larger):
                    stack[depth, 0], stack[depth, 1] = larger, larger_rank
                    depth += 1
            depth -= 1
            shape, rank = (stack[depth, 0], stack[depth, 1]) if depth >= 0 else (-1, -1)


@helper
def _fits(period: Period, start: int, shape: int) -> bool:
    for limit in range(CAPACITIES):
        if (
            period.used[shape, limit] - period.used[start, limit]
            > period.high[limit] + period.slack[limit] / 2
        ):
            return False
    return True


@helper
def _charge(period: Period, start: int, shape: int) -> float:
    """The cost of the period's shortfalls, which is infinite if it breaks a limit."""
    charge = 0.0
    for limit in range(period.low.size):
        total = 0.0
        for resource in range(period.used.shape[1]):
            total += period.weights[limit, resource] * (
                period.used[shape, resource] - period.used[start, resource]
            )
        if total > period.high[limit] + period.slack[limit] / 2:
            return math.inf
        if total < period.low[limit] - period.slack[limit] / 2:
            charge += (period.low[limit] - total) * period.shortfall_cost[limit]
    return charge
