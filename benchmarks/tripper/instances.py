"""The public instances of Alexandre Xavier Martins, with the values that we knew beforehand."""

import csv
from pathlib import Path
from typing import NamedTuple

from planners.tripper.case import Case, load_case
from planners.tripper.model import problem_of
from solver.tripper.problem import TripperProblem


class Instance(NamedTuple):
    name: str
    case: Case
    problem: TripperProblem
    reference: float
    proven: bool


def read_instances(folder: Path) -> list[Instance]:
    """Those that `reference.csv` lists, under the columns file, best and proven."""
    with (folder / "reference.csv").open(newline="", encoding="utf-8") as file:
        rows = [(row, load_case(folder / row["file"])) for row in csv.DictReader(file)]
    return [
        Instance(Path(row["file"]).stem, case, problem_of(case), float(row["best"]), row["proven"] == "yes")
        for row, case in rows
    ]
