"""The tripper planner's benchmarks."""
