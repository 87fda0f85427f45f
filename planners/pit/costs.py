"""What blocks earn and use, and the case's limits in the solver's terms."""

from collections.abc import Sequence

import numpy as np

from formats.blocks import BlockModel
from planners.pit.case import Case, CrusherCase
from solver.blocks.problem import Floats, Limits, Numbers

ROCK, ORE, METAL = range(3)
"""The resources, all in tonnes."""
_LIMIT_KEYS = ("mining_t", "processing_t", "grade_pct", "grade_pct")


def resources(case: Case, model: BlockModel) -> Floats:
    ore = model.tonnes * (model.grade_pct >= case.economics.cutoff_pct)
    return np.stack([model.tonnes, ore, ore * model.grade_pct / 100], axis=1)


def cash(case: Case, model: BlockModel, prices: Sequence[float]) -> Floats:
    """Blocks by prices, before haulage."""
    money, (rock, ore, metal) = case.economics, resources(case, model).T
    cost = ore * (money.ore_mining_per_t + money.processing_per_t) + (rock - ore) * money.waste_mining_per_t
    return np.asarray(
        np.outer(metal * money.recovery, np.array(prices) - money.selling_per_t) - cost[:, None]
    )


def haulage(case: Case, model: BlockModel, levels: Sequence[int], stations_m: Floats) -> Floats:
    """Blocks by crusher stations: trucks along and up or down to the crusher, and the conveyor to the top."""
    along_km = np.linalg.norm(model.centroids_m[:, None, :2] - stations_m, axis=2) / 1000
    per_t = case.haulage.truck_per_t_km * along_km + climbing_per_t(case, model.levels, np.array(levels))
    return np.asarray(model.tonnes[:, None] * per_t)


def climbing_per_t(case: Case, levels: Numbers, crusher_levels: Numbers) -> Floats:
    """Levels of a block by levels of the crusher."""
    rates, climbed = case.haulage, np.abs(levels[:, None] - crusher_levels)
    return np.asarray(rates.truck_per_t_level * climbed + rates.conveyor_per_t_level * (crusher_levels + 1))


def least_haulage(case: Case, model: BlockModel) -> Floats:
    """Wherever the crusher stands, each level is climbed by truck or by conveyor. With none, by truck."""
    rates = case.haulage
    if case.crusher is None:
        return np.asarray(model.tonnes * rates.truck_per_t_level * model.levels)
    climb = min(rates.truck_per_t_level, rates.conveyor_per_t_level)
    return np.asarray(model.tonnes * (rates.conveyor_per_t_level + climb * model.levels))


def discounts(case: Case) -> Floats:
    return np.asarray((1 + case.discount_rate) ** -np.arange(1.0, case.periods + 1))


def moves(case: CrusherCase) -> Floats:
    """By the period of arrival. A move is paid for at its start, and the first placement is free."""
    paid = case.crusher.relocation_cost * (1 + case.discount_rate) * discounts(case)
    return np.append(0.0, paid[1:])


def limits(case: Case) -> Limits:
    """Four in each period: on rock, on ore, and on the metal beyond the least and the most grade."""
    mining, processing, grade = (np.array(case.by_period(ranges)) for _, ranges in case.limits)
    weights = np.zeros((case.periods, 4, 3))
    weights[:, 0, ROCK] = weights[:, 1, ORE] = 1
    weights[:, 2:, METAL], weights[:, 2:, ORE] = 100, -np.minimum(grade, 100)
    free, zero = np.full(case.periods, np.inf), np.zeros(case.periods)
    costs = [free if cost is None else cost * discounts(case) for _, cost in case.shortfall]
    return Limits(
        weights,
        low=np.stack([mining[:, 0], processing[:, 0], zero, -free], axis=1),
        high=np.stack([mining[:, 1], processing[:, 1], free, np.where(grade[:, 1] < 100, 0, free)], axis=1),
        shortfall_cost=np.stack([*costs, free, free], axis=1),
    )


def limit_name(case: Case, period: int, limit: int, side: int) -> str:
    """In the case's words, for one of `limits`. Side 0 is its least, and 1 its most."""
    key = _LIMIT_KEYS[limit]
    amount = case.by_period(getattr(case.limits, key))[period][side]
    return f"period {period + 1}: {key} at {'most' if side else 'least'} {amount:,.12g}"
