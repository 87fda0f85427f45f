"""The kernels of the annealing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.blocks.fines import Fines, Pace, adjust, charges, fine
from solver.blocks.problem import Floats, Limits, Schedule
from solver.chance import Chance, below, uniform
from solver.closure import Precedence
from solver.jit import helper, kernel, routine

DOUBLINGS = 8
"""A shift drags at most 2 to this power blocks."""
REPLIES = 12
"""Tries at making room for a shift that pays but breaks a limit."""
LONGEST_TRAIL = (REPLIES + 1) << DOUBLINGS


class Ground(NamedTuple):
    """The problem, with never as its last period."""

    needs: Precedence
    needed_by: Precedence
    value: Floats
    use: Floats
    limits: Limits


class Stage(NamedTuple):
    temperature: Floats
    """For a shift between each period and the next."""
    rounds: int
    """Each is one move for each block."""
    replies: int
    pace: Pace
    moves_between_adjustments: int


class Best(NamedTuple):
    period: Schedule
    value: Floats
    stale: NDArray[np.int32]
    """The blocks that have moved since, so that a large schedule is not copied whole for each small gain."""
    stale_count: NDArray[np.int64]


class Walk(NamedTuple):
    period: Schedule
    used: Floats
    """Periods by resources."""
    fines: Fines
    by_period: NDArray[np.int32]
    """The blocks in order of their periods, as they were when the round began."""
    period_starts: NDArray[np.int64]
    trail: NDArray[np.int32]
    """The blocks that the move under way has shifted, each with the period that it left."""
    chance: Chance
    best: Best


@kernel
def wander(ground: Ground, walk: Walk, stage: Stage) -> None:
    until_adjustment = 0
    for _ in range(stage.rounds):
        value = _take_stock(ground, walk)
        for _ in range(walk.period.size):
            gain = _move(ground, walk, stage)
            value += gain
            if gain != 0 and value > walk.best.value[0]:
                _keep_if_best(walk.best, walk.period, value - charges(ground.limits, walk.used))
            if until_adjustment == 0:
                adjust(ground.limits, walk.fines, walk.used, stage.pace)
                until_adjustment = stage.moves_between_adjustments
            until_adjustment -= 1


@helper
def _move(ground: Ground, walk: Walk, stage: Stage) -> float:
    """Try a shift, and others that make room for it. Returns the change in the blocks' value."""
    block, step = below(walk.chance, walk.period.size), 2 * below(walk.chance, 2) - 1
    source = walk.period[block]
    length, gain, fined = _shift(ground, walk, block, step, 0)
    if length == 0:
        return 0.0
    least = stage.temperature[min(source, source + step)] * math.log(uniform(walk.chance))
    for _ in range(stage.replies):
        if gain - fined >= least or gain < least:
            break
        other, other_step = _reply(walk, source, step)
        longer, more_gain, more_fined = _shift(ground, walk, other, other_step, length)
        if more_gain > more_fined:
            length, gain, fined = longer, gain + more_gain, fined + more_fined
        else:
            _undo(ground, walk, length, longer)
    if gain - fined < least:
        _undo(ground, walk, 0, length)
        return 0.0
    for place in range(length):
        _mark_stale(walk.best, walk.trail[place, 0])
    return gain


@helper
def _reply(walk: Walk, source: int, step: int) -> tuple[int, int]:
    """Mostly a block to swap back. Otherwise one to pass on, or one to fill the room that was left."""
    kind = below(walk.chance, 6)
    period = source - step if kind == 0 else source + step
    first, end = 0, 0
    if 0 <= period < walk.used.shape[0]:
        first, end = walk.period_starts[period], walk.period_starts[period + 1]
    if first == end:
        first, end = 0, walk.period.size
    return walk.by_period[first + below(walk.chance, end - first)], step if kind < 2 else -step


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
    gain, before = 0.0, _fines(ground, walk, source, target)
    for place in range(start, end):
        moved = walk.trail[place, 0]
        gain += ground.value[moved, target] - ground.value[moved, source]
        _carry(ground, walk, moved, source, target)
    return end, gain, _fines(ground, walk, source, target) - before


@helper
def _fines(ground: Ground, walk: Walk, one: int, other: int) -> float:
    return fine(ground.limits, walk.fines, walk.used, one) + fine(ground.limits, walk.fines, walk.used, other)


@helper
def _drag(arcs: Precedence, walk: Walk, block: int, target: int, start: int) -> int:
    """Move the block and all in its period that must go with it, unless they are too many for this try."""
    source, most = walk.period[block], 1
    while most < 1 << DOUBLINGS and below(walk.chance, 5) < 3:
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
def _mark_stale(best: Best, block: int) -> None:
    if best.stale_count[0] < best.stale.size:
        best.stale[best.stale_count[0]] = block
        best.stale_count[0] += 1


@helper
def _keep_if_best(best: Best, period: Schedule, value: float) -> None:
    if value > best.value[0]:
        overflowed = best.stale_count[0] == period.size
        for place in range(best.stale_count[0]):
            block = place if overflowed else best.stale[place]
            best.period[block] = period[block]
        best.value[0], best.stale_count[0] = value, 0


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
