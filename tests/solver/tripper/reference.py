"""Seeded small problems, and their answers by brute force in plain Python."""

from itertools import accumulate, pairwise, product

import numpy as np

from solver.tripper import verify
from solver.tripper.graph import car_graph
from solver.tripper.problem import Band, MaxMin, PlantCost, Track, TripperProblem

OBJECTIVES = ("maxmin", "band", "plant")


def random_problem(objective, seed, bins=None, periods=None):
    """Levels start near their limits, so that clamping is common. Odd seeds get an awkward track."""
    rng = np.random.default_rng(seed)
    bins, periods = bins or int(rng.integers(2, 6)), periods or int(rng.integers(1, 9))
    shape = (periods - 1, bins)
    fill, draw = rng.uniform(0, 25, shape), rng.uniform(0, 9, shape)
    if seed % 3 == 0:  # whole and constant rates make many states equal
        fill, draw = np.full(shape, 12.0), np.broadcast_to(rng.integers(0, 7, bins), shape)
    start = int(rng.integers(bins))
    return TripperProblem(
        levels=rng.integers(10, 61, bins),
        fill=fill,
        draw=draw,
        start=start,
        objective=_objective(objective, bins, rng),
        level_min=10.0,
        level_max=60.0,
        track=_track(bins, start, rng) if seed % 2 else Track(),
    )


def _objective(name, bins, rng):
    if name == "maxmin":
        return MaxMin()
    if name == "band":
        return Band(25.0, 45.0, move=float(rng.uniform(0, 2)))
    return PlantCost(
        knees=np.array([[20], [30], [45]]) + rng.uniform(-3, 3, (3, bins)),
        slopes=np.array([[-2], [-1], [1.5]]) * rng.uniform(0.2, 1, (3, bins)),
        starve=rng.uniform(0, 9, bins),
        spill=rng.uniform(0, 9, bins),
        move=float(rng.uniform(0, 4)),
        reversal=float(rng.choice([0, 5])),
        terminal=float(rng.uniform(0, 3)),
        drop=rng.uniform(-5, 20, (3, bins, bins)) if rng.random() < 0.5 else None,
    )


def _track(bins, start, rng):
    first, last = int(rng.integers(start + 1)), int(rng.integers(start, bins))
    may_close = set(range(first, last + 1)) - {int(rng.integers(first, last + 1))}
    return Track(
        crossing=tuple(rng.choice([1, 1, 2], bins).tolist()),
        pause=int(rng.integers(3)),
        no_stop=frozenset(i for i in sorted(may_close) if rng.random() < 0.3),
        reach=(first, last),
        heading=int(rng.integers(-1, 2)),
        first_exit=(int(rng.integers(1, 4)), int(rng.integers(1, 4))),
    )


def every_walk(problem):
    for moves in product((-1, 0, 1), repeat=problem.periods - 1):
        yield tuple(accumulate(moves, initial=problem.start))


def best_value(problem):
    routes = (route for route in every_walk(problem) if not any(verify.broken_rules(problem, route)))
    return (max if problem.maximise else min)(plain_value(problem, route) for route in routes)


def plain_value(problem, route):
    objective, levels = problem.objective, problem.levels.tolist()
    total, slack = (min(levels) if problem.maximise else 0.0), 0.0
    for step, fed in enumerate(route[:-1]):
        for i in range(problem.bins):
            free = levels[i] + problem.fill[step, i] * (i == fed) - problem.draw[step, i]
            under, over = max(problem.level_min - free, 0), max(free - problem.level_max, 0)
            levels[i] = free + under - over
            slack += under + over
            if isinstance(objective, Band):
                total += under + over + max(objective.low - levels[i], levels[i] - objective.high, 0)
            if isinstance(objective, PlantCost):
                total += (
                    objective.starve[i] * under + objective.spill[i] * over + _hinge(objective, i, levels[i])
                )
        if problem.maximise:
            total += min(levels) - slack
    moves = [there - here for here, there in pairwise(route) if there != here]
    if not problem.maximise:
        total += objective.move * len(moves)
    if isinstance(objective, PlantCost):
        total += objective.reversal * sum(a == -b for a, b in pairwise([problem.track.heading, *moves]))
        total += objective.terminal * _terminal(
            problem, levels, route[-1], [problem.track.heading, *moves][-1]
        )
    return total


def _hinge(cost, i, level):
    return sum(
        max(slope[i] * (level - knee[i]), 0) for knee, slope in zip(cost.knees, cost.slopes, strict=True)
    )


def _terminal(problem, levels, end, heading):
    total = 0.0
    for i, level in enumerate(levels):
        way = problem.crossing[min(i, end) : max(i, end) + 1]
        periods = sum(a + b for a, b in pairwise(way)) / 2
        last_draw = problem.draw[-1, i] if problem.periods > 1 else 0.0
        given = problem.objective.drop
        drop = periods * last_draw if given is None else given[heading + 1, end, i]
        total += _hinge(problem.objective, i, level - drop)
    return total


def silo_problem(objective, seed, bins=None, periods=None):
    """Larger, with feed from short to far too much, and in turn each way that rates can be uneven."""
    rng = np.random.default_rng([seed, 1])
    bins, periods = bins or int(rng.integers(2, 8)), periods or int(rng.integers(9, 15))
    shape, kind = (periods - 1, bins), seed % 6
    unit, levels = float(rng.integers(1, 6)), rng.integers(10, 61, bins).astype(float)
    fill, draw = np.full(shape, unit * bins * rng.choice([0.5, 1, 1.5, 2.5])), np.full(shape, unit)
    if kind >= 1:
        fill, levels = fill * rng.uniform(0.8, 1.2), rng.uniform(10, 60, bins)
    if kind in (2, 4):  # by period, with stops
        fill, draw = (rates * rng.choice([0, 0.7, 1, 1.6], (periods - 1, 1)) for rates in (fill, draw))
    if kind in (3, 4):  # by bin, with coefficients
        gain = rng.uniform(0.4, 2, bins)
        fill, draw = fill * gain, draw * gain * rng.choice([0, 0.6, 1, 1.7], bins)
    if kind == 5:
        fill, draw = (rates * rng.uniform(0.3, 1.7, shape) for rates in (fill, draw))
    start = int(rng.integers(bins))
    track = _track(bins, start, rng) if seed % 7 == 6 else Track()
    return TripperProblem(levels, fill, draw, start, _objective(objective, bins, rng), 10.0, 60.0, track)


def best_by_layers(problem):
    """The best value and its route, by keeping every distinct state. Only the car graph is the solver's."""
    graph, objective, steps = car_graph(problem), problem.objective, problem.periods - 1
    if isinstance(objective, PlantCost):
        raise NotImplementedError("use best_value")
    levels, cost, nodes = problem.levels[None], np.zeros(1), np.zeros((1, 1), int)
    for step in range(steps):
        fed = graph.bin[nodes[:, -1], None] == np.arange(problem.bins)
        free = levels + fed * problem.fill[step] - problem.draw[step]
        levels = free.clip(problem.level_min, problem.level_max)
        clamped = np.abs(free - levels).sum(axis=1)
        if problem.maximise:
            cost = cost + clamped * (steps - step) - levels.min(axis=1)
        else:
            cost = cost + clamped + np.abs(levels - levels.clip(objective.low, objective.high)).sum(axis=1)
        parents, moves = np.nonzero(graph.following[nodes[:, -1]] >= 0)
        after = graph.following[nodes[parents, -1], moves]
        cost = cost[parents] + (moves > 0) * getattr(objective, "move", 0)
        order = np.argsort(cost)
        keys = np.column_stack([after, levels[parents].round(9)])[order]
        kept = order[np.unique(keys.view(f"V{keys.shape[1] * 8}"), return_index=True)[1]]
        levels, cost = levels[parents[kept]], cost[kept]
        nodes = np.column_stack([nodes[parents[kept]], after[kept]])
    route = tuple(graph.bin[nodes[cost.argmin()]].tolist())
    return plain_value(problem, route), route
