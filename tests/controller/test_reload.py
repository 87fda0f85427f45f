import pytest

from controller.reload import changed_keys, retuned
from tests.plants import make_plant


def test_band_and_tuning_are_taken_and_the_rest_is_named(tmp_path):
    running = make_plant(tmp_path, port=5020, http={"listen": "127.0.0.1:0"})
    wanted = make_plant(
        tmp_path,
        port=5020,
        http={"listen": "127.0.0.1:0"},
        cycle_s=2.0,
        silo={"band_pct": [35, 75]},
        control={"margin": 0.9},
        safety={"auto_resume": True},
        plc={"tags": {"feed": None}},
    )
    plant = retuned(running, wanted)
    assert changed_keys(running, plant) == ["silo.band_pct", "control.margin", "safety.auto_resume"]
    assert changed_keys(plant, wanted) == ["cycle_s", "plc.tags.feed"]


def test_a_band_must_fit_the_limits_in_force(tmp_path):
    wanted = make_plant(tmp_path, silo={"band_pct": [10, 80], "low_stop_pct": 5})
    with pytest.raises(ValueError, match="needs a restart"):
        retuned(make_plant(tmp_path), wanted)
