"""The pit planner: an open-pit schedule, with the conveyor line and the moves of a crusher in the pit."""

from pathlib import Path
from typing import NamedTuple

from formats.blocks import BlockModel, read_blocks
from formats.errors import one_line
from planners.base import Choices, Plan, Verdict
from planners.pit import example, verify
from planners.pit.case import Case, load_case
from solver.contract import Budget
from solver.executor import Executor

METHODS = ("clusters",)
OBJECTIVES = ("npv",)
EXAMPLES = {"small": {"case.toml": example.CASE, "blocks.csv": example.blocks()}}


class Job(NamedTuple):
    name: str
    case: Case
    model: BlockModel


def load(path: Path, choices: Choices) -> Job:
    case = load_case(path)
    return Job(one_line(path.name), case, read_blocks(case))


def prepare(job: Job) -> None:
    from planners.pit import study  # loads numba and OR-Tools, which `verify` and `example` can do without

    study.warm_up(job.case, job.model)


def solve(job: Job, budget: Budget, executor: Executor) -> Plan:
    from planners.pit import outcome

    return outcome.plan(*job, budget)


def check(job: Job, folder: Path) -> Verdict:
    return verify.judge(job.case, job.model, verify.read_plan(folder))
