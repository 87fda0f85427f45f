"""A pit with no crusher in it, scheduled block by block."""
