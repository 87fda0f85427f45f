"""Batch planners."""

KINDS = ("tripper", "blend", "pit", "cave", "supply")
"""Each is a package here that offers what `base.Planner` lists."""
