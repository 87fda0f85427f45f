"""Orepilot's public API. The packages beside this one are internal, and may change."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.faults import Alarm, Fault
    from controller.logic import Controller
    from controller.modes import Mode
    from controller.signals import Decision, Quality, Reading
    from formats.errors import InputError
    from formats.plant import Plant, load_plant
    from orepilot.planning import plan

__all__ = [
    "Alarm",
    "Controller",
    "Decision",
    "Fault",
    "InputError",
    "Mode",
    "Plant",
    "Quality",
    "Reading",
    "load_plant",
    "plan",
]

# Loaded on first use, so that the command starts quickly and the service loads no planner.
_HOMES = {
    "Alarm": "controller.faults",
    "Controller": "controller.logic",
    "Decision": "controller.signals",
    "Fault": "controller.faults",
    "InputError": "formats.errors",
    "Mode": "controller.modes",
    "Plant": "formats.plant",
    "Quality": "controller.signals",
    "Reading": "controller.signals",
    "load_plant": "formats.plant",
    "plan": "orepilot.planning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orepilot' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
