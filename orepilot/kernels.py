"""Fill numba's cache with every kernel that the service and the soft PLC use."""

from controller.logic import Controller
from formats.plant import Plant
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
    for objective in ("plant", "band", "maxmin"):
        plant = Plant.model_validate({**_SMALL_PLANT, "control": {"objective": objective}})
        Controller(plant).warm_up()
    silo = SimulatedSilo(plant)
    silo.advance(plant.cycle_s, 0)
    silo.sense()
