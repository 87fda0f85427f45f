"""The kernel that tightens the relaxation, by passing messages along the periods. See `relaxation`.

A table has a row for each row of the diagram, with a column for each place of the car. Sums are rounded down,
so that single precision never overstates a cost.
"""

from typing import NamedTuple

from solver.jit import helper, kernel, routine
from solver.tripper.diagram import Diagram, Singles
from solver.tripper.lanes import LANES, Lanes, if_below, if_lane, least, load, most, singles, store

NEVER = 1e30
"""The cost of what cannot be, or cannot beat the best route. Infinity would not survive a subtraction."""
ROUNDING = 2.0**-23
STAY, LEFT, RIGHT = range(3)


class Tables(NamedTuple):
    bins: int
    steps: int
    columns: int
    """The bins, rounded up to whole lanes."""
    move_cost: float
    so_far: Singles
    """The least that a bin has paid on reaching a row, with its share of that period's reward."""
    to_come: Singles
    """The least that it pays after that."""
    tolls: Singles
    """Moves by steps by bins by columns: what a bin pays for the car's arrival there by that move."""
    shares: Singles
    """Periods by bins by marks by columns: what a bin pays towards the reward for the lowest level."""


class Sweep(NamedTuple):
    forward: bool
    softness: float
    """Costs closer than this both count towards their minimum. Without that, ties stall the messages."""
    set_tolls: bool
    set_shares: bool
    cutoff: float
    """Whatever costs this much is of no more interest."""


class Pad(NamedTuple):
    """One thread's memory."""

    landing: Singles
    """For a period's rows: the least cost of the step and all after it, by where the car arrives."""
    best: Singles
    """The least that each bin's whole route costs, given a move or a mark."""
    sums: Singles


@kernel
def sweep(diagram: Diagram, tables: Tables, pad: Pad, how: Sweep, first: int, end: int) -> None:
    """Bring one of the tables up to date over a range of steps, setting prices on the way."""
    for count in range(end - first):
        step = first + count if how.forward else end - 1 - count
        if how.set_tolls or not how.forward:
            _weigh_moves(diagram, tables, pad, how, step)
        if how.set_tolls:
            _set_tolls(tables, pad, how, step)
        if how.forward:
            _push(diagram, tables, how, step)
            if how.set_shares:
                _set_shares(diagram, tables, pad, how, step + 1)
            _pay_shares(diagram, tables, step + 1)
        else:
            _pull(diagram, tables, pad, how, step)


@routine
def _weigh_moves(diagram: Diagram, tables: Tables, pad: Pad, how: Sweep, step: int) -> None:
    bins, columns = tables.bins, tables.columns
    spare = diagram.first[step * bins] - 1
    for i in range(bins):
        shares = _first_share(diagram, tables, step + 1, i)
        for column in range(0, columns, LANES):
            stay = left = right = singles(NEVER)
            for row in range(diagram.first[step * bins + i], diagram.first[step * bins + i + 1]):
                landing = _land(diagram, tables, row, 0, shares, column)
                if column <= i < column + LANES:
                    landing = if_lane(i - column, _land(diagram, tables, row, 1, shares, column), landing)
                store(pad.landing, (row - spare) * columns + column, landing)
                at = row * columns + column
                stay = _soft(stay, load(tables.so_far, at) + landing, how.softness)
                left = _soft(left, load(tables.so_far, at + 1) + landing, how.softness)
                right = _soft(right, load(tables.so_far, at - 1) + landing, how.softness)
            store(pad.best, (STAY * bins + i) * columns + column, stay)
            store(pad.best, (LEFT * bins + i) * columns + column, left)
            store(pad.best, (RIGHT * bins + i) * columns + column, right)


@helper
def _land(diagram: Diagram, tables: Tables, row: int, fed: int, shares: int, column: int) -> Lanes:
    after = diagram.after[row, fed]
    share = load(tables.shares, shares + diagram.mark[after] * tables.columns + column)
    cost = _add(share, singles(diagram.cost[row, fed]))
    return _add(load(tables.to_come, after * tables.columns + column), cost)


@routine
def _set_tolls(tables: Tables, pad: Pad, how: Sweep, step: int) -> None:
    """Make each move look alike to every bin."""
    bins, columns = tables.bins, tables.columns
    for move in range(3):
        for column in range(0, columns, LANES):
            best, tolls = move * bins * columns + column, _first_toll(tables, move, step, 0) + column
            closed = singles(NEVER / 2)
            cost = if_below(
                load(tables.tolls, tolls), closed, singles(tables.move_cost * (move != STAY)), singles(NEVER)
            )
            mean = _mean(pad.best, best, columns, bins, cost, how.cutoff)
            for i in range(bins):
                toll = if_below(mean, closed, mean - load(pad.best, best + i * columns), mean)
                store(tables.tolls, tolls + i * columns, toll)


@routine
def _set_shares(diagram: Diagram, tables: Tables, pad: Pad, how: Sweep, period: int) -> None:
    """Make each mark for the lowest level look alike to every bin. A bin may claim any that it reaches."""
    bins, columns, first_mark = tables.bins, tables.columns, diagram.first_mark[period]
    marks = diagram.first_mark[period + 1] - first_mark
    for column in range(0, columns, LANES):
        for i in range(bins):
            best = i * marks * LANES
            for mark in range(marks):
                store(pad.best, best + mark * LANES, singles(NEVER))
            for row in range(diagram.first[period * bins + i], diagram.first[period * bins + i + 1]):
                at, to = row * columns + column, best + diagram.mark[row] * LANES
                whole = load(tables.so_far, at) + load(tables.to_come, at)
                store(pad.best, to, _soft(load(pad.best, to), whole, how.softness))
            running = singles(NEVER)
            for mark in range(marks - 1, -1, -1):
                running = _soft(running, load(pad.best, best + mark * LANES), how.softness)
                store(pad.best, best + mark * LANES, running)
        for mark in range(marks):
            cost = singles(-diagram.reward[first_mark + mark])
            store(
                pad.sums, mark * LANES, _mean(pad.best, mark * LANES, marks * LANES, bins, cost, how.cutoff)
            )
        for i in range(bins):
            shares, running = _first_share(diagram, tables, period, i) + column, singles(NEVER)
            for mark in range(marks):
                mean = load(pad.sums, mark * LANES)
                share = mean - load(pad.best, (i * marks + mark) * LANES)
                running = least(running, if_below(mean, singles(NEVER / 2), share, mean))
                store(tables.shares, shares + mark * columns, running)


@helper
def _mean(best: Singles, first: int, stride: int, bins: int, cost: Lanes, cutoff: float) -> Lanes:
    """Each bin's equal part of `cost` and all their least costs, with room left for rounding."""
    total, size = cost, abs(cost)
    for i in range(bins):
        part = load(best, first + i * stride)
        total, size = total + part, size + abs(part)
    total = total - size * singles((bins + 4) * ROUNDING)
    return if_below(
        total,
        singles(min(cutoff + abs(cutoff) * ROUNDING, NEVER / 4)),
        total * singles(1 / bins),
        singles(NEVER),
    )


@routine
def _push(diagram: Diagram, tables: Tables, how: Sweep, step: int) -> None:
    bins, columns, so_far, never = tables.bins, tables.columns, tables.so_far, singles(NEVER)
    for i in range(bins):
        block = step * bins + i
        for at in range(
            diagram.first[block + bins] * columns, diagram.first[block + bins + 1] * columns, LANES
        ):
            store(so_far, at, never)
        for column in range(0, columns, LANES):
            stay = load(tables.tolls, _first_toll(tables, STAY, step, i) + column)
            left = load(tables.tolls, _first_toll(tables, LEFT, step, i) + column)
            right = load(tables.tolls, _first_toll(tables, RIGHT, step, i) + column)
            for row in range(diagram.first[block], diagram.first[block + 1]):
                at = row * columns + column
                paid = _soft(load(so_far, at + 1) + left, load(so_far, at - 1) + right, how.softness)
                paid = _down(_soft(paid, load(so_far, at) + stay, how.softness))
                to = diagram.after[row, 0] * columns + column
                unfed = if_lane(i - column, never, _add(paid, singles(diagram.cost[row, 0])))
                store(so_far, to, _soft(load(so_far, to), unfed, how.softness))
                if column <= i < column + LANES:
                    to = diagram.after[row, 1] * columns + column
                    fed = if_lane(i - column, _add(paid, singles(diagram.cost[row, 1])), never)
                    store(so_far, to, _soft(load(so_far, to), fed, how.softness))


@routine
def _pay_shares(diagram: Diagram, tables: Tables, period: int) -> None:
    bins, columns = tables.bins, tables.columns
    for i in range(bins):
        shares = _first_share(diagram, tables, period, i)
        for column in range(0, columns, LANES):
            for row in range(diagram.first[period * bins + i], diagram.first[period * bins + i + 1]):
                at, share = row * columns + column, shares + diagram.mark[row] * columns + column
                store(tables.so_far, at, _add(load(tables.so_far, at), load(tables.shares, share)))


@routine
def _pull(diagram: Diagram, tables: Tables, pad: Pad, how: Sweep, step: int) -> None:
    bins, columns, landing = tables.bins, tables.columns, pad.landing
    spare = diagram.first[step * bins] - 1
    for i in range(bins):
        for column in range(0, columns, LANES):
            # A read that runs off a row's end meets the toll of a move off the track, which is NEVER.
            stay = load(tables.tolls, _first_toll(tables, STAY, step, i) + column)
            left = load(tables.tolls, _first_toll(tables, LEFT, step, i) + column - 1)
            right = load(tables.tolls, _first_toll(tables, RIGHT, step, i) + column + 1)
            for row in range(diagram.first[step * bins + i], diagram.first[step * bins + i + 1]):
                at = (row - spare) * columns + column
                cost = _soft(load(landing, at - 1) + left, load(landing, at + 1) + right, how.softness)
                cost = _down(_soft(cost, load(landing, at) + stay, how.softness))
                store(tables.to_come, row * columns + column, least(cost, singles(NEVER)))


@helper
def _first_toll(tables: Tables, move: int, step: int, i: int) -> int:
    return ((move * (tables.steps + 1) + step) * tables.bins + i) * tables.columns


@helper
def _first_share(diagram: Diagram, tables: Tables, period: int, i: int) -> int:
    first, end = diagram.first_mark[period], diagram.first_mark[period + 1]
    return int((first * tables.bins + (end - first) * i) * tables.columns)


@helper
def _soft(a: Lanes, b: Lanes, softness: float) -> Lanes:
    """The lesser, and a little less where the two are close: -log(exp(-a) + exp(-b)), as a parabola."""
    low = least(a, b)
    near = most(singles(softness) - abs(a - b), singles(0.0))
    return low - near * near * singles(0.25 / max(softness, 1e-9))


@helper
def _add(a: Lanes, b: Lanes) -> Lanes:
    return _down(a + b)


@helper
def _down(rounded: Lanes) -> Lanes:
    return rounded - abs(rounded) * singles(ROUNDING)
