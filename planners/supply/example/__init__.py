"""The cases that `orepilot example supply` writes. Both deposits are made up, from a seed."""
