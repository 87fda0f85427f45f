"""Small cases that are linear, and their exact optimum from a MILP that shares nothing with the planner.

A chain is linear if no mix is ever split. So each ore here has one grade, and is the only one in its
stockpile and its crusher; what differs between simulations is the tonnes of each block.
"""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.contract import Budget, Status
from solver.milp import Model, merged, scaled

GRADES = {"rich": 1.4, "poor": 0.6}
DISCOUNT, RISK_DISCOUNT, REHANDLING, STOCK_PENALTY = 0.1, 0.15, 1.5, 6.0

_CASE = """\
periods = {periods}
discount_rate = {discount}
risk_discount_rate = {risk}

[mines.pit]
simulations = "blocks.csv"
hold_out = 0
properties.cu_t = "tonnes * cu / 100"

[mines.pit.materials.rich]
when = "cu > 1"
to = ["dump", "mill", "rich crusher", "rich stock"]
clusters = "blocks"

[mines.pit.materials.poor]
to = ["dump", "leach", "poor crusher", "poor stock"]
clusters = "blocks"

[destinations.dump]
"""
_ORE = """
[destinations."{ore} crusher"]
to = ["mill", "leach"]
value = "-{crushing} * tonnes"

[destinations."{ore} stock"]
carry_over = true
lag = 1
to = ["mill", "leach"]
value = "-{rehandling} * sent.tonnes"
targets.tonnes = {{ max = {stock_t}, penalty = {penalty} }}
"""
_PLANT = """
[destinations.{name}]
value = "{price} * cu_t - {cost} * tonnes"
targets.tonnes = {{ min = {least_t}, max = {most_t}, penalty = [{short}, {over}] }}
"""


class Plant(NamedTuple):
    name: str
    price: int
    cost: int
    least_t: int
    most_t: int
    short: int
    over: int


class Linear(NamedTuple):
    periods: int
    mined_in: list[int]
    ores: list[str]
    tonnes: NDArray[np.int64]
    """By simulation and block."""
    plants: tuple[Plant, Plant]
    stock_t: int
    crushing: int


def draw(seed: int) -> Linear:
    """Blocks are large beside the plants, so that the whole numbers matter."""
    chance = np.random.default_rng(seed)

    def between(low: int, high: int) -> int:
        return int(chance.integers(low, high + 1))

    periods, each, simulations = between(2, 4), between(4, 7), between(1, 4)
    tonnes = chance.integers(40, 160, periods * each) * chance.uniform(
        0.6, 1.4, (simulations, periods * each)
    )
    mill_t, leach_t = between(30, 55) * each, between(15, 35) * each
    plants = (
        Plant("mill", 6000, between(15, 25), mill_t * 4 // 5, mill_t, between(0, 20), between(70, 150)),
        Plant("leach", 3000, between(5, 12), 0, leach_t, 0, between(40, 80)),
    )
    ores = [str(ore) for ore in chance.choice(list(GRADES), periods * each)]
    mined_in = [block // each for block in range(periods * each)]
    return Linear(periods, mined_in, ores, tonnes.astype(int), plants, between(50, 250), between(2, 9))


def write(case: Linear, folder: Path) -> Path:
    keys = {
        "crushing": case.crushing,
        "rehandling": REHANDLING,
        "stock_t": case.stock_t,
        "penalty": STOCK_PENALTY,
    }
    text = _CASE.format(periods=case.periods, discount=DISCOUNT, risk=RISK_DISCOUNT)
    text += "".join(_ORE.format(ore=ore, **keys) for ore in GRADES)
    text += "".join(_PLANT.format(**plant._asdict()) for plant in case.plants)
    rows = [
        f"{simulation},{block},{case.mined_in[block] + 1},{tonnes},{GRADES[case.ores[block]]}\n"
        for (simulation, block), tonnes in np.ndenumerate(case.tonnes)
    ]
    (folder / "blocks.csv").write_text("simulation,block,period,tonnes,cu\n" + "".join(rows))
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def optimum(case: Linear) -> float:
    model = Model()
    choices = []
    for ore in case.ores:
        choices.append(
            {way: model.binary() for way in ("mill" if ore == "rich" else "leach", "crusher", "stock")}
        )
        model.require([(chosen, 1.0) for chosen in choices[-1].values()], high=1)  # or else it is dumped
    for tonnes in case.tonnes:
        arriving: dict[tuple[str, str, int], list[tuple[int, float]]] = defaultdict(list)
        for block, ways in enumerate(choices):
            for way, chosen in ways.items():
                arriving[case.ores[block], way, case.mined_in[block]].append((chosen, float(tonnes[block])))
        for period in range(case.periods):
            _add_period(model, case, arriving, period)
    result = model.solve(Budget())
    if result.status != Status.OPTIMAL or result.objective is None:
        raise RuntimeError(f"the MILP ended {result.status}")
    return -result.objective / len(case.tonnes)


def _add_period(
    model: Model, case: Linear, arriving: dict[tuple[str, str, int], list[tuple[int, float]]], period: int
) -> None:
    money, risk = (1 + DISCOUNT) ** -(period + 1), (1 + RISK_DISCOUNT) ** -(period + 1)
    for ore in GRADES:
        crushed = [model.variable(cost=money * case.crushing) for _ in case.plants]
        drawn = [model.variable(cost=money * REHANDLING) for _ in case.plants]
        left, held = model.variable(), arriving[ore, "stock", period]
        model.require([*arriving[ore, "crusher", period], *((each, -1.0) for each in crushed)], 0, 0)
        model.require([*held, *((each, -1.0) for each in (*drawn, left))], 0, 0)
        model.require([*held, (model.variable(cost=risk * STOCK_PENALTY), -1.0)], high=case.stock_t)
        arriving[ore, "stock", period + 1].append((left, 1.0))
        for plant, now, later in zip(case.plants, crushed, drawn, strict=True):
            arriving[ore, plant.name, period].append((now, 1.0))
            arriving[ore, plant.name, period + 1].append((later, 1.0))
    for plant in case.plants:
        for ore, grade in GRADES.items():
            model.charge(
                scaled(arriving[ore, plant.name, period], money * (plant.cost - plant.price * grade / 100))
            )
        feed = list(merged(term for ore in GRADES for term in arriving[ore, plant.name, period]))
        model.require([*feed, (model.variable(cost=risk * plant.short), 1.0)], low=plant.least_t)
        model.require([*feed, (model.variable(cost=risk * plant.over), -1.0)], high=plant.most_t)
