"""An extended Kalman filter on the silo's mass balance.

The state holds each bin's level, draw and gain, and last the feed. A gain is the plant file's capacity over
the true one. The feed is held as its difference from what the belt scale, or failing that habit, leads us to
expect. One filter serves all bins, since with no scale each bin that the car visits tells the next its feed.
"""

import math
from typing import NamedTuple

from controller.logic.arrays import Floats
from solver.jit import helper, kernel

LEVEL, DRAW, GAIN = range(3)
"""The state's blocks, each one entry for each bin."""

GAIN_RANGE = (0.5, 2.0)
FILL_ERROR = 0.08
"""Of the rise from one crossing: ore heaps up under the chute, and its bulk density varies."""
EDGE_ERROR = 0.5
"""More again while the stream is split over an edge."""


class Interval(NamedTuple):
    """What is known of the time between two readings."""

    dt_s: float
    crossing_s: float
    holding_s: float
    feed_tph: float
    feed_error_tph: float
    feed_memory_s: float
    """How long an error in the feed lasts."""
    middle_m: float
    """Of the stretch that the stream fell on. NaN if it is not known."""
    spread_m: float


@helper
def stream_share(edges_m: Floats, i: int, interval: Interval) -> float:
    """The share of the stream that fell in bin i."""
    bins = len(edges_m) - 1
    if math.isnan(interval.middle_m):
        return 1 / bins
    half = interval.spread_m / 2
    left = -math.inf if i == 0 else edges_m[i]
    right = math.inf if i == bins - 1 else edges_m[i + 1]
    return max(min(interval.middle_m + half, right) - max(interval.middle_m - half, left), 0.0) / (2 * half)


@kernel
def predict(
    state: Floats,
    covariance: Floats,
    edges_m: Floats,
    pct_s_per_tph: Floats,
    usual_tph: Floats,
    feeder_tph: Floats,
    interval: Interval,
    flows_pct: Floats,
) -> None:
    """Move the state on. `flows_pct` is filled with each bin's rise from feed, and its fall from draw."""
    bins, dt_s = len(pct_s_per_tph), interval.dt_s
    feed = 3 * bins
    fading = math.exp(-dt_s / interval.feed_memory_s)
    _scale(state, covariance, feed, fading)
    covariance[feed, feed] += (1 - fading**2) * interval.feed_error_tph**2
    feed_tph = max(interval.feed_tph + state[feed], 0.0)
    for i in range(bins):
        level, draw, gain = i, DRAW * bins + i, GAIN * bins + i
        if math.isnan(feeder_tph[i]):  # a feeder is taken to start or stop about once in a holding time
            covariance[draw, draw] += usual_tph[i] ** 2 * min(dt_s / interval.holding_s, 1.0)
        else:
            _scale(state, covariance, draw, 0.0)
            state[draw], covariance[draw, draw] = feeder_tph[i], (0.1 * usual_tph[i]) ** 2
        covariance[gain, gain] += 0.01**2 * min(dt_s / interval.holding_s, 1.0)

        share, pct_per_tph = stream_share(edges_m, i, interval), pct_s_per_tph[i] * dt_s
        slope = state[gain] * pct_per_tph
        flows_pct[0, i], flows_pct[1, i] = slope * share * feed_tph, slope * state[draw]
        state[level] = min(max(state[level] + flows_pct[0, i] - flows_pct[1, i], 0.0), 100.0)
        _spread(covariance, level, draw, -slope)
        _spread(covariance, level, gain, pct_per_tph * (share * feed_tph - state[draw]))
        if share > 0:
            _spread(covariance, level, feed, slope * share)
        _unsettle(covariance, level, share, slope * feed_tph, interval)


@helper
def _unsettle(covariance: Floats, level: int, share: float, full_rise_pct: float, interval: Interval) -> None:
    """Add what the mass balance cannot know about a level."""
    if math.isnan(interval.middle_m):  # all the feed may have landed here
        error_pct = math.sqrt(covariance[level, level])
        covariance[level, level] = max(error_pct, min(error_pct + full_rise_pct / 3, 30.0)) ** 2
        return
    error = FILL_ERROR * share + EDGE_ERROR * share * (1 - share)
    covariance[level, level] += (error * full_rise_pct) ** 2 * max(interval.crossing_s / interval.dt_s, 1.0)
    covariance[level, level] += 3.0**2 * interval.dt_s / interval.holding_s


@helper
def correct(
    state: Floats, covariance: Floats, i: int, level_pct: float, variance: float, row: Floats
) -> None:
    """Take in one level reading. `row` is scratch space."""
    size, bins = len(state), len(state) // 3
    total = covariance[i, i] + variance
    surprise = (level_pct - state[i]) / total
    for j in range(size):
        row[j] = covariance[i, j] / math.sqrt(total)
        state[j] += covariance[i, j] * surprise
    for j in range(size):
        factor = row[j]
        for k in range(size):
            covariance[j, k] -= factor * row[k]
    state[DRAW * bins + i] = max(state[DRAW * bins + i], 0.0)
    state[GAIN * bins + i] = min(max(state[GAIN * bins + i], GAIN_RANGE[0]), GAIN_RANGE[1])


@helper
def restart(state: Floats, covariance: Floats, i: int, level_pct: float, variance: float) -> None:
    """Set a level, without reading anything into the jump."""
    _scale(state, covariance, i, 0.0)
    state[i], covariance[i, i] = level_pct, variance


@helper
def _scale(state: Floats, covariance: Floats, index: int, factor: float) -> None:
    state[index] *= factor
    for j in range(len(state)):
        covariance[index, j] *= factor
        covariance[j, index] *= factor


@helper
def _spread(covariance: Floats, to: int, source: int, factor: float) -> None:
    """The covariance after adding `factor` times one entry of the state to another."""
    variance = covariance[to, to] + factor * (
        2 * covariance[to, source] + factor * covariance[source, source]
    )
    for j in range(len(covariance)):
        covariance[to, j] += factor * covariance[source, j]
    for j in range(len(covariance)):
        covariance[j, to] = covariance[to, j]
    covariance[to, to] = variance
