"""Kernels for ore and steel: the car, the belt, the bins, and the interlocks that every PLC has."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.conditions import Floats, Weather
from solver.jit import helper, kernel

RESTART_PCT = 3.0
"""A feeder stopped by low level, or a feed tripped by high level, restarts this far back inside."""


class Rig(NamedTuple):
    """The plant as it truly is."""

    dt_s: float
    edges_m: Floats
    capacity_t: Floats
    low_stop_pct: float
    high_trip_pct: float
    speed_m_s: float
    chute_m: float
    start_delay_s: float
    reversal_delay_s: float
    min_dwell_s: float
    trip_s: float
    trip_stops_belt: bool
    level_noise_pct: float
    position_noise_m: float
    rate_noise: float


SCALARS = np.dtype(
    [
        ("steps", "i8"),
        ("position_m", "f8"),
        ("order", "i8"),  # the command being obeyed
        ("moving", "i8"),
        ("heading", "i8"),  # the way the car last moved
        ("starts_at_s", "f8"),
        ("halted_at_s", "f8"),
        ("belt_cell", "i8"),
        ("scale_tph", "f8"),
        ("tripped", "?"),
        ("tripped_at_s", "f8"),
        ("lost_t", "f8"),
        ("drawn_t", "f8"),
        ("landed_t", "f8"),
        ("spilt_t", "f8"),
        ("trips", "i8"),
        ("travel_m", "f8"),
        ("reversals", "i8"),
        ("out_of_band_bin_s", "f8"),
    ],
    align=True,
)


class State(NamedTuple):
    scalars: NDArray[Any]
    """One record of SCALARS."""
    levels_pct: Floats
    feeder_tph: Floats
    low_stopped: NDArray[np.bool_]
    belt_t: Floats
    """A ring of cells from the scale to the discharge, one for each step of the way."""


@kernel
def advance(rig: Rig, weather: Weather, state: State, band_pct: Floats, command: int, steps: int) -> None:
    now = state.scalars[0]
    for _ in range(steps):
        time_s = now["steps"] * rig.dt_s
        tick = tick_at(weather, time_s)
        _drive(rig, now, command, time_s)
        _trip(rig, state, time_s)
        _pour(rig, state, _convey(rig, state, weather.supply_tph[tick]))
        _draw(rig, state, weather.demand_tph[tick], band_pct)
        now["steps"] += 1


@kernel
def sense(
    rig: Rig, weather: Weather, state: State, levels_pct: Floats, feeder_tph: Floats
) -> tuple[float, float]:
    """Fill in what the instruments show, and return the position and the belt scale."""
    now, bins = state.scalars[0], len(levels_pct)
    noise, first = weather.noise, now["steps"] * (2 * bins + 3)
    for i in range(bins):
        level = state.levels_pct[i] + rig.level_noise_pct * noise[(first + i) % len(noise)]
        levels_pct[i] = min(max(level, 0.0), 100.0)
        feeder_tph[i] = state.feeder_tph[i] * (1 + rig.rate_noise * noise[(first + bins + i) % len(noise)])
    position_m = now["position_m"] + rig.position_noise_m * noise[(first + 2 * bins) % len(noise)]
    return position_m, now["scale_tph"] * (1 + rig.rate_noise * noise[(first + 2 * bins + 1) % len(noise)])


@helper
def tick_at(weather: Weather, time_s: float) -> int:
    return int(time_s / weather.tick_s) % len(weather.supply_tph)


@helper
def _drive(rig: Rig, now: Any, command: int, time_s: float) -> None:
    if command != now["order"]:
        if now["moving"] != 0:
            now["halted_at_s"] = time_s
        now["order"], now["moving"] = command, 0
        delay_s = rig.start_delay_s + (rig.reversal_delay_s if command == -now["heading"] else 0.0)
        now["starts_at_s"] = max(time_s, now["halted_at_s"] + rig.min_dwell_s) + delay_s
    if command == 0 or time_s < now["starts_at_s"]:
        return
    now["reversals"] += command == -now["heading"]
    now["moving"] = now["heading"] = command
    # Buffers hold the whole stream over the silo.
    position_m = now["position_m"] + command * rig.speed_m_s * rig.dt_s
    position_m = min(max(position_m, rig.chute_m / 2), rig.edges_m[-1] - rig.chute_m / 2)
    now["travel_m"] += abs(position_m - now["position_m"])
    now["position_m"] = position_m


@helper
def _share(rig: Rig, position_m: float, i: int) -> float:
    """The share of the stream that falls in bin i."""
    half = max(rig.chute_m / 2, 1e-6)
    overlap = min(position_m + half, rig.edges_m[i + 1]) - max(position_m - half, rig.edges_m[i])
    return float(max(overlap, 0.0) / (2 * half))


@helper
def _trip(rig: Rig, state: State, time_s: float) -> None:
    now, highest = state.scalars[0], 0.0
    for i in range(len(state.levels_pct)):
        if state.levels_pct[i] > highest and _share(rig, now["position_m"], i) > 0:
            highest = state.levels_pct[i]
    if now["tripped"]:
        now["tripped"] = (
            time_s < now["tripped_at_s"] + rig.trip_s or highest > rig.high_trip_pct - RESTART_PCT
        )
    elif highest > rig.high_trip_pct and state.belt_t[now["belt_cell"]] > 0:
        now["tripped"], now["tripped_at_s"] = True, time_s
        now["trips"] += 1


@helper
def _convey(rig: Rig, state: State, supply_tph: float) -> float:
    """Move the belt on by one cell, and return the tonnes that fall off its end."""
    now = state.scalars[0]
    now["scale_tph"] = 0.0 if now["tripped"] else supply_tph
    if now["tripped"] and rig.trip_stops_belt:
        return 0.0
    falling_t: float = state.belt_t[now["belt_cell"]]
    state.belt_t[now["belt_cell"]] = now["scale_tph"] * rig.dt_s / 3600
    now["belt_cell"] = (now["belt_cell"] + 1) % len(state.belt_t)
    return falling_t


@helper
def _pour(rig: Rig, state: State, tonnes: float) -> None:
    now = state.scalars[0]
    now["landed_t"] += tonnes
    for i in range(len(state.levels_pct)):
        share = _share(rig, now["position_m"], i)
        if share > 0:
            level = state.levels_pct[i] + 100 * tonnes * share / rig.capacity_t[i]
            now["spilt_t"] += max(level - 100, 0.0) * rig.capacity_t[i] / 100
            state.levels_pct[i] = min(level, 100.0)


@helper
def _draw(rig: Rig, state: State, demand_tph: Floats, band_pct: Floats) -> None:
    now, hours = state.scalars[0], rig.dt_s / 3600
    for i in range(len(state.levels_pct)):
        level = state.levels_pct[i]
        state.low_stopped[i] = level <= rig.low_stop_pct + (RESTART_PCT if state.low_stopped[i] else 0.0)
        held_t = level * rig.capacity_t[i] / 100
        drawn_t = 0.0 if state.low_stopped[i] else min(demand_tph[i] * hours, held_t)
        state.feeder_tph[i] = drawn_t / hours
        state.levels_pct[i] = 100 * (held_t - drawn_t) / rig.capacity_t[i]
        now["drawn_t"] += drawn_t
        now["lost_t"] += max(demand_tph[i] * hours - drawn_t, 0.0)
        if level < band_pct[0] or level > band_pct[1]:
            now["out_of_band_bin_s"] += rig.dt_s
