"""Drop a state when another, with the car in the same place, does at least as well on every route from there.

Two states that follow one route never drift further apart in any bin. So a level that is higher costs at most
its excess for each period in which the bin could be too full, and one that is lower at most its shortfall for
each period in which the bin could be too low. Summed over levels, these counts give each bin two risks, one
rising with its level and one falling. A state dominates if its lead in cost covers all its greater risks.
"""

from typing import NamedTuple

import numpy as np

from solver.jit import helper, routine
from solver.tripper.lanes import LANES, any_below, doubles, greater, lesser, load, most
from solver.tripper.problem import Floats, Ints
from solver.tripper.reach import LEAST_DRAW, MOST_FILL, TINY, Flows

CELLS = 200
"""The risk of running low is tabulated at this many levels."""
BUCKETS = 256


class Rivals(NamedTuple):
    """One thread's memory."""

    low_marks: Floats
    """For each period, the level under which a bin may cost something."""
    low_risk: Floats
    """Bins by cell edges. With even draws the first row serves for all."""
    risks: Floats
    """Of the state at hand: the high risk of each bin, the low risk of each, and its cost."""
    kept: Floats
    """The `risks` of the states that others are compared with: blocks by risks by lanes."""
    order: Ints
    counts: Ints


def new_rivals(steps: int, bins: int, states: int, compared: int) -> Rivals:
    return Rivals(
        low_marks=np.empty(steps + 1),
        low_risk=np.empty((bins, CELLS + 2)),
        risks=np.empty(2 * bins + 1),
        kept=np.empty((-(-compared // LANES), 2 * bins + 1, LANES)),
        order=np.empty(states, np.int64),
        counts=np.empty(BUCKETS + 1, np.int64),
    )


@routine
def drop_dominated(
    flows: Flows,
    rivals: Rivals,
    levels: Floats,
    cost: Floats,
    states: Ints,
    car: int,
    now: int,
    high: tuple[float, int],
) -> None:
    """Set the cost of dominated states to infinity.

    `high` is the level over which a bin costs something, and the number of steps for which it does.
    """
    _tabulate_low_risk(flows, rivals, now)
    _order_by_cost(rivals, cost, states)
    kept, room = 0, len(rivals.kept) * LANES
    for place in range(len(states)):
        state = rivals.order[place]
        _assess(flows, rivals, levels[state], car, now, high)
        rivals.risks[len(rivals.risks) - 1] = cost[state]
        if _is_dominated(rivals, min(kept, room)):
            cost[state] = np.inf
            continue
        # The cheapest states keep their places. The other half of the room goes round among the latest.
        seat = kept if kept < room else room // 2 + kept % (room // 2)
        block, lane = seat // LANES, seat % LANES
        if kept < room and lane == 0:
            _clear(rivals, block)
        for risk in range(len(rivals.risks)):
            rivals.kept[np.uint64(block), risk, np.uint64(lane)] = rivals.risks[risk]
        kept += 1


@helper
def _is_dominated(rivals: Rivals, kept: int) -> bool:
    risks, bins = rivals.risks, len(rivals.low_risk)
    cost = doubles(risks[2 * bins] + TINY)
    for block in range((kept + LANES - 1) // LANES):
        first = block * len(risks) * LANES
        worst = load(rivals.kept, first + 2 * bins * LANES)
        for i in range(bins):
            higher = load(rivals.kept, first + i * LANES) - doubles(risks[i])
            lower = load(rivals.kept, first + (bins + i) * LANES) - doubles(risks[np.uint64(bins + i)])
            worst = worst + most(higher, lower)
        if any_below(worst, cost):
            return True
    return False


@helper
def _clear(rivals: Rivals, block: int) -> None:
    for risk in range(len(rivals.risks)):
        for lane in range(LANES):
            rivals.kept[block, risk, lane] = np.inf


@helper
def _assess(
    flows: Flows, rivals: Rivals, levels: Floats, car: int, now: int, high: tuple[float, int]
) -> None:
    high_mark, high_steps = high
    remaining, low_risks = float(len(rivals.low_marks) - 1 - now), rivals.risks[len(levels) :]
    for i in range(len(levels)):
        # At worst the car drives straight to the bin and stays there.
        draw = flows.by_bin[LEAST_DRAW, i]
        rise = greater(flows.by_bin[MOST_FILL, i] - draw, TINY)
        waiting = lesser(greater(abs(float(i - car)) - 1, 0.0), remaining)
        feeding = greater(high_steps - now - waiting, 0.0)
        excess = greater(levels[i] - waiting * draw, flows.level_min) - high_mark
        over = feeding - lesser(greater(np.floor(-excess / rise), 0.0), feeding)
        at_last = excess + feeding * rise
        rivals.risks[i] = (
            waiting * greater(levels[i] - high_mark, 0.0)
            + over * (at_last - rise * (over - 1) / 2)
            + (remaining - waiting - feeding) * greater(at_last, 0.0)
        )
    cells_a_point = CELLS / (flows.level_max - flows.level_min)
    for i in range(len(levels)):
        row, place = 0 if flows.even else i, (levels[i] - flows.level_min) * cells_a_point
        cell = np.uint32(place)
        below, above = rivals.low_risk[row, cell], rivals.low_risk[row, cell + np.uint32(1)]
        low_risks[i] = below + (above - below) * (place - cell)


@helper
def _tabulate_low_risk(flows: Flows, rivals: Rivals, now: int) -> None:
    cell_size = (flows.level_max - flows.level_min) / CELLS
    for i in range(1 if flows.even else len(rivals.low_risk)):
        risk = rivals.low_risk[i]
        for cell in range(CELLS + 2):
            risk[cell] = 0.0
        for period in range(now + 1, len(rivals.low_marks)):
            safe = rivals.low_marks[period] + flows.drawn[period, i] - flows.drawn[now, i]
            risk[int(min(max(np.ceil((safe - flows.level_min) / cell_size), 0.0), float(CELLS)))] += 1
        periods = total = 0.0
        for cell in range(CELLS, -1, -1):
            total += periods * cell_size
            periods += risk[cell]
            risk[cell] = total


@helper
def _order_by_cost(rivals: Rivals, cost: Floats, states: Ints) -> None:
    """Roughly, by counting: any order is valid, and the cheap states dominate most."""
    lowest, highest, buckets = np.inf, -np.inf, min(BUCKETS, 2 * len(states))
    for state in states:
        lowest, highest = min(lowest, cost[state]), max(highest, cost[state])
    scale = (buckets - 1) / max(highest - lowest, TINY)
    for bucket in range(buckets + 1):
        rivals.counts[bucket] = 0
    for state in states:
        rivals.counts[int((cost[state] - lowest) * scale) + 1] += 1
    for bucket in range(buckets):
        rivals.counts[bucket + 1] += rivals.counts[bucket]
    for state in states:
        bucket = int((cost[state] - lowest) * scale)
        rivals.order[rivals.counts[bucket]] = state
        rivals.counts[bucket] += 1
