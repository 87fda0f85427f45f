import numpy as np
import pytest
from scipy.ndimage import label

from solver.cluster import agglomerate


def cluster(shape, values, sizes, preferred=0):
    """Of the true cells of `shape`, by the range of their values. Gives the cells of each group."""
    cells = [tuple(cell) for cell in np.argwhere(shape).tolist()]
    number = {cell: i for i, cell in enumerate(cells)}
    sides = [[(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)] for x, y in cells]
    groups = agglomerate(
        [(values[cell], values[cell], 1) for cell in cells],
        [[number[other] for other in near if other in number] for near in sides],
        lambda a, b: (min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2]),
        lambda summary: (summary[1] - summary[0] + 0.01) * summary[2],
        sizes,
        preferred,
    )
    return [[cells[item] for item in group] for group in groups]


@pytest.mark.parametrize("sizes", [(15, 25), (8, 10), (1, 1), (3, 40)])
def test_groups_are_connected_and_within_their_limits_and_cover_everything(sizes):
    for seed in range(6):
        x, y = np.indices((21, 21)) - 10
        shape = np.hypot(x, y) < 5 + seed
        groups = cluster(shape, np.random.default_rng(seed).random(shape.shape), sizes)
        assert sorted(cell for group in groups for cell in group) == sorted(map(tuple, np.argwhere(shape)))
        for group in groups:
            own = np.zeros_like(shape)
            own[tuple(np.transpose(group))] = True
            assert label(own)[1] == 1
            assert sizes[0] <= len(group) <= sizes[1], seed


def test_groups_follow_what_is_alike():
    stripes = np.indices((6, 6))[1] // 2
    groups = cluster(np.ones((6, 6), bool), stripes, (8, 12))
    assert [{stripes[cell] for cell in group} for group in groups] == [{0}, {1}, {2}]


def test_an_island_too_small_stays_a_group_of_its_own():
    groups = cluster(np.array([[1, 1, 0, 1, 1, 1, 1, 1]], bool), np.zeros((1, 8)), (4, 6))
    assert list(map(len, groups)) == [2, 5]


def test_a_preferred_size_gives_way_to_the_limits():
    values = np.random.default_rng(0).random((12, 12))
    assert min(map(len, cluster(np.ones((12, 12), bool), values, (4, 14), preferred=11))) >= 11
    assert list(map(len, cluster(np.ones((5, 6), bool), values, (15, 25), preferred=21))) == [15, 15]
