"""The control logic: from a reading to a decision, with no I/O."""

from controller.logic.controller import Controller

__all__ = ["Controller"]
