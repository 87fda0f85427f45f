"""The blending planner's figures."""
