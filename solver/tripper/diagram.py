"""The levels that each bin can reach on its own, period by period, and what each step between them costs.

A row stands for an interval of levels. With round data each is one exact level. Otherwise close levels share
a row, which is charged as the best of them, so that costs are never overstated.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.jit import helper, kernel
from solver.tripper.problem import Floats, Ints, TripperProblem

Singles = NDArray[np.float32]
Rows = NDArray[np.int32]

CELLS = (512, 128, 64, 32)
"""Levels share a row if they fall in the same one of so many cells. The finest that fits is used."""
MEAN_ROWS = 110
"""For one bin in one period. More rows than this cost more time than they save."""
MARKS = 128
"""The most values that the lowest level is told apart at, in one period."""


class BinCosts(NamedTuple):
    """An objective, or a lower bound on it, as costs of single bins less a reward for the lowest level."""

    knees: Floats
    slopes: Floats
    starve: Floats
    """Steps by bins: the cost of a point clamped away below."""
    spill: Floats
    lowest_counts: Floats
    """For each period, the most that the lowest level can be. Empty, if it earns nothing."""


class Diagram(NamedTuple):
    first: Ints
    """The first row of each bin in each period, at period x bins + bin. Row 0 is a spare."""
    after: Rows
    """Rows by 2: the row that follows if the bin is not fed, and if it is."""
    cost: Singles
    """Rows by 2, likewise."""
    mark: Rows
    """For each row, the highest mark that its level reaches, counted within its period."""
    first_mark: Ints
    reward: Singles
    """For each mark of each period, what a lowest level there earns."""


def build(problem: TripperProblem, costs: BinCosts, most_rows: int) -> Diagram | None:
    """None, if even the coarsest diagram has more than `most_rows`, with a row for each bin at each mark."""
    periods, bins = problem.periods, problem.bins
    room = min(most_rows, MEAN_ROWS * periods * bins) + bins + 1
    if room < periods * bins * CELLS[-1] // 2:
        return None
    diagram = Diagram(
        first=np.empty(periods * bins + 1, np.int64),
        after=np.empty((room, 2), np.int32),
        cost=np.empty((room, 2), np.float32),
        mark=np.zeros(room, np.int32),
        first_mark=np.zeros(periods + 1, np.int64),
        reward=np.zeros(periods * (MARKS + 1), np.float32),
    )
    spans, limits = np.empty((room, 2)), (float(problem.level_min), float(problem.level_max))
    spans[1 : bins + 1] = problem.levels[:, None]
    for cells in CELLS:
        scratch = np.zeros(cells + 2, np.int64), np.zeros(bins), np.empty(MARKS + 1)
        fits = _fill(diagram, spans, costs, problem.fill, problem.draw, problem.start, limits, *scratch)
        if fits and diagram.first[-1] + diagram.first_mark[-1] * bins // 2 <= most_rows:
            return diagram
    return None


@kernel
def _fill(
    diagram: Diagram,
    spans: Floats,
    costs: BinCosts,
    fill: Floats,
    draw: Floats,
    start: int,
    limits: tuple[float, float],
    row_in_cell: Ints,
    drawn: Floats,
    tops: Floats,
) -> bool:
    (steps, bins), (floor, ceiling) = fill.shape, limits
    cell_size = (ceiling - floor) / (len(row_in_cell) - 2)
    for i in range(bins + 1):
        diagram.first[i] = i + 1
    rows, diagram.first_mark[1] = bins + 1, 1
    for step in range(steps):
        for i in range(bins):
            # The cells sink with the draw, so that rows which are not fed stay apart.
            drawn[i] += draw[step, i] / cell_size
            drawn[i] -= np.floor(drawn[i])
            block, fresh = step * bins + i, rows
            for row in range(diagram.first[block], diagram.first[block + 1]):
                if rows + 2 > len(spans):
                    return False
                for fed in range(2):
                    change = fill[step, i] * fed * (abs(i - start) <= step) - draw[step, i]
                    low, high = spans[row, 0] + change, spans[row, 1] + change
                    cost = costs.starve[step, i] * max(floor - high, 0.0)
                    cost += costs.spill[step, i] * max(low - ceiling, 0.0)
                    low, high = min(max(low, floor), ceiling), min(max(high, floor), ceiling)
                    cell = int(((low + high) / 2 - floor) / cell_size + drawn[i])
                    if row_in_cell[cell] < fresh:
                        row_in_cell[cell], spans[rows, 0], spans[rows, 1] = rows, low, high
                        rows += 1
                    after = diagram.after[row, fed] = row_in_cell[cell]
                    spans[after, 0], spans[after, 1] = min(spans[after, 0], low), max(spans[after, 1], high)
                    # Shaved, so that single precision cannot round it up.
                    diagram.cost[row, fed] = (cost + _hinges(costs, i, low, high)) * (1 - 1e-7)
            diagram.first[block + bins + 1] = rows
        _set_marks(diagram, spans, costs, step + 1, bins, floor, tops)
    return True


@helper
def _hinges(costs: BinCosts, i: int, low: float, high: float) -> float:
    cost = 0.0
    for hinge in range(len(costs.knees)):
        slope, knee = costs.slopes[hinge, i], costs.knees[hinge, i]
        cost += max(min(slope * (low - knee), slope * (high - knee)), 0.0)
    return cost


@helper
def _set_marks(
    diagram: Diagram, spans: Floats, costs: BinCosts, period: int, bins: int, floor: float, tops: Floats
) -> None:
    """Group a period's rows by what they would earn as the lowest bin."""
    first_mark = diagram.first_mark[period]
    if len(costs.lowest_counts) == 0:
        diagram.first_mark[period + 1] = first_mark + 1
        return
    first, end = diagram.first[period * bins], diagram.first[(period + 1) * bins]
    most, marks = costs.lowest_counts[period], 0
    scale = MARKS / max(most - floor, 1e-9)
    for cell in range(MARKS + 1):
        tops[cell] = -np.inf
    for row in range(first, end):
        level = min(spans[row, 1], most)
        cell = diagram.mark[row] = int((level - floor) * scale)
        tops[cell] = max(tops[cell], level)
    for cell in range(MARKS + 1):
        if tops[cell] > -np.inf:
            diagram.reward[first_mark + marks] = tops[cell] + abs(tops[cell]) * 1e-7
            tops[cell] = marks
            marks += 1
    for row in range(first, end):
        diagram.mark[row] = int(tops[diagram.mark[row]])
    diagram.first_mark[period + 1] = first_mark + marks
