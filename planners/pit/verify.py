"""Judge a plan from its case alone. Shares no code with the solver."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.blocks import BlockModel
from formats.blocks.grid import place_text
from formats.table import Column, read_table
from planners.base import SCHEDULE, Verdict
from planners.pit.case import CONE_BLOCKS, Case

CRUSHER = "crusher.csv"
NEVER = np.iinfo(np.int64).max
TOLERANCE = 1e-6
MOST_OF_A_KIND = 20
MOST_BYTES = 200_000_000


class Station(NamedTuple):
    period: int
    level: int
    x: float
    y: float
    angle_deg: float = math.nan
    """Of the conveyor line, if the plan says."""


class Written(NamedTuple):
    """A plan as its files give it. Periods and levels count from 1."""

    points_m: NDArray[np.float64]
    periods: NDArray[np.int64]
    crusher: list[Station]


class Account(NamedTuple):
    """One period. Money is not discounted, but for the last."""

    rock_t: float
    ore_t: float
    grade_pct: float | None
    revenue: float
    mining: float
    processing: float
    haulage: float
    shortfall: float
    relocation: float
    present_value: float

    @property
    def net(self) -> float:
        return self.revenue - self.mining - self.processing - self.haulage - self.shortfall - self.relocation


def read_plan(folder: Path, has_crusher: bool = True) -> Written:
    blocks = read_table(folder / SCHEDULE, ["x", "y", "z", "period"], MOST_BYTES)
    points = np.stack([blocks.numbers(axis) for axis in "xyz"], axis=1)
    periods = blocks.numbers("period", whole=True)
    blocks.check()
    return Written(points, periods.astype(np.int64), _read_stations(folder) if has_crusher else [])


def _read_stations(folder: Path) -> list[Station]:
    table = read_table(folder / CRUSHER, ["period", "level", "x", "y", Column("angle_deg", required=False)])
    counts = [table.numbers(column, whole=True) for column in ("period", "level")]
    places = [table.numbers("x"), table.numbers("y"), table.numbers("angle_deg", math.nan)]
    table.check()
    columns = [column.astype(np.int64).tolist() for column in counts] + [place.tolist() for place in places]
    return list(map(Station._make, zip(*columns, strict=True)))


def judge(case: Case, model: BlockModel, plan: Written) -> Verdict:
    mined, crusher = mined_in(case, model, plan), sorted(plan.crusher)
    row_faults = list(_crusher_rows(case, model, crusher)) if case.crusher else []
    kinds = [
        *_schedule_rows(case, model, plan),
        _undercuts(case, model, mined),
        row_faults or _crusher_rules(case, model, mined, crusher),
        _limits(case, model, mined),
    ]
    if broken := [line for lines in kinds for line in first_few(lines)]:
        return Verdict(broken)
    return Verdict([], sum(account.present_value for account in accounts(case, model, plan)))


def mined_in(case: Case, model: BlockModel, plan: Written) -> NDArray[np.int64]:
    """Each block's period, or NEVER."""
    blocks, mined = _blocks_of(model, plan), np.full(len(model), NEVER)
    valid = (blocks >= 0) & (plan.periods >= 1) & (plan.periods <= case.periods)
    np.minimum.at(mined, blocks[valid], plan.periods[valid])
    return mined


def accounts(case: Case, model: BlockModel, plan: Written) -> list[Account]:
    mined, crusher = mined_in(case, model, plan), sorted(plan.crusher)
    return [
        _account(case, model.take(mined == period), period, crusher) for period in range(1, case.periods + 1)
    ]


def _account(case: Case, blocks: BlockModel, period: int, crusher: list[Station]) -> Account:
    money, index = case.economics, period - 1
    rock, ore, grade = _feed(case, blocks)
    price = case.by_period(money.price_per_t)[index] - money.selling_per_t
    revenue = ore * (grade or 0.0) / 100 * money.recovery * price
    mining = ore * money.ore_mining_per_t + (rock - ore) * money.waste_mining_per_t
    processing = ore * money.processing_per_t
    haulage = _haulage(case, blocks, crusher[index] if crusher else None)
    shortfall = sum(
        max(case.by_period(ranges)[index][0] - tonnes, 0.0) * (cost or 0.0)
        for tonnes, ranges, cost in (
            (rock, case.limits.mining_t, case.shortfall.mining_per_t),
            (ore, case.limits.processing_t, case.shortfall.processing_per_t),
        )
    )
    relocation, growth = 0.0, 1 + case.discount_rate
    if case.crusher and index and crusher[index].level != crusher[index - 1].level:
        relocation = case.crusher.relocation_cost
    net = revenue - mining - processing - haulage - shortfall
    present = net / growth**period - relocation / growth**index
    return Account(rock, ore, grade, revenue, mining, processing, haulage, shortfall, relocation, present)


def _haulage(case: Case, blocks: BlockModel, crusher: Station | None) -> float:
    """With no crusher, trucks climb to the top level."""
    rates = case.haulage
    if crusher is None:
        return float(blocks.tonnes @ blocks.levels * rates.truck_per_t_level)
    return float(
        blocks.tonnes @ _distances_m(blocks, crusher) / 1000 * rates.truck_per_t_km
        + blocks.tonnes @ np.abs(blocks.levels + 1 - crusher.level) * rates.truck_per_t_level
        + blocks.tonnes.sum() * crusher.level * rates.conveyor_per_t_level
    )


def _feed(case: Case, blocks: BlockModel) -> tuple[float, float, float | None]:
    """Tonnes of rock, tonnes of ore, and the ore's grade."""
    is_ore = blocks.grade_pct >= case.economics.cutoff_pct
    ore = float(blocks.tonnes[is_ore].sum())
    grade = float(blocks.tonnes[is_ore] @ blocks.grade_pct[is_ore]) / ore if ore else None
    return float(blocks.tonnes.sum()), ore, grade


def _blocks_of(model: BlockModel, plan: Written) -> NDArray[np.int32]:
    cells, on_grid = model.grid.locate(plan.points_m)
    return np.where(on_grid, model.at(cells), -1)


def _schedule_rows(case: Case, model: BlockModel, plan: Written) -> list[Iterable[str]]:
    blocks, outside = _blocks_of(model, plan), (plan.periods < 1) | (plan.periods > case.periods)
    rows = np.bincount(blocks[blocks >= 0], minlength=len(model))
    return [
        (f"block {place_text(point)}: the model has no rock there" for point in plan.points_m[blocks < 0]),
        (
            f"block {place_text(model.centroids_m[block])}: {rows[block]} rows; a block is mined only once"
            for block in np.flatnonzero(rows > 1)
        ),
        (
            f"block {place_text(point)}: period {period} is outside the case's periods, 1 to {case.periods}"
            for point, period in zip(plan.points_m[outside], plan.periods[outside], strict=True)
        ),
    ]


def _overhead(case: Case, model: BlockModel) -> Iterator[tuple[int, int, int]]:
    """Every step, to the east, to the north and up, from a block to one that must be gone before it."""
    if case.slope_deg is None:
        yield from product((-1, 0, 1), (-1, 0, 1), [1])
        return
    width, depth, height = model.grid.size_m
    for up in range(1, model.levels.max() + 1):
        radius_m = up * height / math.tan(math.radians(case.slope_deg)) * (1 + 1e-9)
        across = (range(-int(radius_m / side), int(radius_m / side) + 1) for side in (width, depth))
        yield from ((x, y, up) for x, y in product(*across) if math.hypot(x * width, y * depth) <= radius_m)
        if radius_m >= CONE_BLOCKS * max(width, depth):
            return


def _undercuts(case: Case, model: BlockModel, mined: NDArray[np.int64]) -> Iterator[str]:
    steps = np.array(list(_overhead(case, model)), np.int64).reshape(-1, 3) * (1, 1, -1)
    blocks, margin = np.flatnonzero(mined != NEVER), np.abs(steps).max(axis=0, initial=0)
    # The period in which each cell of a box around the model is cleared. Air is clear from the start.
    cleared = np.zeros(model.cells.max(axis=0) + 2 * margin + 1, np.uint8)
    cleared[tuple((model.cells + margin).T)] = np.minimum(mined, case.periods + 1)
    places, cells = (model.cells[blocks] + margin) @ cleared.strides, cleared.ravel()
    own, blocking = cells[places], np.full(len(blocks), -1)
    for number, step in reversed(list(enumerate(steps @ cleared.strides))):
        blocking[cells[places + step] > own] = number
    blocks, blocking = blocks[blocking >= 0], blocking[blocking >= 0]
    for block, cover in zip(blocks, model.at(model.cells[blocks] + steps[blocking]), strict=True):
        when = "is never mined" if mined[cover] == NEVER else f"is mined in period {mined[cover]}"
        yield (
            f"period {mined[block]}: block {place_text(model.centroids_m[block])} breaks the slope rule: "
            f"it undercuts {place_text(model.centroids_m[cover])}, which {when}"
        )


def _crusher_rows(case: Case, model: BlockModel, crusher: list[Station]) -> Iterator[str]:
    rows, levels = Counter(station.period for station in crusher), set((model.levels + 1).tolist())
    for period in range(1, case.periods + 1):
        if rows[period] != 1:
            yield f"period {period}: {CRUSHER} has {rows[period] or 'no'} rows, where it needs one"
    for period, level, *_ in crusher:
        if not 1 <= period <= case.periods:
            yield f"period {period}: the crusher's row is outside the case's periods, 1 to {case.periods}"
        if level not in levels:
            yield f"period {period}: the crusher is on level {level}, where the model has no rock"


def _crusher_rules(
    case: Case, model: BlockModel, mined: NDArray[np.int64], crusher: list[Station]
) -> Iterator[str]:
    for angle in sorted({station.angle_deg for station in crusher if not math.isnan(station.angle_deg)}):
        if case.conveyor.rules_out(angle):
            yield f"the crusher's conveyor line, at {angle:g} degrees, is in a sector that is ruled out"
    for station in crusher:
        on_level = np.flatnonzero(model.levels + 1 == station.level)
        distances = _distances_m(model.take(on_level), station)
        site = on_level[distances <= distances.min() + 1e-6]
        if mined[site].min() > station.period:
            yield (
                f"period {station.period}: the crusher stands in unmined rock on level {station.level}, "
                f"at block {place_text(model.centroids_m[site[0]])}"
            )
    stays = [
        list(stay) for _, stay in groupby(crusher, lambda station: (station.level, station.x, station.y))
    ]
    for (before, *_), (after, *_) in pairwise(stays):
        if after.level <= before.level:
            move = "along" if after.level == before.level else f"up from level {before.level} to"
            yield f"period {after.period}: the crusher moves {move} level {after.level}; it only moves down"
    for stay in stays:
        if case.crusher and len(stay) < (least := case.crusher.min_stay_periods):
            yield (
                f"period {stay[0].period}: the crusher's stay on level {stay[0].level} is too short: "
                f"{len(stay)} of the {least} periods of min_stay_periods"
            )


def _limits(case: Case, model: BlockModel, mined: NDArray[np.int64]) -> Iterator[str]:
    priced = (case.shortfall.mining_per_t, case.shortfall.processing_per_t, None)
    words = ("mining {:,.0f} t", "processing {:,.0f} t", "a feed grade of {:.5g}%")
    for period in range(1, case.periods + 1):
        amounts = _feed(case, model.take(mined == period))
        for amount, (key, ranges), cost, text in zip(amounts, case.limits, priced, words, strict=True):
            low, high = case.by_period(ranges)[period - 1]
            if amount is not None and amount > high * (1 + TOLERANCE):
                yield f"period {period}: {text.format(amount)} is over the most of {key}, {high:,.12g}"
            if amount is not None and amount < low * (1 - TOLERANCE) and cost is None:
                yield f"period {period}: {text.format(amount)} is under the least of {key}, {low:,.12g}"


def _distances_m(blocks: BlockModel, station: Station) -> NDArray[np.float64]:
    return np.asarray(np.hypot(blocks.centroids_m[:, 0] - station.x, blocks.centroids_m[:, 1] - station.y))


def first_few(lines: Iterable[str]) -> list[str]:
    rest = iter(lines)
    first, more = list(islice(rest, MOST_OF_A_KIND)), sum(1 for _ in rest)
    return [*first[:-1], f"{first[-1]}; and {more:,} more like it"] if more else first
