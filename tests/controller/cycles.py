"""Plants and cycles made up for the tests of what watches the service."""

import math
from datetime import UTC, datetime

from controller.modes import Mode
from controller.record import Cycle
from controller.signals import Decision, Plan, Quality, Reading
from formats.plant import Plant

ROUTE = Plan("dp", route=(1, 2, 3, 3, 3, 2), step_s=20.0, made_at_s=0.0, first_step_s=10.0, solve_s=0.004)


def a_plant(bins=4, *, bin_width_m=6.0, listen="127.0.0.1:0", **settings):
    silo = {"bins": bins, "bin_width_m": bin_width_m, "capacity_t": 400.0, "band_pct": [30, 80]}
    return Plant.model_validate(
        {
            "silo": silo | {"low_stop_pct": 15, "high_trip_pct": 95},
            "car": {"speed_m_s": 0.3},
            "feed": {"nominal_tph": 5000},
            "http": {"listen": listen},
            **settings,
        }
    )


def a_cycle(plant, *, time_s=0.0, levels=None, position_m=3.0, available=None, decision=None, **facts):
    """In control and moving right. `decision` and `facts` replace fields of the Decision and the Cycle."""
    bins = plant.silo.bins
    levels = tuple(levels or [50.0] * bins)
    decided = {
        "command": 1,
        "target_bin": 3,
        "active": True,
        "mode": Mode.CONTROL,
        "advice": 1,
        "reason": "Bin 3 empties first",
        "plan": ROUTE,
        "levels_pct": levels,
        "quality": (Quality.GOOD,) * bins,
        "demand_tph": (5000 / bins,) * bins,
        "capacity_t": plant.silo.capacity_t,
        "landing_tph": 5000.0,
    }
    usual = {"number": 1, "linked": True, "written": True, "cycle_s": 0.02, "step_s": 0.005}
    return Cycle(
        at=datetime.now(UTC),
        plant=plant,
        reading=Reading(time_s, levels, position_m, permit=True, available=available),
        decision=Decision(**decided | (decision or {})),
        **usual | facts,
    )


def let_go(mode, *alarms):
    """The `decision` of a cycle that does not drive the car."""
    idle = {"command": 0, "advice": 0, "target_bin": 0, "active": False, "plan": None, "reason": ""}
    return idle | {"mode": mode, "alarms": alarms}


def unlinked(plant, *alarms, time_s=0.0):
    """The model's levels are still in the decision, as they may be in the service."""
    bins = plant.silo.bins
    decision = let_go(Mode.FAULT, *alarms) | {"levels_pct": (20.0,) * bins}
    unread = {"levels": [math.nan] * bins, "position_m": math.nan}
    return a_cycle(plant, time_s=time_s, **unread, decision=decision, linked=False, written=False)
