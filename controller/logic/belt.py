"""The ore between the belt scale and the chute."""

import math
from dataclasses import dataclass, field

import numpy as np

from controller.logic.arrays import Floats

CELLS = 60
"""Readings are pooled, so that the belt holds at most about this many, however short the cycle."""


@dataclass
class Belt:
    passed_s: list[float] = field(default_factory=list)
    """Moments at the scale, from just before the ore now landing until the present."""
    total_t: list[float] = field(default_factory=list)
    """The tonnes that had passed the scale by each."""
    doubt_tph: float = 0.0
    """How wrong `landing` may be. A belt that trips stops with its load, and `delay_s` is never exact, so
    while a change of rate is on the belt the levels are the better witness."""

    def weigh(self, now_s: float, tph: float, delay_s: float) -> None:
        if not self.passed_s:  # the belt is taken to have run like this all along
            self.passed_s, self.total_t = [now_s - delay_s - 1.0], [0.0]
        total_t = self.total_t[-1] + tph * (now_s - self.passed_s[-1]) / 3600
        if len(self.passed_s) > 2 and self.passed_s[-1] - self.passed_s[-2] < delay_s / CELLS:
            del self.passed_s[-1], self.total_t[-1]
        self.passed_s.append(now_s)
        self.total_t.append(total_t)

    def landing(self, now_s: float, dt_s: float, delay_s: float) -> float:
        """The mean rate off the chute over the last `dt_s`. Forgets all that landed before."""
        before_t, after_t = np.interp((now_s - delay_s - dt_s, now_s - delay_s), self.passed_s, self.total_t)
        while len(self.passed_s) > 2 and self.passed_s[1] <= now_s - delay_s:
            del self.passed_s[0], self.total_t[0]
        return float(3600 * (after_t - before_t) / dt_s)

    def doubt(self, change_tph: float, fading: float) -> float:
        self.doubt_tph = max(change_tph, self.doubt_tph * math.exp(-fading))
        return self.doubt_tph

    def carried_t(self, now_s: float, ahead_s: Floats, delay_s: float) -> Floats:
        """What the belt will have landed by each time ahead, up to `delay_s`."""
        total_t = np.interp(now_s - delay_s + ahead_s, self.passed_s, self.total_t)
        return np.asarray(total_t - np.interp(now_s - delay_s, self.passed_s, self.total_t))
