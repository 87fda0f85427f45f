"""The kernels of the annealing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.blocks.problem import Floats, Limits, Schedule
from solver.closure import Precedence
from solver.jit import helper, kernel, routine

DOUBLINGS = 8
"""A shift drags at most 2 to this power blocks."""
REPLIES = 12
"""Tries at making room for a shift that pays but breaks a limit."""
LONGEST_TRAIL = (REPLIES + 1) << DOUBLINGS
MOVES_AT_A_PRICE, PRICE_RANGE = 500, 1e6


class Ground(NamedTuple):
    """The problem, with never as its last period."""

    needs: Precedence
    needed_by: Precedence
    value: Floats
    use: Floats
    limits: Limits


class Walk(NamedTuple):
    period: Schedule
    used: Floats
    """Periods by resources."""
    fair_price: Floats
    price: Floats
    """Periods by limits: the fine for each unit by which a limit is broken."""
    by_period: NDArray[np.int32]
    """The blocks in order of their periods, as they were when the round began."""
    period_starts: NDArray[np.int64]
    trail: NDArray[np.int32]
    """The blocks that the move under way has shifted, each with the period that it left."""
    chance: NDArray[np.uint64]
    best: Schedule
    best_value: Floats


@kernel
def wander(ground: Ground, walk: Walk, temperature: float, rounds: int, rise: float, fall: float) -> None:
    """A round is one move for each block. Prices `rise` for broken limits and `fall` for the others."""
    for _ in range(rounds):
        value = _take_stock(ground, walk)
        for move in range(walk.period.size):
            gain = _move(ground, walk, temperature)
            value += gain
            if gain != 0 and value > walk.best_value[0]:
                _keep_if_best(ground, walk, value)
            if move % MOVES_AT_A_PRICE == 0:
                _reprice(ground, walk, rise, fall)


@helper
def _move(ground: Ground, walk: Walk, temperature: float) -> float:
    """Try a shift, and others that make room for it. Returns the change in the blocks' value."""
    block, step = _draw(walk, walk.period.size), 2 * _draw(walk, 2) - 1
    source = walk.period[block]
    length, gain, fined = _shift(ground, walk, block, step, 0)
    if length == 0:
        return 0.0
    least = temperature * math.log((1 + _draw(walk, 1 << 30)) / (1 << 30))
    for _ in range(REPLIES):
        if gain - fined >= least or gain < least:
            break
        other, other_step = _reply(walk, source, step)
        longer, more_gain, more_fined = _shift(ground, walk, other, other_step, length)
        if more_gain > more_fined:
            length, gain, fined = longer, gain + more_gain, fined + more_fined
        else:
            _undo(ground, walk, length, longer)
    if gain - fined >= least:
        return gain
    _undo(ground, walk, 0, length)
    return 0.0


@helper
def _reply(walk: Walk, source: int, step: int) -> tuple[int, int]:
    """Mostly a block to swap back. Otherwise one to pass on, or one to fill the room that was left."""
    kind = _draw(walk, 6)
    period = source - step if kind == 0 else source + step
    first, end = 0, 0
    if 0 <= period < walk.used.shape[0]:
        first, end = walk.period_starts[period], walk.period_starts[period + 1]
    if first == end:
        first, end = 0, walk.period.size
    return walk.by_period[first + _draw(walk, end - first)], step if kind < 2 else -step


@routine
def _shift(ground: Ground, walk: Walk, block: int, step: int, start: int) -> tuple[int, float, float]:
    """Returns the trail's new length, the gain in value and the rise in fines. May shift nothing."""
    source = walk.period[block]
    target = source + step
    if not 0 <= target < walk.used.shape[0]:
        return start, 0.0, 0.0
    end = _drag(ground.needs if step < 0 else ground.needed_by, walk, block, target, start)
    if end == start:
        return start, 0.0, 0.0
    gain, fines = 0.0, _fine(ground.limits, walk, source) + _fine(ground.limits, walk, target)
    for place in range(start, end):
        moved = walk.trail[place, 0]
        gain += ground.value[moved, target] - ground.value[moved, source]
        _carry(ground, walk, moved, source, target)
    return end, gain, _fine(ground.limits, walk, source) + _fine(ground.limits, walk, target) - fines


@helper
def _drag(arcs: Precedence, walk: Walk, block: int, target: int, start: int) -> int:
    """Move the block and all in its period that must go with it, unless they are too many for this try."""
    source, most = walk.period[block], 1
    while most < 1 << DOUBLINGS and _draw(walk, 5) < 3:
        most *= 2
    walk.period[block], walk.trail[start, 0], walk.trail[start, 1] = target, block, source
    place, end = start, start + 1
    while place < end:
        moved = walk.trail[place, 0]
        for arc in range(arcs.first[moved], arcs.first[moved + 1]):
            other = arcs.needed[arc]
            if walk.period[other] != source:
                continue
            if end - start == most:
                for back in range(start, end):
                    walk.period[walk.trail[back, 0]] = source
                return start
            walk.period[other], walk.trail[end, 0], walk.trail[end, 1] = target, other, source
            end += 1
        place += 1
    return end


@helper
def _undo(ground: Ground, walk: Walk, start: int, end: int) -> None:
    for place in range(end - 1, start - 1, -1):
        block, left = walk.trail[place, 0], walk.trail[place, 1]
        _carry(ground, walk, block, walk.period[block], left)
        walk.period[block] = left


@helper
def _carry(ground: Ground, walk: Walk, block: int, source: int, target: int) -> None:
    for resource in range(ground.use.shape[1]):
        walk.used[source, resource] -= ground.use[block, resource]
        walk.used[target, resource] += ground.use[block, resource]


@helper
def _miss(limits: Limits, walk: Walk, period: int, limit: int) -> tuple[float, float]:
    """By how much a limit is broken, and what the problem itself charges for a shortfall."""
    total = 0.0
    for resource in range(walk.used.shape[1]):
        total += limits.weights[period, limit, resource] * walk.used[period, resource]
    short = limits.low[period, limit] - total
    if short <= 0:
        return max(total - limits.high[period, limit], 0.0), 0.0
    cost = limits.shortfall_cost[period, limit]
    return (short, 0.0) if math.isinf(cost) else (0.0, short * cost)


@helper
def _fine(limits: Limits, walk: Walk, period: int) -> float:
    fine = 0.0
    for limit in range(walk.price.shape[1]):
        broken_by, charge = _miss(limits, walk, period, limit)
        fine += broken_by * walk.price[period, limit] + charge
    return fine


@helper
def _reprice(ground: Ground, walk: Walk, rise: float, fall: float) -> None:
    for period in range(walk.price.shape[0]):
        for limit in range(walk.price.shape[1]):
            broken, fair = _miss(ground.limits, walk, period, limit)[0] > 0, walk.fair_price[period, limit]
            price = walk.price[period, limit] * (rise if broken else fall)
            walk.price[period, limit] = min(max(price, fair / 100), fair * PRICE_RANGE)


@helper
def _keep_if_best(ground: Ground, walk: Walk, value: float) -> None:
    for period in range(walk.price.shape[0]):
        for limit in range(walk.price.shape[1]):
            broken_by, charge = _miss(ground.limits, walk, period, limit)
            if broken_by > 0:
                return
            value -= charge
    if value > walk.best_value[0]:
        walk.best_value[0] = value
        for block in range(walk.period.size):
            walk.best[block] = walk.period[block]


@helper
def _take_stock(ground: Ground, walk: Walk) -> float:
    """Sum everything afresh, so that rounding cannot build up, and sort the blocks by period."""
    value, starts = 0.0, walk.period_starts
    for period in range(walk.used.shape[0]):
        starts[period + 2] = 0
        for resource in range(walk.used.shape[1]):
            walk.used[period, resource] = 0.0
    starts[1] = 0
    for block in range(walk.period.size):
        period = walk.period[block]
        value += ground.value[block, period]
        starts[period + 2] += 1
        for resource in range(walk.used.shape[1]):
            walk.used[period, resource] += ground.use[block, resource]
    for period in range(2, starts.size):
        starts[period] += starts[period - 1]
    for block in range(walk.period.size):
        walk.by_period[starts[walk.period[block] + 1]] = block
        starts[walk.period[block] + 1] += 1
    return value


@helper
def _draw(walk: Walk, count: int) -> int:
    """A whole number under `count`, from Marsaglia's xorshift. Unlike numba's, its state is the walk's."""
    bits = walk.chance[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    walk.chance[0] = bits
    return int(np.int64((bits >> np.uint64(33)) * np.uint64(count) >> np.uint64(31)))
