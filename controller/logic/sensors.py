"""Judge each level signal against the mass balance, and let the filter have those that pass."""

import math
from typing import Any, NamedTuple

import numpy as np

from controller.logic import kalman
from controller.logic.arrays import Floats, Ints
from controller.signals import Quality
from solver.jit import helper, kernel

QUALITIES = (Quality.GOOD, Quality.BAD, Quality.FROZEN, Quality.SPIKE, Quality.LOST)
GOOD, BAD, FROZEN, SPIKE, LOST = range(len(QUALITIES))

VALID_PCT = (-2.5, 106.25)
"""NAMUR NE43: a transmitter signals its own failure outside this range."""
JUMP_PCT = 7.0
"""A reading this far from the model, beyond all that noise and doubt explain, is not believed."""
FROZEN_PCT = 8.0
"""Nor is one that stays the same to the last digit while the ore should have moved it this far."""
WANDER_PCT = 0.4
"""The surface slumps and heaps over about a crossing, so readings closer together than that add little."""

# The rows of a history, which has a column for each bin.
LAST = 0
LAST_CHANGE = 1
NOISE = 2
"""A variance."""
REPEATS = 3
FLIPS = 4
"""The shares of readings that are the same as the last, and that change the other way from it."""
UNSEEN = 5
"""How far the level should have moved since the signal last did."""
DOUBTED = 6
STEADY = 7
"""Seconds since the signal was last believed, and of being off the model with no feed falling."""


class Rules(NamedTuple):
    dt_s: float
    crossing_s: float
    coast_s: float
    feed_measured: bool


class Filter(NamedTuple):
    state: Floats
    covariance: Floats
    flows_pct: Floats
    """Each bin's rise from feed, and its fall from draw, since the last reading."""
    scratch: Floats


def new_history(bins: int) -> Floats:
    history = np.zeros((STEADY + 1, bins))
    history[LAST], history[NOISE], history[REPEATS] = -1000.0, 1.0, 0.5
    return history


@kernel
def take_levels(
    model: Filter, history: Floats, quality: Ints, readings_pct: Floats, feeder_tph: Floats, rules: Rules
) -> None:
    for i in range(len(quality)):
        past, reading = history[:, i], readings_pct[i]
        if not VALID_PCT[0] <= reading <= VALID_PCT[1]:
            verdict = BAD
        elif reading == past[LAST]:
            verdict = _repeated(model, past, i, not math.isnan(feeder_tph[i]), rules)
        else:
            verdict = _changed(model, past, i, reading, rules)
        past[DOUBTED] = 0.0 if verdict == GOOD else past[DOUBTED] + rules.dt_s
        quality[i] = LOST if past[DOUBTED] > rules.coast_s else verdict


@helper
def _repeated(model: Filter, past: Any, i: int, draw_measured: bool, rules: Rules) -> int:
    if abs(past[UNSEEN]) > FROZEN_PCT:
        return FROZEN
    rise, fall = model.flows_pct[0, i], model.flows_pct[1, i]
    # A noisy signal that repeats itself is no news. A quiet one may be right: perhaps a feeder has stopped.
    noisy = past[REPEATS] < 0.1 and past[FLIPS] > 0.2
    if (
        noisy
        or (draw_measured and (rules.feed_measured or rise == 0))
        or (rules.feed_measured and rise > fall)
    ):
        past[UNSEEN] += rise - fall
        if past[UNSEEN] * ((past[LAST] >= 100) - (past[LAST] <= 0)) > 0:
            past[UNSEEN] = 0.0  # a full bin can get no fuller, nor an empty one emptier
        if abs(past[UNSEEN]) > FROZEN_PCT:
            if not noisy and past[DOUBTED] == 0:  # undo the pull of the frozen readings
                kalman.restart(model.state, model.covariance, i, past[LAST] + past[UNSEEN], 2.0**2)
            return FROZEN
    if noisy:
        return GOOD if past[DOUBTED] == 0 else SPIKE
    past[REPEATS] += 0.02 * (1 - past[REPEATS])
    return _weigh(model, past, i, past[LAST], rules)


@helper
def _changed(model: Filter, past: Any, i: int, reading: float, rules: Rules) -> int:
    change = reading - past[LAST]
    leap = change - (model.flows_pct[0, i] - model.flows_pct[1, i])
    first = past[LAST] < VALID_PCT[0]
    thawed = abs(past[UNSEEN]) > FROZEN_PCT
    past[FLIPS] += 0.03 * ((change * past[LAST_CHANGE] < 0) - past[FLIPS])
    past[LAST], past[LAST_CHANGE], past[UNSEEN] = reading, change, 0.0
    past[REPEATS] *= 0.9
    if first or thawed:
        kalman.restart(model.state, model.covariance, i, reading, past[NOISE] + WANDER_PCT**2)
        return GOOD
    verdict = _weigh(model, past, i, reading, rules)
    if verdict == GOOD and past[DOUBTED] == 0:
        past[NOISE] += 0.03 * (min(leap**2 / 2, 9 * past[NOISE] + 0.1) - past[NOISE])
    elif verdict == SPIKE and past[DOUBTED] > 0 and abs(leap) > JUMP_PCT + 5 * math.sqrt(past[NOISE]):
        past[STEADY] = 0.0
        return BAD  # not one jump, but nonsense
    return verdict


@helper
def _weigh(model: Filter, past: Any, i: int, reading: float, rules: Rules) -> int:
    if abs(reading - model.state[i]) <= JUMP_PCT + 4 * math.sqrt(model.covariance[i, i] + past[NOISE]):
        variance = past[NOISE] + WANDER_PCT**2 * max(rules.crossing_s / max(rules.dt_s, 1e-6), 1.0)
        kalman.correct(model.state, model.covariance, i, reading, variance, model.scratch)
        past[STEADY] = 0.0
        return GOOD
    # Dust lasts only while the bin is fed. A reading that holds after that is right, and the model is wrong,
    # unless it is at an end of the scale, where failed transmitters go.
    suspect = model.flows_pct[0, i] > 0 or not 0 < reading < 100
    past[STEADY] = 0.0 if suspect else past[STEADY] + rules.dt_s
    if past[STEADY] < 3 * rules.crossing_s:
        return SPIKE
    kalman.restart(model.state, model.covariance, i, reading, past[NOISE] + WANDER_PCT**2)
    return GOOD
