"""Batch planners."""

KINDS = ("tripper", "pit")
"""Each is a package here that offers what `base.Planner` lists."""
