"""Batch planners."""
