"""Particle swarm optimisation in a box, after Kennedy and Eberhart (1995). It maximises."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

START_SPEED = 0.25
"""The most that a new velocity has, as a fraction of the box."""


class Weights(NamedTuple):
    inertia: float
    own_best: float
    swarm_best: float


class Swarm:
    """The caller takes the steps, and so decides when to stop, to restart, or to improve the best itself."""

    def __init__(
        self,
        evaluate: Callable[[Floats], Floats],
        high: Floats,
        particles: int,
        weights: Weights,
        chance: np.random.Generator,
    ) -> None:
        """The box runs from 0 to `high`. `evaluate` gives the value of each row of positions."""
        self._evaluate, self._high, self._weights, self._chance = evaluate, high, weights, chance
        self._free = np.ones(len(high))
        self.positions: Floats = chance.random((particles, len(high))) * high
        self.best, self.value = self.positions[0].copy(), -np.inf
        self._begin()
        self._judge()

    def step(self) -> None:
        inertia, own, shared = self._weights
        self._velocities *= inertia
        for weight, goal in ((own, self._own_best), (shared, self.best)):
            self._velocities += weight * self._chance.random(self.positions.shape) * (goal - self.positions)
        np.clip(self.positions + self._velocities * self._free, 0, self._high, out=self.positions)
        self._judge()

    def restart(self, frozen: NDArray[np.bool_] | None = None) -> None:
        """Send all particles off from the best position anew. `frozen` coordinates stay until the next."""
        self._free[:] = 1.0 if frozen is None else ~frozen
        self.positions[:] = self.best
        self._begin()

    def offer(self, position: Floats, value: float) -> None:
        """A position from elsewhere, which leads the swarm if it is as good as the best."""
        if value >= self.value:
            self.best, self.value = position.copy(), value

    @property
    def spread(self) -> float:
        """The particles' mean distance from the best along a free coordinate, as a fraction of the box."""
        apart = np.abs(self.positions - self.best).mean(axis=0) * self._free / self._high
        return float(apart.sum() / max(self._free.sum(), 1))

    def _begin(self) -> None:
        self._velocities = self._chance.uniform(-START_SPEED, START_SPEED, self.positions.shape) * self._high
        self._own_best, self._own_values = self.positions.copy(), np.full(len(self.positions), -np.inf)

    def _judge(self) -> None:
        values = self._evaluate(self.positions)
        better = values >= self._own_values
        self._own_best[better], self._own_values[better] = self.positions[better], values[better]
        leader = int(self._own_values.argmax())
        self.offer(self._own_best[leader], float(self._own_values[leader]))
