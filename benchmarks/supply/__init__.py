"""The supply planner against its figures."""
