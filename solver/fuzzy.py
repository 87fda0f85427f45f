"""Bezdek's fuzzy c-means, with a fuzziness of 2."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from solver.contract import Budget

Floats = NDArray[np.float64]

MOST_STEPS = 300
SETTLED = 1e-3
"""No membership changed by more than this in the last step."""


def fuzzy_c_means(points: Floats, count: int, budget: Budget) -> Floats:
    """How far each point belongs to each of `count` clusters. Each row sums to 1."""
    memberships = _memberships(points, _spread_out(points, count, budget.seed))
    for _ in range(MOST_STEPS):
        pull = memberships**2
        centres = np.einsum("pc,pf->cf", pull, points) / pull.sum(axis=0)[:, None]
        before, memberships = memberships, _memberships(points, centres)
        if np.abs(memberships - before).max() < SETTLED or budget.remaining_s == 0:
            break
    return memberships


def _spread_out(points: Floats, count: int, seed: int) -> Floats:
    """A point by chance, and then always the one that is farthest from those chosen."""
    chosen, nearest = [int(np.random.default_rng(seed).integers(len(points)))], np.full(len(points), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    return points[chosen]


def _memberships(points: Floats, centres: Floats) -> Floats:
    nearness = 1 / np.maximum(cdist(points, centres, "sqeuclidean"), 1e-30)
    return np.asarray(nearness / nearness.sum(axis=1, keepdims=True))
