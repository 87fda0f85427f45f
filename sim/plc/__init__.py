"""A soft PLC that serves a plant file's own tags, over either protocol."""

from sim.plc.faults import Faults
from sim.plc.image import Write
from sim.plc.soft import SoftPlc

__all__ = ["Faults", "SoftPlc", "Write"]
