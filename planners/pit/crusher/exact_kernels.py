"""The inner loops of the exact search. A shape is a closure of the clusters: all that is mined so far."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.blocks.problem import Floats
from solver.closure.lattice import Lattice
from solver.jit import helper, kernel

Numbers = NDArray[np.int64]

CAPACITIES = 2
"""The first limits are on rock and on ore, which can only grow within a period."""


class States(NamedTuple):
    shape: Numbers
    station: Numbers
    age: Numbers
    """The earlier periods of the crusher's stay, counted until it is free to move on."""
    value: Floats


class Period(NamedTuple):
    floor: float
    """Only a plan worth more is wanted."""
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
    start: Numbers


@kernel
def best_beyond(lattice: Lattice, table: Floats) -> None:
    """Give each shape the best entry of all the shapes that hold it."""
    for shape in range(table.shape[0] - 1, -1, -1):
        for step in range(lattice.first[shape], lattice.first[shape + 1]):
            for station in range(table.shape[1]):
                table[shape, station] = max(table[shape, station], table[lattice.reached[step], station])


@kernel
def mine_period(
    lattice: Lattice, period: Period, states: States, groups: Numbers, reached: Reached, stack: Numbers
) -> None:
    """Try every shape within one period's reach that could beat the floor.

    The states from each of `groups` up to the next share their shape, and so the walk through the lattice.
    """
    for group in range(groups.size - 1):
        first, end = groups[group], groups[group + 1]
        start = states.shape[first]
        stack[0, 0], stack[0, 1], depth = start, -1, 1
        while depth:
            depth -= 1
            shape, rank = stack[depth, 0], stack[depth, 1]
            charge = _charge(period, start, shape)
            if charge < math.inf:
                for state in range(first, end):
                    _end_period(period, states, state, shape, charge, reached)
            for step in range(lattice.first[shape], lattice.first[shape + 1]):
                larger, larger_rank = lattice.reached[step], lattice.rank[lattice.added[step]]
                if (
                    larger_rank > rank
                    and _fits(period, start, larger)
                    and _promises(period, states, first, end, larger)
                ):
                    stack[depth, 0], stack[depth, 1] = larger, larger_rank
                    depth += 1


@helper
def _end_period(
    period: Period, states: States, state: int, shape: int, charge: float, reached: Reached
) -> None:
    station, age = states.station[state], states.age[state]
    value = (
        states.value[state]
        - period.worth[states.shape[state], station]
        + period.worth[shape, station]
        - charge
    )
    if period.is_open[shape, station] and value > reached.value[shape, station, age]:
        reached.value[shape, station, age], reached.start[shape, station, age] = value, state


@helper
def _promises(period: Period, states: States, first: int, end: int, shape: int) -> bool:
    for state in range(first, end):
        station = states.station[state]
        beyond = period.ahead[shape, station] - period.worth[states.shape[state], station]
        if states.value[state] + beyond > period.floor:
            return True
    return False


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
