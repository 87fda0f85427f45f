import numpy as np
import pytest
from scipy.optimize import linprog

from solver.level import Plane, step_to_level


def test_the_step_goes_to_the_nearest_prices_that_are_not_negative():
    plane = Plane(10.0, np.array([-1.0, 1.0]), None)
    assert step_to_level([plane], np.array([0.0, 5.0]), 13).prices == pytest.approx([1, 4])
    assert step_to_level([plane], np.array([0.0, 1.0]), 5).prices == pytest.approx([5, 0])


@pytest.mark.parametrize("seed", range(5))
def test_levels_close_in_on_the_optimum_of_an_lp_and_the_mix_keeps_its_rows(seed):
    chance = np.random.default_rng(seed)
    gains, rows, limits = chance.random(30), chance.random((5, 30)), np.full(5, 6.0)

    def best_at(prices):
        taken = 1.0 * (gains > prices @ rows)
        return Plane(gains @ taken, limits - rows @ taken, taken)

    centre, floor = np.zeros(5), 0.0
    planes = [best_at(centre)]
    bound = planes[0].at(centre)
    while bound - floor > 1e-4:
        level = bound - 0.3 * (bound - floor)
        prices, shares = step_to_level(planes, centre, level)
        if prices is None:
            floor, mix = level, shares @ [plane.answer for plane in planes]
            continue
        planes.append(best_at(prices))
        if planes[-1].at(prices) < bound:
            bound, centre = planes[-1].at(prices), prices
    best = -linprog(-gains, rows, limits, bounds=(0, 1)).fun
    assert (bound, gains @ mix) == pytest.approx((best, best), abs=1e-3)
    assert (rows @ mix <= limits + 1e-6).all()
