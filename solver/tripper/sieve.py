"""What turns a pass of the beam into a proof: bounds, dominance, and an account of all that is dropped."""

from typing import NamedTuple

import numpy as np

from solver.jit import helper, kernel
from solver.tripper import reach
from solver.tripper.beam import SIZE, Beam, last_to_fit, thin
from solver.tripper.diagram import Rows, Singles
from solver.tripper.dominance import Rivals, drop_dominated
from solver.tripper.graph import MOVES
from solver.tripper.lanes import greater, lesser, span
from solver.tripper.problem import Floats, Ints
from solver.tripper.reach import HIGHEST, MOST_DRAWN, Flows, Walker

FEWEST_RIVALS = 12
"""Dominance does not repay its tables in a smaller group of states."""


class Lookup(NamedTuple):
    """The relaxation's bound, as a pass reads it. With no columns, there is none."""

    after: Rows
    to_come: Singles
    columns: int
    rows: Rows
    """This layer and the last, in turn, by states by bins: where each bin stands in the diagram."""


NO_LOOKUP = Lookup(np.empty((0, 2), np.int32), np.empty(0, np.float32), 0, np.empty((2, 0, 0), np.int32))


class Terms(NamedTuple):
    """What the sieve must know of the objective."""

    maxmin: bool
    dominance: bool
    low_mark: float
    """Levels from here to `high_mark` cost nothing. Under max-min, the lowest level stands in for this."""
    high_mark: float
    high_steps: int
    """High levels cost something in this many steps."""


class Aim(NamedTuple):
    width: int
    cutoff: float
    """A state is of no interest unless it could end at less than this cost."""
    fairness: float
    """As in `beam.Rules`."""
    proof_only: bool
    """End the pass as soon as a layer does not fit."""


class Desk(NamedTuple):
    """One thread's memory."""

    group: Ints
    walker: Walker
    rivals: Rivals


class Sieve(NamedTuple):
    terms: Terms
    aim: Aim
    flows: Flows
    lookup: Lookup
    car: Ints
    """The bin of each node of the car graph."""
    promise: Floats
    """For each state, the least that a route through it can cost."""
    ledger: Floats
    desk: Desk
    sifted: bool
    """The caller has already run `sift` on this layer, from threads of its own."""


DROPPED, OPEN = range(2)
"""The places in `Sieve.ledger`: the best promise of any state dropped for lack of room, and of any kept."""


@thin.register(Sieve)
def _thin(sieve: Sieve, beam: Beam, step: int) -> None:
    if not sieve.sifted:
        first, last = len(sieve.car), 0
        for state in range(beam.tally[SIZE]):
            first, last = min(first, beam.node[step & 1, state]), max(last, beam.node[step & 1, state])
        for node in range(first, last + 1):
            sift(sieve, beam, step, node)
    _cut(sieve.aim, sieve.promise, sieve.ledger, beam, step & 1)


@kernel
def sift(sieve: Sieve, beam: Beam, step: int, node: int) -> None:
    """Rule out the hopeless and the dominated, among the states on one node."""
    (group, walker, rivals), terms, flows, cutoff = sieve.desk, sieve.terms, sieve.flows, sieve.aim.cutoff
    levels, cost, car = beam.levels[step & 1], beam.cost[step & 1], sieve.car[node]
    size = hopeful = 0
    for state in range(beam.tally[SIZE]):
        group[np.uint64(size)] = state
        size += beam.node[step & 1, state] == node
    comparing, spilling = terms.dominance and size >= FEWEST_RIVALS, terms.high_steps == len(beam.trail)
    if comparing:
        for period in span(step + 2, len(rivals.low_marks)):
            rivals.low_marks[period] = terms.low_mark
    for state in group[:size]:
        to_come = -np.inf if terms.maxmin else 0.0
        if sieve.lookup.columns:
            to_come = greater(to_come, _look_up(sieve.lookup, beam.trail, step, state, car))
        if terms.maxmin and cost[state] + to_come < cutoff:
            to_come = greater(
                to_come, -reach.value_to_come(flows, walker, levels[state], car, step + 1, spilling)
            )
        if cost[state] + to_come >= cutoff:
            cost[state] = np.inf
            continue
        sieve.promise[state], group[hopeful] = cost[state] + to_come, state
        hopeful += 1
        if comparing and terms.maxmin:
            _raise_low_marks(flows, walker, rivals, levels[state], step + 1)
    if comparing and hopeful >= FEWEST_RIVALS:
        high = terms.high_mark, terms.high_steps
        drop_dominated(flows, rivals, levels, cost, group[:hopeful], car, step + 1, high)


@helper
def _look_up(lookup: Lookup, trail: Rows, step: int, state: int, car: int) -> float:
    """Move the state's bins along the diagram, and sum the least that each has still to pay."""
    now, parent = step & 1, trail[step - 1, state] // len(MOVES) if step else 0
    cost = 0.0
    for i in range(lookup.rows.shape[2]):
        row = lookup.after[np.uint32(lookup.rows[1 - now, parent, i]), int(i == car)]
        lookup.rows[now, state, i] = row
        cost += lookup.to_come[np.uint64(row * lookup.columns + car)]
    return cost


@helper
def _raise_low_marks(flows: Flows, walker: Walker, rivals: Rivals, levels: Floats, now: int) -> None:
    """Keep the marks above any lowest level that the state just bounded could have."""
    lowest = np.inf
    for i in range(len(levels)):
        lowest = lesser(lowest, levels[i])
    reserve = lowest - flows.level_min + flows.totals[MOST_DRAWN, now]
    for period in span(now + 1, len(rivals.low_marks)):
        # The walker's marks ignore the floor, so add back the most that a bin could have starved.
        mark = walker.marks[period] + greater(flows.totals[MOST_DRAWN, period] - reserve, 0.0)
        rivals.low_marks[period] = greater(
            rivals.low_marks[period], lesser(mark, flows.totals[HIGHEST, period])
        )


@helper
def _cut(aim: Aim, promise: Floats, ledger: Floats, beam: Beam, now: int) -> None:
    """Keep the most promising states that fit."""
    cost, rank, size = beam.cost[now], beam.child_rank, beam.tally[SIZE]
    alive, best = 0, np.inf
    for state in range(size):
        if cost[state] < np.inf:
            alive, best = alive + 1, lesser(best, promise[state])
    ledger[OPEN] = best
    if alive <= aim.width:
        return
    if aim.proof_only:
        beam.tally[SIZE], ledger[DROPPED] = 0, best
        return
    for state in range(size):
        rank[state] = promise[state] if cost[state] < np.inf else np.inf
    limit = last_to_fit(beam, beam.node[now], size, -1, aim.fairness, aim.width)
    ties = aim.width
    for state in range(size):
        ties -= rank[state] < limit
    for state in range(size):
        if cost[state] < np.inf and rank[state] >= limit:
            if rank[state] == limit and ties > 0:
                ties -= 1
            else:
                cost[state], ledger[DROPPED] = np.inf, lesser(ledger[DROPPED], promise[state])
