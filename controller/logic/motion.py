"""Watch the car: whether its position can be believed, and whether it does as it is told."""

import math
from dataclasses import dataclass

from controller.faults import Alarm, Fault
from controller.logic.layout import Layout
from formats.plant import Plant

WAYS = {-1: "left", 1: "right"}


@dataclass
class Motion:
    position_m: float | None = None
    """The last position believed."""
    seen_s: float = 0.0
    doubts: int = 0
    """Readings in a row whose position was not believed."""
    moving: int = 0
    heading: int = 0
    """The way the car last moved."""
    passed_m: float = 0.0
    passed_s: float = 0.0
    """Where and when it last made clear headway, whoever was driving."""
    order: int | None = None
    """The command in force, or None while the PLC drives."""
    mark_m: float = 0.0
    due_s: float = 0.0
    """Where the car was when last seen to obey, and by when it must be seen to again."""
    alarm: Alarm | None = None


class CarWatch:
    def __init__(self, plant: Plant, layout: Layout, motion: Motion) -> None:
        self._car, self._layout, self._motion = plant.car, layout, motion
        usual_s = max(5 * plant.cycle_s, min(max(0.75 * layout.crossing_s, 10.0), 20.0))
        self._stall_s = plant.safety.stall_s or usual_s
        self._headway_m = min(0.06 * layout.narrowest_m, layout.speed_m_s * self._stall_s / 4)
        self._overrun_m = 0.15 * layout.narrowest_m + 2 * layout.speed_m_s * plant.cycle_s

    def see(self, now_s: float, position_m: float, patience: int) -> str | None:
        """Take in a position, or say why it is not believed. One that jumps is, after `patience` readings."""
        motion, layout = self._motion, self._layout
        doubt = self._doubt(now_s, position_m) if motion.doubts < patience else self._off_rail(position_m)
        motion.doubts = motion.doubts + 1 if doubt else 0
        if doubt:
            return doubt
        if motion.position_m is None:
            motion.passed_m, motion.passed_s = position_m, now_s
        motion.position_m, motion.seen_s = position_m, now_s
        if abs(position_m - motion.passed_m) >= self._headway_m:
            motion.moving = motion.heading = 1 if position_m > motion.passed_m else -1
            motion.passed_m, motion.passed_s = position_m, now_s
            if motion.alarm and motion.alarm.fault is Fault.CAR_STALLED:
                motion.alarm = None
        elif now_s - motion.passed_s > 2 * self._headway_m / layout.speed_m_s:
            motion.moving = 0
        motion.alarm = motion.alarm or self._disobedience(now_s, position_m)
        return None

    def ordered(self, now_s: float, command: int | None) -> None:
        motion, car = self._motion, self._car
        if command != motion.order and motion.position_m is not None:
            delays_s = car.start_delay_s + car.reversal_delay_s + car.min_dwell_s
            motion.order, motion.mark_m = command, motion.position_m
            motion.due_s = now_s + delays_s + self._stall_s

    def acknowledge(self) -> None:
        """Only driving could show that the car obeys again, so its fault stands until the permit goes off."""
        self._motion.alarm = None

    def _off_rail(self, position_m: float) -> str | None:
        if math.isnan(position_m):
            return "bad signal"
        allowance_m = self._layout.narrowest_m / 2
        if not -allowance_m <= position_m <= self._layout.edges_m[-1] + allowance_m:
            return f"{position_m:.6g} m is off the silo"
        return None

    def _doubt(self, now_s: float, position_m: float) -> str | None:
        motion, layout = self._motion, self._layout
        if (off_rail := self._off_rail(position_m)) or motion.position_m is None:
            return off_rail
        jump_m = abs(position_m - motion.position_m)
        if jump_m > 2 * layout.speed_m_s * (now_s - motion.seen_s) + self._overrun_m + layout.narrowest_m / 4:
            return f"it jumped {jump_m:.1f} m"
        return None

    def _disobedience(self, now_s: float, position_m: float) -> Alarm | None:
        motion = self._motion
        if motion.order is None:
            return None
        moved_m = position_m - motion.mark_m
        if motion.order == 0:
            if abs(moved_m) > self._overrun_m + self._layout.narrowest_m / 2:
                return Alarm(Fault.CAR_RUNAWAY, f"it has gone {abs(moved_m):.1f} m")
        elif moved_m * motion.order >= self._headway_m:
            motion.mark_m, motion.due_s = position_m, now_s + self._stall_s
        elif moved_m * motion.order < -self._overrun_m:
            return Alarm(Fault.CAR_WRONG_WAY, f"told {WAYS[motion.order]}, it went {WAYS[-motion.order]}")
        elif now_s > motion.due_s:
            return Alarm(Fault.CAR_STALLED, f"told {WAYS[motion.order]} at {position_m:.1f} m")
        return None
