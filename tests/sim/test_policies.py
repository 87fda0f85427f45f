from dataclasses import replace

import numpy as np
import pytest

from sim import tuning
from sim.conditions import CALM
from sim.policies import Kind, Logic, PlantLogic
from sim.silo import SimulatedSilo
from tests.controller.logic.bench import make_plant


def stops(logic, seconds, cross=False, **conditions):
    """The bins that the car stands on, in order, and all that it was over."""
    silo = SimulatedSilo(
        make_plant(silo={"cross_unavailable": cross}), replace(CALM, **conditions), shift_s=seconds
    )
    driver, stood, over = PlantLogic(silo, logic), [], set()
    for _ in range(seconds // 4 - 10):
        before_m = silo.position_m
        driver.run(2)
        number = int(silo.position_m // 6) + 1
        over.add(number)
        if silo.position_m == before_m and stood[-1:] != [number]:
            stood.append(number)
    return stood, over


def test_the_plain_sweep_goes_from_end_to_end():
    stood, _ = stops(Logic(Kind.SWEEP, 90, 20), 600, levels_pct=(50,) * 6)
    assert stood[:12] == [1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1, 2]


def test_the_filling_sweep_passes_full_bins_and_turns_at_the_last_in_need():
    stood, over = stops(Logic(Kind.FILL, 60, 999, need_pct=58), 600, levels_pct=(40, 80, 40, 50, 90, 90))
    assert (stood[:3], over) == ([1, 3, 4], {1, 2, 3, 4})


def test_go_to_lowest_does():
    stood, _ = stops(Logic(Kind.LOWEST, 60, 999), 900, levels_pct=(70, 45, 80, 80, 30, 60))
    assert stood[:2] == [5, 2]


@pytest.mark.parametrize("kind", Kind)
@pytest.mark.parametrize("cross", [True, False])
def test_no_kind_stops_on_a_bin_out_of_service(kind, cross):
    stood, over = stops(
        Logic(kind, 70, 90), 3600, cross, levels_pct=(50, 50, 50, 20, 50, 50), out_of_service=(4, 0, 1)
    )
    assert set(stood) == ({1, 2, 3, 5, 6} if cross else {1, 2, 3})
    assert (4 in over) == cross


@pytest.mark.parametrize("kind", Kind)
def test_tuning_beats_settings_picked_at_random(kind):
    plant, rng = make_plant(cycle_s=4.0), np.random.default_rng(5)

    def badness(logic):
        silo = SimulatedSilo(plant, CALM, 1, 14_400)
        PlantLogic(silo, logic).run(3600)
        return tuning.badness(plant, [silo.tally], 14_400)

    picked = [Logic(kind, *rng.uniform([40, 0, 0, 20, 0], [95, 600, 600, 90, 60])) for _ in range(12)]
    assert badness(tuning.tune(plant, CALM, kind, [1], 14_400)) <= min(map(badness, picked))
