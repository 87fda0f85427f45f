"""What the silo holds, what each feeder wants, and what the belt will bring."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controller.logic import kalman, sensors
from controller.logic.arrays import Floats, Ints
from controller.logic.belt import Belt
from controller.logic.layout import Layout
from controller.signals import Quality
from formats.plant import Plant
from solver.jit import kernel

CAPACITY_ERROR = 0.12
"""How far the plant file's capacities are first taken to be off, as a standard deviation."""
RESTART_PCT = 6.0
"""A feeder stopped by low level is taken to be running again once its bin is this far above the stop."""

# In holding times:
HABIT = 1.5
"""The span over which the usual feed and draws are learned."""
FEED_SPELL = 0.12
DRAW_SPELL = 0.5
"""How long the feed, and a draw, are expected to stay off their usual rates."""


@dataclass
class Estimate:
    """All that the estimator has learned."""

    state: Floats
    covariance: Floats
    history: Floats
    quality: Ints
    usual_draw_tph: Floats
    demand_tph: Floats
    starved: Ints
    usual_feed_tph: float
    landing_tph: float
    coming_tph: float
    """The rate now going onto the belt, smoothed."""
    belt: Belt
    age_s: float = 0.0
    position_m: float | None = None

    @classmethod
    def first(cls, plant: Plant) -> Self:
        bins, nominal_tph = plant.silo.bins, plant.feed.nominal_tph
        share_tph = nominal_tph * np.array(plant.silo.capacity_t) / sum(plant.silo.capacity_t)
        ones = np.ones(bins)
        errors = np.concatenate([25 * ones, share_tph / 2, CAPACITY_ERROR * ones, [0.0]])
        return cls(
            state=np.concatenate([np.mean(plant.silo.band_pct) * ones, share_tph, ones, [0.0]]),
            covariance=np.diag(errors**2),
            history=sensors.new_history(bins),
            quality=np.zeros(bins, dtype=np.int64),
            usual_draw_tph=share_tph.copy(),
            demand_tph=share_tph.copy(),
            starved=np.zeros(bins, dtype=np.int64),
            usual_feed_tph=nominal_tph,
            landing_tph=nominal_tph,
            coming_tph=nominal_tph,
            belt=Belt(),
        )


class Observation(NamedTuple):
    """A reading, checked. What is missing or bad is NaN."""

    dt_s: float
    levels_pct: Floats
    position_m: float
    feed_tph: float
    feeder_tph: Floats
    available: Ints


class Estimator:
    def __init__(self, plant: Plant, layout: Layout, estimate: Estimate) -> None:
        self._plant, self._layout, self._known = plant, layout, estimate
        self._holding_s = plant.holding_s
        self._edges_m = np.array(layout.edges_m)
        self._share_tph = Estimate.first(plant).demand_tph
        coast_s = plant.safety.coast_s
        self._coast_s = float(self._holding_s / 2 if coast_s is None else coast_s)
        self._flows_pct = np.zeros((2, layout.bins))
        self._scratch = np.empty_like(estimate.state)

    def update(self, seen: Observation) -> None:
        known, layout = self._known, self._layout
        known.age_s += seen.dt_s
        self._flows_pct[:] = 0.0
        gains = float(self._block(kalman.GAIN).sum())
        if seen.dt_s > 0:
            interval = self._interval(seen)
            kalman.predict(
                known.state,
                known.covariance,
                self._edges_m,
                layout.pct_s_per_tph,
                self._share_tph,
                seen.feeder_tph,
                interval,
                self._flows_pct,
            )
        rules = sensors.Rules(seen.dt_s, layout.crossing_s, self._coast_s, not math.isnan(seen.feed_tph))
        model = sensors.Filter(known.state, known.covariance, self._flows_pct, self._scratch)
        sensors.take_levels(model, known.history, known.quality, seen.levels_pct, seen.feeder_tph, rules)
        if math.isnan(seen.feed_tph) and np.isnan(seen.feeder_tph).all():
            self._rescale(float(self._block(kalman.GAIN).sum()) / gains)
        # At first all readings weigh the same, with the plant file's figures worth a short spell.
        learning = min(seen.dt_s / min(known.age_s + 0.05 * self._holding_s, HABIT * self._holding_s), 1.0)
        low_stop_pct = float(self._plant.silo.low_stop_pct)
        _learn_demand(
            known.state, seen, known.starved, known.demand_tph, known.usual_draw_tph, low_stop_pct, learning
        )
        if seen.dt_s > 0:
            self._learn_feed(seen, interval.feed_tph)
        elif known.age_s == 0 and not math.isnan(seen.feed_tph):
            known.landing_tph = known.coming_tph = seen.feed_tph
        known.position_m = None if math.isnan(seen.position_m) else seen.position_m

    def _interval(self, seen: Observation) -> kalman.Interval:
        known, layout, feed = self._known, self._layout, self._plant.feed
        if math.isnan(seen.feed_tph):
            known.belt = Belt()
            feed_tph, error_tph = known.usual_feed_tph, 0.4 * feed.nominal_tph
            memory_s = FEED_SPELL * self._holding_s
        else:
            known.belt.weigh(known.age_s, seen.feed_tph, feed.delay_s)
            feed_tph = known.belt.landing(known.age_s, seen.dt_s, feed.delay_s)
            change_tph = abs(seen.feed_tph - feed_tph) - 0.15 * feed.nominal_tph  # beyond the scale's noise
            error_tph = 0.02 * feed.nominal_tph + known.belt.doubt(change_tph, seen.dt_s / layout.crossing_s)
            memory_s = layout.crossing_s
        before_m = seen.position_m if known.position_m is None else known.position_m
        # After a gap in the readings, the car may have been anywhere.
        gap = seen.dt_s > max(layout.crossing_s, 3 * self._plant.cycle_s)
        middle_m = math.nan if gap else (before_m + seen.position_m) / 2
        spread_m = math.hypot(layout.chute_m, seen.position_m - before_m, 0.01 * layout.narrowest_m)
        return kalman.Interval(
            seen.dt_s, layout.crossing_s, self._holding_s, feed_tph, error_tph, memory_s, middle_m, spread_m
        )

    def _rescale(self, drift: float) -> None:
        """Levels alone cannot tell small bins from large flows, so hold the mean gain where it was."""
        known = self._known
        self._block(kalman.GAIN)[:] /= drift
        self._block(kalman.DRAW)[:] *= drift
        known.state[-1] *= drift
        known.usual_draw_tph *= drift
        known.usual_feed_tph *= drift

    def _learn_feed(self, seen: Observation, expected_tph: float) -> None:
        known = self._known
        known.landing_tph = max(expected_tph + float(known.state[-1]), 0.0)
        coming_tph = known.landing_tph if math.isnan(seen.feed_tph) else seen.feed_tph
        known.coming_tph += (coming_tph - known.coming_tph) * min(
            3 * seen.dt_s / self._layout.crossing_s, 1.0
        )
        learning = seen.dt_s / min(known.age_s + 0.3 * self._holding_s, HABIT * self._holding_s)
        change_tph = (known.landing_tph - known.usual_feed_tph) * min(learning, 1.0)
        known.usual_feed_tph += change_tph
        if math.isnan(seen.feed_tph):
            known.state[-1] -= change_tph

    def forecast(self, ends_s: Floats) -> tuple[Floats, Floats]:
        """Steps by bins: the rise if the bin is fed throughout the step, and the fall from its feeder.

        `ends_s` are the times ahead at which the steps end.
        """
        known, delay_s = self._known, self._plant.feed.delay_s
        times_s = np.concatenate([[0.0], ends_s])
        fed_t, beyond_s = np.zeros_like(times_s), times_s
        if known.belt.passed_s:
            fed_t = known.belt.carried_t(known.age_s, times_s, delay_s)
            beyond_s = np.maximum(times_s - delay_s, 0.0)
        spell_s = _fading(beyond_s, FEED_SPELL * self._holding_s)
        fed_t = fed_t + (known.coming_tph * spell_s + known.usual_feed_tph * (beyond_s - spell_s)) / 3600
        spell_s = np.diff(_fading(times_s, DRAW_SPELL * self._holding_s))
        usual_s = np.diff(times_s) - spell_s
        pct_s_per_tph = self._layout.pct_s_per_tph * self._block(kalman.GAIN)
        fill = np.outer(np.diff(fed_t), 3600 * pct_s_per_tph)
        draw = np.outer(spell_s, known.demand_tph) + np.outer(usual_s, known.usual_draw_tph)
        return np.maximum(fill, 0.0), np.maximum(draw * pct_s_per_tph, 0.0)

    @property
    def levels_pct(self) -> Floats:
        return self._block(kalman.LEVEL)

    @property
    def level_error_pct(self) -> Floats:
        """One standard deviation of what the PLC's own interlocks may see, about the filtered level."""
        known = self._known
        variance: Floats = known.covariance.diagonal()[: self._layout.bins] + known.history[sensors.NOISE]
        return np.sqrt(variance)

    @property
    def capacity_t(self) -> Floats:
        return np.asarray(self._plant.silo.capacity_t / self._block(kalman.GAIN))

    @property
    def quality(self) -> tuple[Quality, ...]:
        return tuple([sensors.QUALITIES[code] for code in self._known.quality.tolist()])

    def _block(self, block: int) -> Floats:
        bins = self._layout.bins
        return self._known.state[block * bins : (block + 1) * bins]


def _fading(times_s: Floats, spell_s: float) -> Floats:
    """How much of each span of time a spell that is on now is expected to last."""
    return np.asarray(-spell_s * np.expm1(-times_s / spell_s))


@kernel
def _learn_demand(
    state: Floats,
    seen: Observation,
    starved: Ints,
    demand_tph: Floats,
    usual_tph: Floats,
    low_stop_pct: float,
    learning: float,
) -> None:
    bins = len(starved)
    for i in range(bins):
        draw_tph = state[kalman.DRAW * bins + i] if math.isnan(seen.feeder_tph[i]) else seen.feeder_tph[i]
        if starved[i] and state[i] > low_stop_pct + RESTART_PCT:
            starved[i] = False
            state[kalman.DRAW * bins + i] = max(draw_tph, usual_tph[i])
        elif state[i] < low_stop_pct + 1.5:
            starved[i] = True
        if starved[i]:  # the feeder still wants ore, whatever it draws
            demand_tph[i] = max(draw_tph, usual_tph[i])
        else:
            demand_tph[i] = draw_tph
            usual_tph[i] += (draw_tph - usual_tph[i]) * learning * seen.available[i]
