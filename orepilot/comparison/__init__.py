"""The controller beside plant logic, on simulated shifts."""
