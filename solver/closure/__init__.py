"""Precedence between blocks, and the most valuable set of blocks that keeps it."""

from solver.closure.precedence import Precedence
from solver.closure.pseudoflow import maximum_closure

__all__ = ["Precedence", "maximum_closure"]
