"""MineLib's files: `.upit` and `.cpit` instances with their `.prec`, `.sol` schedules, and `.blocks`."""

from formats.minelib.instance import SUFFIXES, Instance, read_instance, read_places
from formats.minelib.solution import SOLUTION, Solution, read_solution

__all__ = ["SOLUTION", "SUFFIXES", "Instance", "Solution", "read_instance", "read_places", "read_solution"]
