"""A bound on the cost to come, for any objective, from letting each bin choose the car's route for itself.

One bin alone is a small dynamic programme over its level and the car's place. Left at that, every bin would
have the car to itself. So each pays tolls for the car's moves, which sum over the bins to what the move
really costs, and a share of the reward for the lowest level. Any true route then costs the bins together no
more than it really does, and the sum of their least costs is a bound. Sweeps set the prices so that the bins
come to want the same route, which lifts that sum: dual decomposition, by smoothed block-coordinate ascent.
"""

import math
from functools import partial

import numpy as np

from solver.contract import Budget
from solver.pair import Pair
from solver.tripper import diagram
from solver.tripper.diagram import BinCosts, Diagram
from solver.tripper.lanes import LANES, padded
from solver.tripper.problem import TripperProblem
from solver.tripper.sieve import Lookup
from solver.tripper.sweeps import LEFT, NEVER, RIGHT, STAY, Pad, Sweep, Tables, sweep

MEMORY_BYTES = 300e6
SOFTNESS = 12.0, 1.0
"""At the first sweep of a round and at its last, in parts of the gap for each bin and step."""
SHARES_EVERY = 3
"""Setting the shares less often than the tolls loses little, and takes a third less time."""
SHARED_FROM = 8_000
"""Vectors in a table. A smaller one is swept before a second thread could wake."""


def outline(problem: TripperProblem, costs: BinCosts) -> Diagram | None:
    """The diagram for a relaxation, or None if the problem is too large for one."""
    return diagram.build(problem, costs, int(MEMORY_BYTES / (8 * padded(problem.bins) + 40)))


class Relaxation:
    def __init__(self, problem: TripperProblem, rows: Diagram, move_cost: float) -> None:
        bins, steps, columns = problem.bins, problem.periods - 1, padded(problem.bins)
        self._problem, self._diagram = problem, rows
        starts, marks = rows.first[::bins], np.diff(rows.first_mark)
        self._size = int(starts[-1]) * columns // LANES
        self._middle = min(int(np.searchsorted(starts, starts[-2] / 2)), steps - 1)
        rewards = np.split(rows.reward, rows.first_mark[1:])[:-1]
        shares = np.concatenate([reward for reward in rewards for _ in range(bins)])
        self._tables = Tables(
            bins=bins,
            steps=steps,
            columns=columns,
            move_cost=float(move_cost) * (1 - 1e-7),
            so_far=_aligned((starts[-1] + 1) * columns),
            to_come=_aligned((starts[-1] + 1) * columns),
            tolls=_even_tolls(problem, columns, move_cost),
            shares=_aligned(len(shares) * columns),
        )
        self._tables.shares.reshape(-1, columns)[:] = (-(shares + np.abs(shares) * 1e-6) / bins)[:, None]
        at_start = self._tables.so_far.reshape(-1, columns)[1 : bins + 1]
        at_start[:] = np.where(np.arange(columns) == problem.start, 0, NEVER)
        self._pads = [
            Pad(
                landing=_aligned((np.diff(starts).max() + 2) * columns),
                best=_aligned(bins * max(3 * columns, marks.max() * LANES)),
                sums=_aligned(marks.max() * LANES),
            )
            for _ in range(2)
        ]

    def tighten(self, sweeps: int, gap: float, cutoff: float, budget: Budget, pair: Pair) -> float:
        """Set better prices, and return the bound on the whole cost. It holds for routes below `cutoff`."""
        tables, pair = self._tables, pair if self._size >= SHARED_FROM else Pair(shared=False)
        softnesses = gap / (tables.bins * tables.steps) * np.geomspace(*SOFTNESS, sweeps)
        how = Sweep(True, float(softnesses[0]), False, False, cutoff)
        pair.run(
            self._task(0, how, 0, tables.steps), self._task(1, how._replace(forward=False), 0, tables.steps)
        )
        for count, softness in enumerate([*softnesses.tolist(), 0.0]):
            if budget.remaining_s == 0:
                return -math.inf
            set_shares = count == 0 or (sweeps - count) % SHARES_EVERY == 0
            self._sweep_halves(Sweep(True, softness, True, set_shares, cutoff), pair)
        self._task(0, Sweep(False, 0.0, True, False, cutoff), 0, tables.steps)()
        at_start = tables.to_come.reshape(-1, tables.columns)[1 : tables.bins + 1, self._problem.start]
        return float(at_start.sum(dtype=np.float64))

    def reprice(self, costs: BinCosts) -> None:
        """Take costs that are nowhere lower. The rows do not depend on them, and the prices stay valid."""
        self._diagram = outline(self._problem, costs) or self._diagram

    def lookup(self, states: int) -> Lookup:
        tables = self._tables
        rows = np.empty((2, states, tables.bins), np.int32)
        rows[1, 0] = self._diagram.first[: tables.bins]
        return Lookup(self._diagram.after, tables.to_come, tables.columns, rows)

    def _sweep_halves(self, forward: Sweep, pair: Pair) -> None:
        """From both ends to the middle and back, so that two threads never need the same period."""
        backward, middle, steps = forward._replace(forward=False), self._middle, self._tables.steps
        pair.run(self._task(0, forward, 0, middle), self._task(1, backward, middle + 1, steps))
        self._task(0, forward, middle, middle + 1)()
        pair.run(self._task(0, backward, 0, middle + 1), self._task(1, forward, middle + 1, steps))

    def _task(self, thread: int, how: Sweep, first: int, end: int) -> partial[None]:
        return partial(sweep, self._diagram, self._tables, self._pads[thread], how, first, end)


def _even_tolls(problem: TripperProblem, columns: int, move_cost: float) -> diagram.Singles:
    """Equal parts of each move that the car can make. A spare last step keeps reads within the array."""
    bins, steps = problem.bins, problem.periods - 1
    tolls = _aligned(3 * (steps + 1) * bins * columns)
    by_move, column, step = (
        tolls.reshape(3, steps + 1, bins, columns),
        np.arange(columns),
        np.arange(steps + 1)[:, None],
    )
    for move, way in ((STAY, 0), (LEFT, -1), (RIGHT, 1)):
        origin = column - way
        on_track = (column < bins) & (origin >= 0) & (origin < bins)
        in_time = np.abs(origin - problem.start) < (step if way else np.maximum(step, 1))
        toll = abs(way) * move_cost / bins * (1 - 1e-6)
        by_move[move] = np.where(on_track & in_time & (step < steps), toll, NEVER)[:, None, :]
    return tolls


def _aligned(size: int) -> diagram.Singles:
    """Zeros that start on a cache line, so that no load of a whole row straddles two."""
    spare = np.zeros(size + LANES, np.float32)
    skip = -spare.ctypes.data // 4 % LANES
    return spare[skip : skip + size]
