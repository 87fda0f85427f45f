"""What any plan of a TOML case gives: its files, its checks, and what its report draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.blocks import BlockModel
from planners.base import SCHEDULE
from planners.output import csv_text
from planners.pit import costs, verify
from planners.pit.case import Case
from solver.blocks.problem import Schedule
from solver.contract import Budget

CHECKING_S = 1.5e-5
"""About what it takes to check a block of a plan, and to set it out."""
EMPTY_PIT = "The ultimate pit is empty: no ore pays for its mining. Check the economics and the grade's unit."
WIDENED = "The ultimate pit was too small for the mining minimums, and was widened."


class Findings(NamedTuple):
    name: str
    case: Case
    pit: BlockModel
    written: verify.Written | None = None
    accounts: tuple[verify.Account, ...] = ()


def for_solving(budget: Budget, blocks: int) -> Budget:
    """With time kept back for what follows."""
    return budget.share(0.98 - min(0.3, blocks * CHECKING_S / max(budget.remaining_s, 1e-9)))


def as_written(
    case: Case, pit: BlockModel, schedule: Schedule, crusher: list[verify.Station]
) -> verify.Written:
    mined = schedule < case.periods
    return verify.Written(pit.centroids_m[mined], schedule[mined].astype(np.int64) + 1, crusher)


def tables(
    case: Case, pit: BlockModel, schedule: Schedule, crusher: list[verify.Station]
) -> dict[str, str | None]:
    order = np.argsort(schedule, kind="stable")[: np.count_nonzero(schedule < case.periods)]
    mined = pit.take(order)
    numbers = (*mined.centroids_m.T, schedule[order] + 1, mined.levels + 1, mined.tonnes, mined.grade_pct)
    destinations = np.where(mined.grade_pct >= case.economics.cutoff_pct, "plant", "dump").tolist()
    head = ["x", "y", "z", "period", "level", "tonnes", "grade_pct", "destination"]
    stations = [_tidy(np.array(station)) for station in crusher]
    return {
        SCHEDULE: csv_text(head, zip(*map(_tidy, numbers), destinations, strict=True)),
        verify.CRUSHER: csv_text(verify.Station._fields, stations) if crusher else None,
    }


def no_tables() -> dict[str, str | None]:
    return dict.fromkeys((SCHEDULE, verify.CRUSHER))


def contents(case: Case, blocks: BlockModel) -> dict[str, float]:
    rock, ore, _ = costs.resources(case, blocks).sum(axis=0).tolist()
    return {"blocks": len(blocks), "rock_t": round(rock), "ore_t": round(ore)}


def why_too_small(case: Case, pit: BlockModel) -> str:
    """Empty, unless the minimums call for more than the pit holds."""
    limits, held = costs.limits(case), costs.resources(case, pit).sum(axis=0)
    needed = np.where(np.isinf(limits.shortfall_cost), limits.low, 0).sum(axis=0)
    for resource, key, kind in ((costs.ROCK, "mining_t", "rock"), (costs.ORE, "processing_t", "ore")):
        if needed[resource] > held[resource] * (1 + 1e-9):
            return (
                f"The minimums of {key} add up to {needed[resource]:,.0f} t, but the pit holds "
                f"{held[resource]:,.0f} t of {kind}. Lower them, or price a shortfall."
            )
    return ""


def _tidy(numbers: NDArray[np.number]) -> list[float]:
    return [int(number) if number == int(number) else number for number in numbers.round(6).tolist()]
