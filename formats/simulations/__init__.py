"""Geological simulations of a mine's blocks, and new assays of them: CSV, a workbook, GSLIB or Parquet."""

from formats.simulations.assays import AssayRules, Assays, open_assays
from formats.simulations.reader import Simulation, Simulations, SimulationSource

__all__ = ["AssayRules", "Assays", "Simulation", "SimulationSource", "Simulations", "open_assays"]
