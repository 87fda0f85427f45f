"""Random fields with spatial correlation, of which drilling is taken to have revealed a part."""

import math

import numpy as np

from formats.formula import Floats


class Fields:
    """Each field has mean 0 and variance 1. All models share its known part, and the estimate has only that,
    which makes it smoother than any simulation, as kriging is."""

    def __init__(self, seed: int, simulation: int | None) -> None:
        """`simulation` is None for the estimate."""
        self._known = np.random.default_rng([seed, 0])
        self._unknown = None if simulation is None else np.random.default_rng([seed, simulation])

    def draw(self, shape: tuple[int, ...], ranges: tuple[float, ...], known: float) -> Floats:
        """`ranges` are in blocks along each axis, and `known` is a share of the variance."""
        field = math.sqrt(known) * _smooth_noise(self._known, shape, ranges)
        if self._unknown is not None:
            field += math.sqrt(1 - known) * _smooth_noise(self._unknown, shape, ranges)
        return field


def _smooth_noise(chance: np.random.Generator, shape: tuple[int, ...], ranges: tuple[float, ...]) -> Floats:
    from scipy.ndimage import gaussian_filter  # slow to import

    # A Gaussian kernel leaves 5% of the correlation at 3.5 of its widths.
    field = gaussian_filter(chance.standard_normal(shape), [reach / 3.5 for reach in ranges], mode="wrap")
    return np.asarray((field - field.mean()) / field.std())
