import numpy as np
from scipy.optimize import linprog

from benchmarks.supply import ceiling


def test_the_bound_on_on_spec_ore_is_just_above_the_lp():
    chance = np.random.default_rng(0)
    tonnes, mined_in = chance.uniform(400, 600, 200), np.arange(200) // 100
    mgo, fe = (tonnes * chance.lognormal(np.log(mean), 0.2, 200) for mean in (0.18, 0.17))
    ore = {"tonnes": tonnes, "sio2_t": 0.39 * tonnes, "mgo_t": mgo, "fe_t": fe}
    rows = np.array(
        [ore["sio2_t"] - 1.8 * mgo, 1.5 * mgo - ore["sio2_t"], fe - 0.16 * tonnes, 0.12 * tonnes - fe]
    )
    for bound, count in zip(ceiling.most_on_spec_t(ore, mined_in, 2), (100, 200), strict=True):
        exact = -linprog(-tonnes[:count], rows[:, :count], np.zeros(4), bounds=(0, 1)).fun
        assert exact <= bound < 1.03 * exact


def test_ore_can_be_saved_for_later_periods_but_not_borrowed_from_them():
    assert ceiling.most_good_periods(np.array([80, 160, 240, 320]), 100) == 3
    assert ceiling.most_good_periods(np.array([0, 0, 0, 400]), 100) == 1
