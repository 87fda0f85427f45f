"""The closures of values that rise step by step, as a pit's do with the price."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from solver.closure.precedence import Precedence
from solver.closure.pseudoflow import growing_closures
from solver.contract import Budget


def nested_closures(
    gains: NDArray[np.float64],
    costs: NDArray[np.float64],
    factors: Sequence[float],
    precedence: Precedence,
    budget: Budget,
) -> NDArray[np.int64] | None:
    """For each node, the first of the rising `factors` whose closure of factor x gain - cost holds it.

    That is one past the last, for a node that none holds. No gain may be negative, so that each closure lies
    within the next. The middle one then parts the graph in two, and so on, which makes them all cost about as
    much as a few. None if time runs out.
    """
    first_in = np.zeros(precedence.nodes, np.int64)
    waiting = [(np.arange(precedence.nodes), precedence, 0, len(factors))]
    while waiting:
        nodes, graph, low, high = waiting.pop()
        middle = (low + high) // 2
        closures = growing_closures([factors[middle] * gains[nodes] - costs[nodes]], graph, budget)
        if closures is None:
            return None
        for part, start, end in ((closures[0], low, middle), (~closures[0], middle + 1, high)):
            first_in[nodes[part]] = start
            if start < end and part.any():
                waiting.append((nodes[part], graph.among(part), start, end))
    return first_in
