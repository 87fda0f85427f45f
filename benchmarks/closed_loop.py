"""Lost ore and travel over the suite, beside the best tuned plant logic. Seeded, so load does not matter."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure, report
from benchmarks.scenarios import SUITE
from orepilot.comparison.shifts import Row, Scenario, best_opponent, compare, opponent
from sim.policies import Kind
from solver.executor import Executor, local_processes

FIRST_SEED = 1000
"""The controller's constants were chosen on seeds below this."""
NO_LOSS = 0.0005
"""A policy loses no ore if it loses less than this share of what was drawn."""
FRUGAL_WEIGHT = 0.005
"""Where nobody loses ore, plant logic is tuned again with this weight on travel."""


def _lossless(row: Row) -> bool:
    return bool(row.each("lost_t").sum() < NO_LOSS * row.each("drawn_t").sum())


def most_frugal(scenario: Scenario, seeds: Sequence[int], rows: list[Row], workers: Executor) -> Row:
    """The plant logic that travels least, of all that lose no ore."""
    frugal = workers.run_each([partial(opponent, scenario, kind, seeds, FRUGAL_WEIGHT) for kind in Kind])
    rows = [row for row in rows + frugal if row.logic and _lossless(row)]
    return min(rows, key=lambda row: row.each("travel_m").sum())


class Match(NamedTuple):
    ours: Row
    theirs: Row

    @property
    def lossless(self) -> bool:
        return all(map(_lossless, self))

    @property
    def clearly_worse(self) -> bool:
        """A tenth more lost ore, and enough to matter; or a tenth more travel for no clear gain."""
        lost_t = [row.each("lost_t").sum() for row in self]
        margin_t = max(0.1 * lost_t[1], NO_LOSS * self.ours.each("drawn_t").sum())
        further = _ratio([self], "travel_m") > 1.1
        return bool(lost_t[0] > lost_t[1] + margin_t or (further and lost_t[0] > lost_t[1] - margin_t))


def _ratio(matches: list[Match], figure: str) -> float:
    ours, theirs = np.sum([[row.each(figure).sum() for row in match] for match in matches], axis=0)
    return float(ours / theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shifts", type=int, default=4)
    parser.add_argument("--only", default="", help="run the scenarios with this in their names")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.shifts)
    print(
        "| scenario | best plant logic | lost t | trips | travel m | reversals | in band % |\n"
        + "|---" * 7
        + "|"
    )
    matches = []
    with local_processes(options.workers) as workers:
        for scenario in (scenario for scenario in SUITE if options.only in scenario.name):
            rows = compare(scenario, seeds, ["plant"], workers)
            match = Match(rows[0], best_opponent(scenario, rows))
            if match.lossless:
                match = Match(rows[0], most_frugal(scenario, seeds, rows, workers))
            matches.append(match)
            cells = [
                " / ".join(f"{row.each(figure).mean():,.{digits}f}" for row in match)
                for figure, digits in (("lost_t", 0), ("trips", 1), ("travel_m", 0), ("reversals", 0))
            ]
            bin_s = scenario.plant.silo.bins * scenario.shift_s
            cells.append(
                " / ".join(f"{100 - 100 * row.each('out_of_band_bin_s').mean() / bin_s:.0f}" for row in match)
            )
            print(f"| {scenario.name} | {match.theirs.name.lower()} | {' | '.join(cells)} |", flush=True)
    figures = [
        Figure("lost ore, over the best plant logic's", _ratio(matches, "lost_t"), at_most=0.5),
        Figure("travel, likewise", _ratio(matches, "travel_m"), at_most=1.0),
        Figure("trips, likewise", _ratio(matches, "trips")),
        Figure("reversals, likewise", _ratio(matches, "reversals")),
        Figure("scenarios clearly worse", sum(match.clearly_worse for match in matches), at_most=0),
    ]
    if lossless := [match for match in matches if match.lossless]:
        name = f"travel in the {len(lossless)} scenarios where nobody loses ore"
        figures.append(Figure(name, _ratio(lossless, "travel_m"), at_most=0.75))
    report(figures)


if __name__ == "__main__":
    main()
