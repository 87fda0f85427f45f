"""The block cave planner against known schedules, the paper's formulation, and its own bound at full size."""
