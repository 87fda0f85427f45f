"""The objective, worked out from the plant's physical figures.

Costs are scaled by the holding time, so a plant that is twice as large or as fast behaves the same.
"""

import numpy as np

from controller.logic.arrays import Floats
from controller.logic.layout import Layout
from formats.plant import Plant
from solver.tripper.problem import Band, MaxMin, Objective, PlantCost

P = dict(
    move=0.25,
    rev=0.5,
    band=0.15,
    inset=0.04,
    low=1.0,
    high=1.0,
    zl=0.3,
    zh=0.3,
    starve=1.0,
    spill=5.0,
    term=0.15,
    grow=3.0,
    err=1.5,
)


def objective(plant: Plant, layout: Layout, level_error_pct: Floats, fed: Floats) -> Objective:
    silo = plant.silo
    if plant.control.objective == "maxmin":
        return MaxMin()
    if plant.control.objective == "band":
        return Band(*silo.band_pct)
    span = silo.high_trip_pct - silo.low_stop_pct
    margin = np.minimum(P["err"] * level_error_pct, span / 6)
    ones = np.ones(silo.bins)
    inset = P["inset"] * (silo.band_pct[1] - silo.band_pct[0])
    knees = [(silo.band_pct[0] + inset) * ones, (silo.band_pct[1] - inset) * ones]
    slopes = [-P["band"] * fed, P["band"] * ones]
    for k, depth in enumerate((1.0, 0.5, 0.15)):
        knees += [
            silo.low_stop_pct + margin + depth * P["zl"] * span,
            silo.high_trip_pct - margin - depth * P["zh"] * span,
        ]
        slopes += [-P["low"] * 0.1 * P["grow"] ** k * fed, P["high"] * 0.1 * P["grow"] ** k * ones]
    steps_a_holding = plant.holding_s / layout.step_s
    move = P["move"] * steps_a_holding * 8 ** (1 - 2 * plant.control.margin)
    return PlantCost(
        knees=np.array(knees),
        slopes=np.array(slopes),
        starve=P["starve"] * steps_a_holding * fed,
        spill=P["spill"] * steps_a_holding * ones,
        move=move,
        reversal=P["rev"] * move,
        terminal=P["term"] * steps_a_holding,
    )
