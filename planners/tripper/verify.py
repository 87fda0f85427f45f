"""Judge a schedule from its case alone, in plain Python. Shares no code with the solver."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from planners.base import Verdict
from planners.tripper.case import Case

Schedule = Sequence[tuple[int, int]]
"""Pairs of a period and a bin, both from 1, in any order."""


class History(NamedTuple):
    """Each is periods by bins. What is clamped away counts in the period that the step leads to."""

    levels: list[list[float]]
    starved: list[list[float]]
    spilled: list[list[float]]


def read_schedule(path: Path) -> Schedule:
    from formats.table import read_table  # loads polars, which planning can do without

    table = read_table(path, ("period", "bin"))
    periods, bins = (table.numbers(column, whole=True) for column in ("period", "bin"))
    table.check()
    return [(int(period), int(under)) for period, under in zip(periods, bins, strict=True)]


def judge(case: Case, schedule: Schedule) -> Verdict:
    if broken := list(_broken_rules(case, schedule)):
        return Verdict(broken)
    return Verdict([], objective(case, [under for _, under in sorted(schedule)]))


def _broken_rules(case: Case, schedule: Schedule) -> Iterator[str]:
    rows, horizon = Counter(period for period, _ in schedule), range(1, case.periods + 1)
    for periods in _runs([period for period in horizon if period not in rows]):
        yield f"{periods}: no row; every period needs one"
    for periods in _runs(sorted(period for period in rows if period not in horizon)):
        yield f"{periods}: outside the case's periods, 1 to {case.periods}"
    for period in horizon:
        if rows[period] > 1:
            yield f"period {period}: {rows[period]} rows; the car is over one bin at a time"
    places = {period: under for period, under in sorted(schedule) if rows[period] == 1 and period in horizon}
    for period, under in places.items():
        if not 1 <= under <= case.bins:
            yield f"period {period}: bin {under} is off the silo, which has bins 1 to {case.bins}"
        if period == 1 and under != case.start:
            yield f"period 1: the car starts on bin {case.start}, not bin {under}"
        if abs(under - (before := places.get(period - 1, under))) > 1:
            yield f"period {period}: the car jumps from bin {before} to bin {under}, more than one bin"


def _runs(periods: list[int]) -> Iterator[str]:
    for _, run in groupby(enumerate(periods), lambda pair: pair[1] - pair[0]):
        first, *others = (period for _, period in run)
        yield f"periods {first} to {others[-1]}" if others else f"period {first}"


def history(case: Case, route: Sequence[int]) -> History:
    past = History([list(case.levels)], [[0.0] * case.bins], [[0.0] * case.bins])
    for step, fed in enumerate(route[:-1]):
        free = [
            level + _at(case.coefficient, i) * (_at(case.feed, step) * (i + 1 == fed) - _draw(case, step, i))
            for i, level in enumerate(past.levels[-1])
        ]
        past.levels.append([min(max(level, case.level_min), case.level_max) for level in free])
        past.starved.append([max(case.level_min - level, 0.0) for level in free])
        past.spilled.append([max(level - case.level_max, 0.0) for level in free])
    return past


def objective(case: Case, route: Sequence[int]) -> float:
    levels, starved, spilled = history(case, route)
    if case.objective == "maxmin":
        total = slack = 0.0
        for now, under, over in zip(levels, starved, spilled, strict=True):
            slack += sum(under) + sum(over)
            total += min(now) - slack
        return total
    later = [level for now in levels[1:] for level in now]
    all_starved, all_spilled = sum(map(sum, starved)), sum(map(sum, spilled))
    moving = case.move_cost * len(moves(route))
    if case.objective == "band":
        low, high = case.band_or_default
        return (
            sum(max(low - level, level - high, 0.0) for level in later) + all_starved + all_spilled + moving
        )
    costs = case.plant
    return (
        _hinge_cost(case, later)
        + costs.starve_cost * all_starved
        + costs.spill_cost * all_spilled
        + moving
        + costs.reversal_cost * sum(a != b for a, b in pairwise(moves(route)))
        + costs.terminal_weight * _hinge_cost(case, _on_arrival(case, levels[-1], route[-1]))
    )


def moves(route: Sequence[int]) -> list[int]:
    return [there - here for here, there in pairwise(route) if there != here]


def _on_arrival(case: Case, levels: list[float], car: int) -> list[float]:
    """Each level when the car has driven straight to it, at the draws of the last step."""
    if case.periods == 1:
        return levels
    return [
        level - abs(i + 1 - car) * _at(case.coefficient, i) * _draw(case, case.periods - 2, i)
        for i, level in enumerate(levels)
    ]


def _hinge_cost(case: Case, levels: list[float]) -> float:
    return sum(max(slope * (level - knee), 0.0) for knee, slope in case.hinges for level in levels)


def _draw(case: Case, step: int, i: int) -> float:
    return _at(case.draw[step if len(case.draw) > 1 else 0], i)


def _at(values: Sequence[float], place: int) -> float:
    return values[place if len(values) > 1 else 0]
