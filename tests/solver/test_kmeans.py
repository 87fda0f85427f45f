import numpy as np

from solver.contract import Budget
from solver.kmeans import k_means, nearest


def test_centres_are_the_means_of_groups_that_lie_apart():
    groups = np.array([[0, 0], [0, 9], [5, 5], [9, 0]])[:, None] + np.random.default_rng(0).normal(
        0, 0.2, (4, 50, 2)
    )
    centres = k_means(groups.reshape(-1, 2), 4, Budget())
    assert np.allclose(centres, sorted(groups.mean(axis=1).tolist()))


def test_there_are_no_more_centres_than_different_points():
    assert k_means(np.array([[2.0], [1.0], [2.0], [1.0]]), 9, Budget()).tolist() == [[1], [2]]


def test_nearest_agrees_with_all_distances():
    points, centres = np.split(np.random.default_rng(1).random((300, 6)), [280])
    distances = np.linalg.norm(points[:, None] - centres, axis=2)
    assert nearest(points, centres).tolist() == distances.argmin(axis=1).tolist()
