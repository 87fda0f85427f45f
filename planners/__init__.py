"""Batch planners."""

KINDS = ("tripper",)
"""Each is a package here that offers what `base.Planner` lists."""
