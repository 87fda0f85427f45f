"""The pit planner on MineLib, beside its published values and two open peers."""
