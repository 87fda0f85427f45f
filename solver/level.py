"""The level method, which looks for the prices that make a Lagrangian bound lowest.

The bound is a convex function of the prices, and each trial gives a plane under it. The next trial is at the
prices nearest to the best so far at which every plane is down to a chosen level. If there are none, the proof
of that is a mix of the planes' answers that keeps the priced rows and is worth more than the level.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

Floats = NDArray[np.float64]
Answer = TypeVar("Answer")

FARTHEST = 1e4
"""A step that is longer than this counts as none. So scale the rows to make prices of the order of 1."""


class Plane(NamedTuple, Generic[Answer]):
    """The best answer at some prices. At any other prices, the bound is at least what this one nets."""

    value: float
    slack: Floats
    """How far the answer is within each priced row."""
    answer: Answer

    def at(self, prices: Floats) -> float:
        return self.value + float(self.slack @ prices)


class Step(NamedTuple):
    prices: Floats | None
    """None if no prices reach the level."""
    shares: Floats
    """What each plane counted for. They sum to 1."""


def step_to_level(planes: list[Plane[Answer]], centre: Floats, level: float) -> Step:
    """A least-distance problem, as Lawson and Hanson turn it into non-negative least squares."""
    slacks = np.array([plane.slack for plane in planes])
    excess = np.array([plane.value for plane in planes]) + (slacks * centre).sum(axis=1) - level
    sizes = np.maximum(np.linalg.norm(slacks, axis=1), 1e-12)
    reach = max(float((excess / sizes).max()), 1e-12)  # so that the step is of the order of 1
    rows = np.vstack([-slacks / sizes[:, None], np.eye(len(centre))])
    matrix = np.vstack([rows.T, np.append(excess / sizes, -centre) / reach])
    wanted = np.append(np.zeros(len(centre)), 1.0)
    try:
        weights, distance = nnls(matrix, wanted, maxiter=50 * len(rows))
    except RuntimeError:  # it has cycled. A level given up for lost costs a looser bound, never a wrong one
        weights, distance = np.zeros(len(rows)), 0.0
    shares = weights[: len(planes)] / sizes
    shares = shares / shares.sum() if shares.any() else np.full(len(planes), 1 / len(planes))
    if distance < max(reach / FARTHEST, 1e-6):
        return Step(None, shares)
    step = reach * (matrix[:-1] * weights).sum(axis=1) / distance**2
    return Step(np.maximum(centre + step, 0.0), shares)
