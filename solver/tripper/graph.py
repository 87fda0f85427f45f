"""What the car may do, as a graph that the search and the MILP both walk.

A node is all that matters about the car: its bin, the way it last moved, and how long it has been there.
Each route is exactly one walk from node 0.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solver.tripper.problem import Floats, Ints, PlantCost, Route, Track, TripperProblem

MOVES = (0, -1, 1)
"""Staying comes first, so that it wins ties."""


class CarGraph(NamedTuple):
    bin: Ints
    heading: Ints
    """0 throughout, if neither the track nor the objective depends on it."""
    following: Ints
    """Nodes by MOVES: the node that the move leads to, or -1 if it is not allowed."""


class _Node(NamedTuple):
    bin: int
    heading: int
    held: int
    """Periods on this bin, with the present one. It stops counting once waiting changes nothing."""
    first: bool = False
    """Not yet moved, and so bound by `first_exit`."""


def car_graph(problem: TripperProblem) -> CarGraph:
    track, objective = problem.track, problem.objective
    turns_count = isinstance(objective, PlantCost) and (objective.reversal or objective.drop is not None)
    directed = track.pause or track.no_stop or turns_count
    return _build(track, problem.start, problem.reach, problem.crossing, bool(directed))


def move_costs(graph: CarGraph, move: float, reversal: float = 0.0) -> Floats:
    """Nodes by MOVES."""
    if not (move or reversal):
        return np.zeros(graph.following.shape)
    moves = np.array(MOVES)
    return np.asarray(
        move * np.abs(moves) + reversal * (graph.heading[:, None] * moves < 0), dtype=np.float64
    )


def walk(graph: CarGraph, route: Route) -> list[int]:
    """The nodes of as much of a route as is allowed."""
    if not route or route[0] != graph.bin[0]:
        return []
    nodes, following = [0], graph.following.tolist()
    for here, there in pairwise(route):
        if there - here not in MOVES or (node := following[nodes[-1]][MOVES.index(there - here)]) < 0:
            break
        nodes.append(node)
    return nodes


@lru_cache(maxsize=256)
def _build(
    track: Track, start: int, reach: tuple[int, int], crossing: tuple[int, ...], directed: bool
) -> CarGraph:
    plain_start = not directed and track.first_exit == (1, 1) and crossing[start] == 1
    nodes = [_Node(start, track.heading if directed else 0, 1, first=not plain_start)]
    numbers = {nodes[0]: 0}
    following = []
    for node in nodes:  # grows as nodes are found
        for move in MOVES:
            after = _after(node, move, track, reach, crossing[node.bin])
            if after and not directed:
                after = after._replace(heading=0)
            if after and numbers.setdefault(after, len(nodes)) == len(nodes):
                nodes.append(after)
            following.append(numbers[after] if after else -1)
    return CarGraph(
        bin=np.array([node.bin for node in nodes], dtype=np.int64),
        heading=np.array([node.heading for node in nodes], dtype=np.int64),
        following=np.array(following, dtype=np.int64).reshape(-1, len(MOVES)),
    )


def _after(node: _Node, move: int, track: Track, reach: tuple[int, int], crossing: int) -> _Node | None:
    # A way is open if there is a bin to stop on somewhere along it.
    ways = [way for way in (-1, 1) if set(range(node.bin + way, reach[way > 0] + way, way)) - track.no_stop]
    may_stop = node.bin not in track.no_stop
    # For each way out: the one moment to leave without having stopped, and the first after a stop.
    if node.first:
        straight = rested = {way: track.first_exit[way > 0] for way in ways}
    else:
        straight = {way: crossing for way in ways if way == node.heading}
        rested = dict.fromkeys(ways, crossing + track.pause)
    if move == 0:
        if may_stop:
            return node._replace(held=min(node.held + 1, max(rested.values(), default=1)))
        return node._replace(held=node.held + 1) if node.held < max(straight.values()) else None
    if node.held == straight.get(move) or (may_stop and move in rested and node.held >= rested[move]):
        return _Node(node.bin + move, move, 1)
    return None
