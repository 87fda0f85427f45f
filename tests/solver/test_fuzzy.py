import numpy as np
import pytest
from scipy.optimize import minimize

from solver.contract import Budget
from solver.fuzzy import fuzzy_c_means


def test_memberships_are_those_of_the_centres_that_a_general_optimiser_finds():
    middles = np.array([[0.0, 0], [4, 0], [1, 5]])
    points = np.random.default_rng(0).normal(middles.repeat(20, axis=0))

    def nearness(centres):
        return 1 / ((points[:, None] - centres.reshape(3, 2)) ** 2).sum(axis=2)

    # Bezdek's objective, with the best memberships put into it.
    best = nearness(minimize(lambda centres: (1 / nearness(centres).sum(axis=1)).sum(), middles.ravel()).x)
    expected = np.sort(best / best.sum(axis=1, keepdims=True))
    assert np.sort(fuzzy_c_means(points, 3, Budget())) == pytest.approx(expected, abs=5e-3)


def test_points_that_coincide_share_their_clusters_evenly():
    assert fuzzy_c_means(np.ones((4, 2)), 2, Budget()) == pytest.approx(np.full((4, 2), 0.5))
