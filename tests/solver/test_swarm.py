import numpy as np

from solver.swarm import Swarm, Weights

PEAK = np.array([1.0, 2.5, 7.0])


def flown(swarm, steps=150):
    for _ in range(steps):
        swarm.step()
    return swarm


def new_swarm():
    def height(positions):
        return -((positions - PEAK) ** 2).sum(axis=1)

    return Swarm(height, np.array([4.0, 4.0, 5.0]), 20, Weights(0.7, 1.4, 1.4), np.random.default_rng(0))


def test_the_swarm_meets_at_the_highest_point_in_its_box():
    swarm = flown(new_swarm())
    assert np.allclose(swarm.best, [1, 2.5, 5], atol=1e-3)
    assert swarm.spread < 1e-3


def test_frozen_coordinates_stay_until_the_next_restart():
    swarm = new_swarm()
    first = swarm.best[0]
    swarm.restart(frozen=np.array([True, False, False]))
    assert np.allclose(flown(swarm).best, [first, 2.5, 5], atol=1e-3)
    assert abs(first - 1) > 0.01
    swarm.restart()
    assert np.allclose(flown(swarm).best, [1, 2.5, 5], atol=1e-3)


def test_only_a_better_offer_leads():
    swarm = new_swarm()
    swarm.offer(np.zeros(3), swarm.value - 1)
    assert swarm.best.any()
    swarm.offer(np.zeros(3), 1.0)
    assert not swarm.best.any()
