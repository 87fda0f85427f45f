"""The solver core. No I/O."""
