"""Fill numba's cache ahead of time."""

import tempfile
from pathlib import Path

from controller.logic import Controller
from formats.plant import Plant
from orepilot.planning import example_files, open_case, planner_for
from planners import KINDS
from planners.base import Choices
from planners.output import write_files
from sim.silo import SimulatedSilo

_SMALL_PLANT = {
    "silo": {
        "bins": 2,
        "bin_width_m": 6,
        "capacity_t": 400,
        "band_pct": [30, 80],
        "low_stop_pct": 15,
        "high_trip_pct": 95,
    },
    "car": {"speed_m_s": 0.3},
    "feed": {"nominal_tph": 600},
}


def compile_all() -> None:
    """Every kernel that the service and the soft PLC use."""
    for objective in ("plant", "band", "maxmin"):
        plant = Plant.model_validate({**_SMALL_PLANT, "control": {"objective": objective}})
        Controller(plant).warm_up()
    silo = SimulatedSilo(plant)
    silo.advance(plant.cycle_s, 0)
    silo.sense()


def compile_planners() -> None:
    for kind in KINDS:
        with tempfile.TemporaryDirectory(prefix="orepilot-") as folder:
            write_files(Path(folder), example_files(kind))
            for objective in planner_for(kind).OBJECTIVES or (None,):
                planner, case = open_case(kind, Path(folder, "case.toml"), Choices(objective=objective))
                planner.prepare(case)
