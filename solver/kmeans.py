"""k-means: centres that points gather round, and the nearest centre to any point."""

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import vq

from solver.contract import Budget

Floats = NDArray[np.float64]

SAMPLE_PER_CENTRE = 400
MOST_SAMPLED = 50_000
MOST_ROUNDS = 30


def k_means(points: Floats, count: int, budget: Budget) -> Floats:
    """Up to `count` centres, in order of their coordinates: fewer if there are fewer different points.

    Lloyd's method from a k-means++ start, on a sample. SciPy's own loops heed no deadline, and its start
    fails on repeated points.
    """
    chance = np.random.default_rng(budget.seed)
    if len(points) > (most := min(SAMPLE_PER_CENTRE * count, MOST_SAMPLED)):
        points = points[chance.choice(len(points), most, replace=False)]
    centres = _spread(points, count, chance)
    for _ in range(MOST_ROUNDS):
        members = nearest(points, centres)
        sizes = np.bincount(members, minlength=len(centres))
        sums = np.stack([np.bincount(members, column, len(centres)) for column in points.T], axis=1)
        before, centres = centres, sums[sizes > 0] / sizes[sizes > 0, None]
        if np.array_equal(before, centres) or not budget.remaining_s:
            break
    return centres[np.lexsort(centres.T[::-1])]


def nearest(points: Floats, centres: Floats) -> NDArray[np.int64]:
    """The place of each point's nearest centre."""
    if len(centres) < 2 or not len(points):
        return np.zeros(len(points), np.int64)
    return np.asarray(vq(points, centres, check_finite=False)[0], np.int64)


def _spread(points: Floats, count: int, chance: np.random.Generator) -> Floats:
    """Draw each next centre with a chance that grows with its squared distance from those so far."""
    chosen, squares = [int(chance.integers(len(points)))], np.full(len(points), np.inf)
    axes = np.ascontiguousarray(points.T)
    while len(chosen) < count:
        squares = np.minimum(squares, ((axes - axes[:, chosen[-1], None]) ** 2).sum(axis=0))
        running = squares.cumsum()
        if not running[-1]:
            break
        chosen.append(int(np.searchsorted(running, running[-1] * (1 - chance.random()))))
    return points[chosen]
