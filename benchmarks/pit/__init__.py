"""The pit planner on a case of the paper's size, and on Marvin."""
