"""The crusher's most promising courses down one line.

A schedule and the crusher's moves suit each other, so a search changes neither unless pushed. Courses are
therefore compared by the linear relaxation of each, which unlike a short search owes nothing to chance.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from planners.pit.crusher.search import Draft, Stations, Units, other_stations
from solver.blocks import relaxation
from solver.blocks.problem import Numbers, Schedule
from solver.contract import Budget
from solver.executor import Executor

MOST_COURSES, MOST_CELLS = 200, 24_000_000
"""In all. A course has a cell for each block in each period."""
AT_ONCE = 4
LP_GAP = 5e-4

Course = tuple[int, ...]


def promising_courses(blocks: Units, plan: Draft, budget: Budget, executor: Executor) -> list[Stations]:
    """Best first, by descent from the plan's own. Work is counted in courses."""
    most = min(MOST_COURSES, MOST_CELLS // blocks.cash.size, budget.work or MOST_COURSES)
    values: dict[Course, float] = {}
    waiting: list[Course] = [tuple(plan.stations.tolist())]
    groups: Schedule | Numbers = plan.schedule
    while waiting and len(values) < most and budget.remaining_s > 0:
        batch, floor = waiting[:AT_ONCE], max(values.values(), default=-np.inf)
        valued = executor.solve_each(partial(_relaxed, blocks, groups, floor), batch, budget)
        for course, (value, own_groups) in zip(batch, valued, strict=True):
            values[course] = value
            if value > floor:
                floor, groups = value, own_groups
        best = np.array(max(values, key=values.__getitem__))
        others = dict.fromkeys(tuple(other.tolist()) for other in other_stations(blocks, best))
        waiting = [course for course in others if course not in values]
    return [np.array(course) for course in sorted(values, key=values.__getitem__, reverse=True)]


def _relaxed(
    blocks: Units, groups: Schedule | Numbers, floor: float, course: Course, budget: Budget
) -> tuple[float, Numbers]:
    """What the course could earn, or minus infinity if time runs out, and the blocks that move together."""
    stations = np.array(course)
    moving = float(blocks.move_costs()[1:] @ (np.diff(stations) > 0))
    relaxed = relaxation.relax(blocks.problem(stations), groups, replace(budget, gap=LP_GAP), floor + moving)
    value = relaxed.bound - moving
    return value if relaxed.solved or value <= floor else -np.inf, relaxed.groups()
