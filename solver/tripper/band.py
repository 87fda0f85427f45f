"""Keep in band with least movement, as the search scores it."""

from typing import NamedTuple

from solver.jit import helper
from solver.tripper import scoring
from solver.tripper.graph import CarGraph
from solver.tripper.problem import Band, Floats, Ints, TripperProblem


class BandScore(NamedTuple):
    level_min: float
    level_max: float
    low: float
    high: float
    steps: int
    car: Ints
    """The bin of each node of the car graph."""
    draw: Floats
    crossing: float
    """Periods to cross a bin, on average."""


def score(problem: TripperProblem, band: Band, graph: CarGraph) -> BandScore:
    limits = (problem.level_min, problem.level_max, band.low, band.high)
    level_min, level_max, low, high = map(float, limits)
    crossing = sum(problem.crossing) / problem.bins
    return BandScore(level_min, level_max, low, high, problem.periods - 1, graph.bin, problem.draw, crossing)


@scoring.charge.register(BandScore)
def _charge(score: BandScore, levels: Floats, state: int, step: int) -> float:
    return scoring.clamp(levels, state, score.level_min, score.level_max) + _outside(score, levels, state)


@scoring.outlook.register(BandScore)
def _outlook(score: BandScore, levels: Floats, state: int, node: int, step: int) -> float:
    # A bin is as low as the car would find it. The square draws the car on before any has left the band.
    car, middle, outside, spread = score.car[node], (score.low + score.high) / 2, 0.0, 0.0
    for i in range(levels.shape[1]):
        on_arrival = levels[state, i] - score.draw[step, i] * score.crossing * abs(i - car)
        outside += max(score.low - on_arrival, 0.0) + max(levels[state, i] - score.high, 0.0)
        spread += (on_arrival - middle) * (on_arrival - middle)
    return (outside + spread / (score.level_max - score.level_min)) * (score.steps - step - 1)


@scoring.settle.register(BandScore)
def _settle(score: BandScore, levels: Floats, state: int, node: int) -> float:
    return 0.0


@helper
def _outside(score: BandScore, levels: Floats, state: int) -> float:
    outside = 0.0
    for i in range(levels.shape[1]):
        outside += max(score.low - levels[state, i], 0.0) + max(levels[state, i] - score.high, 0.0)
    return outside
