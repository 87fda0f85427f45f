"""Precedence between blocks, and the most valuable set of blocks that keeps it."""

from solver.closure.nested import nested_closures
from solver.closure.precedence import Precedence
from solver.closure.pseudoflow import growing_closures, maximum_closure

__all__ = ["Precedence", "growing_closures", "maximum_closure", "nested_closures"]
