"""Batch planners."""

KINDS = ("tripper", "blend", "pit")
"""Each is a package here that offers what `base.Planner` lists."""
