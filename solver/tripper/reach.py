"""How high the lowest level can be in each period to come: the first bound on the max-min objective.

Each period is bounded alone. To lift the lowest level above some mark, every bin below it needs so many
visits, and the car must also cross the bins between them. The best mark is the last whose walk fits in the
time. The mass balance then adds the spill and the starving that no route can avoid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.jit import helper, kernel, routine
from solver.tripper.lanes import (
    LANES,
    Lanes,
    doubles,
    greater,
    if_below,
    lane_sum,
    least,
    lesser,
    load,
    lowest_lane,
    most,
    padded,
    rounded_down,
    span,
    store,
)
from solver.tripper.problem import Floats, Ints

TINY = 1e-9


class Flows(NamedTuple):
    """What the bounds need to know of the rates. Periods count from 0, and sums run up to each."""

    level_min: float
    level_max: float
    drawn: Floats
    """Periods by bins, padded to whole lanes."""
    totals: Floats
    """Rows by periods: see MOST_NET and the names beside it."""
    by_bin: Floats
    """Rows by bins, padded: see MOST_FILL and the names beside it."""
    even: bool
    """In every step, all bins are drawn alike and would be fed alike."""
    lookahead: int
    """Walks are counted for this many periods. The mass balance alone bounds the rest."""


MOST_NET, LEAST_NET, OVERFLOW, MOST_DRAWN, HIGHEST = range(5)
"""The most and the least that the sum of levels has risen, unclamped; that least rise less the most that the
silo can hold; the most that one bin can have been drawn; and the highest that the lowest level can be."""
MOST_FILL, PER_FILL, LEAST_DRAW, PLACE = range(4)
"""A bin's greatest rise in a step and the inverse of that, its least fall, and its own number."""


class Walker(NamedTuple):
    """One thread's memory."""

    marks: Floats
    """For each period, the bound on its lowest level that was last worked out."""
    heights: Floats
    queue: NDArray[np.uint64]
    visits: Ints
    rows: Floats
    """By bins, padded: see UNDRAWN and the names beside it."""


UNDRAWN, UNFED, FITTING, WANTED = range(4)
"""A bin's level plus all drawn from it so far; its level if never fed; visits known to fit; visits to try."""


def new_flows(fill: Floats, draw: Floats, level_min: float, level_max: float) -> Flows:
    """To be filled in by `measure`."""
    steps, bins = fill.shape
    return Flows(
        level_min=float(level_min),
        level_max=float(level_max),
        drawn=np.zeros((steps + 1, padded(bins))),
        totals=np.zeros((5, steps + 1)),
        by_bin=np.empty((4, padded(bins))),
        even=all(rates[:, 1:].tobytes() == rates[:, :-1].tobytes() for rates in (fill, draw)),
        lookahead=max(64, 3 * bins),
    )


def new_walker(steps: int, bins: int) -> Walker:
    places, rows = 3 * (bins + LANES) + steps + 2, np.zeros((4, padded(bins)))
    rows[UNDRAWN] = 1e100  # the bins that only pad the row are never the lowest
    return Walker(
        np.empty(steps + 1), np.zeros(places), np.empty(places, np.uint64), np.empty(bins, np.int64), rows
    )


@kernel
def measure(flows: Flows, walker: Walker, fill: Floats, draw: Floats, levels: Floats, start: int) -> None:
    steps, bins = fill.shape
    totals, by_bin = flows.totals, flows.by_bin
    least_draw = np.inf
    for i in range(by_bin.shape[1]):
        by_bin[MOST_FILL, i], by_bin[LEAST_DRAW, i], by_bin[PLACE, i] = TINY, np.inf, i
    for step in range(steps):
        most_fill, least_fill, most_draw, all_draws = 0.0, np.inf, 0.0, 0.0
        for i in range(bins):
            rise, fall = fill[step, i], draw[step, i]
            most_fill, least_fill = max(most_fill, rise), min(least_fill, rise)
            most_draw, least_draw, all_draws = max(most_draw, fall), min(least_draw, fall), all_draws + fall
            flows.drawn[step + 1, i] = flows.drawn[step, i] + fall
            by_bin[MOST_FILL, i] = max(by_bin[MOST_FILL, i], rise)
            by_bin[LEAST_DRAW, i] = min(by_bin[LEAST_DRAW, i], fall)
        totals[MOST_NET, step + 1] = totals[MOST_NET, step] + most_fill - all_draws
        totals[LEAST_NET, step + 1] = totals[LEAST_NET, step] + least_fill - all_draws
        totals[MOST_DRAWN, step + 1] = totals[MOST_DRAWN, step] + most_draw
    for i in range(by_bin.shape[1]):
        by_bin[PER_FILL, i] = 1 / by_bin[MOST_FILL, i]
    _mark_uneven(flows, walker, levels, start, 0, steps, flows.level_min)
    for period in range(1, steps + 1):
        # Only one bin was fed in the last step, only one other in the step before, and so on.
        totals[OVERFLOW, period] = totals[LEAST_NET, period]
        for age in range(bins):
            fullest = max(flows.level_max - min(age, period) * least_draw, flows.level_min)
            totals[OVERFLOW, period] -= fullest
        totals[HIGHEST, period] = min(walker.marks[period], fullest)


@helper
def value_to_come(flows: Flows, walker: Walker, levels: Floats, car: int, now: int, spilling: bool) -> float:
    """A bound on what the periods after `now` add to the objective. The car has just fed bin `car`."""
    bins, last, totals = len(levels), len(walker.marks) - 1, flows.totals
    counted = min(last, now + flows.lookahead)
    if flows.even:
        _mark_even(flows, walker, levels, car, now, counted)
    else:
        _mark_uneven(flows, walker, levels, car, now, counted, -np.inf)
    for period in span(counted + 1, last + 1):
        walker.marks[period] = np.inf
    held = value = 0.0
    for i in range(bins):
        held += levels[i]
    most_held = held - totals[MOST_NET, now] - bins * flows.level_min
    least_held = held - totals[LEAST_NET, now] if spilling else -np.inf
    for period in span(now + 1, last + 1):
        above_floor = most_held + totals[MOST_NET, period]
        by_mass = flows.level_min + lesser(above_floor, above_floor * (1 / bins))
        spill = greater(least_held + totals[OVERFLOW, period], 0.0)
        # The marks let levels run below the floor, which charges the lowest bin for its starving.
        value += lesser(lesser(walker.marks[period], by_mass), totals[HIGHEST, period]) - spill
    return value


@helper
def _mark_even(flows: Flows, walker: Walker, levels: Floats, car: int, now: int, last: int) -> None:
    """Even rates keep the bins in order, so one run of visits to the lowest bin serves every period.

    The lowest bin heads one of two queues: of bins as they stand, sorted, or of bins since visited.
    Which is close to a coin toss, so the loop does not branch on it.
    """
    heights, queue, visits, marks = walker.heights, walker.queue, walker.visits, walker.marks
    bins, one, fill = np.uint64(len(levels)), np.uint64(1), flows.by_bin[MOST_FILL, 0]
    _sort(walker, levels)
    for later in span(now + 1, last + 1):
        marks[later] = -np.inf
    fresh, visited, tail = np.uint64(0), bins + one, bins + one
    heights[bins] = heights[tail] = np.inf
    left, right, left_first, right_first, period = car, car, 0, 0, now + 1
    while period <= last:
        take_fresh = heights[fresh] <= heights[visited]
        head = fresh if take_fresh else visited
        fresh, visited = fresh + np.uint64(take_fresh), visited + np.uint64(not take_fresh)
        lowest, i = queue[head], int(np.int64(queue[head]))
        marks[np.uint64(period)] = heights[head]
        heights[tail], queue[tail] = heights[head] + fill, lowest
        tail += one
        visits[lowest] += 1
        if left <= i <= right:
            left_first += visits[lowest] > _passes(i, car, left, right)
            right_first += visits[lowest] > _passes(-i, -car, -right, -left)
        else:
            left, right = min(left, i), max(right, i)
            left_first, right_first = _walks(visits, car, left, right)
        period = now + min(left_first, right_first)
    height = -np.inf
    for later in span(now + 1, last + 1):
        height = greater(height, marks[later])
        marks[later] = height - (flows.totals[MOST_DRAWN, later] - flows.totals[MOST_DRAWN, now])


@helper
def _sort(walker: Walker, levels: Floats) -> None:
    """Start the queue with the bins, lowest first, by counting the levels below each. Clears the visits."""
    bins, heights, ties = len(levels), walker.heights, walker.visits
    copy, ranks = bins, 2 * bins + LANES
    for i in span(0, bins):
        heights[np.uint64(copy) + i], ties[i] = levels[i], 0
    for first in range(0, bins, LANES):
        own, below = load(heights, copy + first), doubles(0.0)
        for other in range(bins):
            below = if_below(doubles(levels[other]), own, below + doubles(1.0), below)
        store(heights, ranks + first, below)
    for i in span(0, bins):
        rank = np.uint64(np.int64(heights[np.uint64(ranks) + i]))
        place = rank + np.uint64(ties[rank])
        ties[rank] += 1
        heights[place], walker.queue[place] = levels[i], i
    for i in span(0, bins):
        ties[i] = 0


@routine
def _mark_uneven(
    flows: Flows, walker: Walker, levels: Floats, car: int, now: int, last: int, floor: float
) -> None:
    """Raise each period's mark until no walk can beat it. Levels that are not fed stop at `floor`."""
    rows, width = walker.rows, walker.rows.shape[1]
    for i in range(len(levels)):
        rows[UNDRAWN, i], rows[FITTING, i] = levels[i] + flows.drawn[now, i], 0.0
    for period in range(now + 1, last + 1):
        for at in range(0, width, LANES):
            unfed = load(rows, UNDRAWN * width + at) - load(flows.drawn, period * width + at)
            store(rows, UNFED * width + at, most(unfed, doubles(floor)))
        # Visits that fitted the last period may not all be needed now, so the first try may give some up.
        first_try = True
        while True:
            mark, left, right = _want_more(flows, rows, float(car), first_try)
            if _shortest_walk(flows, rows, float(car), left, right) > period - now:
                break
            for at in range(0, width, LANES):
                store(rows, FITTING * width + at, load(rows, WANTED * width + at))
            first_try = False
        walker.marks[period] = mark


@helper
def _want_more(flows: Flows, rows: Floats, car: float, may_give_up: bool) -> tuple[float, float, float]:
    """The lowest level that the fitting visits give, and the end bins of the visits that would beat it."""
    width, zero, one, lowest = rows.shape[1], doubles(0.0), doubles(1.0), doubles(np.inf)
    for at in range(0, width, LANES):
        rise = load(rows, FITTING * width + at) * load(flows.by_bin, MOST_FILL * width + at)
        store(rows, WANTED * width + at, load(rows, UNFED * width + at) + rise)
        lowest = least(lowest, load(rows, WANTED * width + at))
    mark = lowest_lane(lowest)
    left = right = doubles(car)
    for at in range(0, width, LANES):
        fitting, height = load(rows, FITTING * width + at), load(rows, WANTED * width + at)
        short = (doubles(mark) - load(rows, UNFED * width + at)) * load(flows.by_bin, PER_FILL * width + at)
        wanted = most(rounded_down(short + doubles(1 + TINY)), zero if may_give_up else fitting)
        wanted = if_below(doubles(mark), height, wanted, fitting + one)  # whatever the rounding
        store(rows, WANTED * width + at, wanted)
        place = if_below(zero, wanted, load(flows.by_bin, PLACE * width + at), doubles(car))
        left, right = least(left, place), most(right, place)
    return mark, lowest_lane(left), -lowest_lane(zero - right)


@helper
def _shortest_walk(flows: Flows, rows: Floats, car: float, left: float, right: float) -> float:
    """As the lesser of `_walks`, for the wanted visits."""
    width, left_first, right_first = rows.shape[1], doubles(0.0), doubles(0.0)
    for at in range(0, width, LANES):
        place, wanted = load(flows.by_bin, PLACE * width + at), load(rows, WANTED * width + at)
        back_right = _within(place, left + 1, right if right > car else -1.0)
        back_left = _within(place, left if left < car else np.inf, right - 1)
        left_first = left_first + most(wanted, _within(place, left, car - 1) + back_right)
        right_first = right_first + most(wanted, _within(place, car + 1, right) + back_left)
    return lesser(lane_sum(left_first), lane_sum(right_first))


@helper
def _within(place: Lanes, first: float, last: float) -> Lanes:
    zero = doubles(0.0)
    return if_below(place, doubles(first), zero, if_below(doubles(last), place, zero, doubles(1.0)))


@helper
def _walks(visits: Ints, car: int, left: int, right: int) -> tuple[int, int]:
    """The fewest steps that make the visits, going to the left end first, and to the right end first."""
    left_first = right_first = 0
    for i in range(left, right + 1):
        left_first += max(visits[np.uint64(i)], _passes(i, car, left, right))
        right_first += max(visits[np.uint64(i)], _passes(-i, -car, -right, -left))
    return left_first, right_first


@helper
def _passes(i: int, car: int, left: int, right: int) -> int:
    """How often bin `i` is fed by a car that drives to `left` and then, if it must, to `right`."""
    return int(i < car) + int((right > car) & (i > left))
