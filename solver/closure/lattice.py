"""Every closure of a small graph, each linked to those with one node more."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.closure.precedence import Precedence
from solver.contract import Budget


class Lattice(NamedTuple):
    """Closures are numbered by size, from the empty one. The steps from `c` are `first[c]:first[c + 1]`."""

    first: NDArray[np.int64]
    added: NDArray[np.int32]
    """The node that each step adds."""
    reached: NDArray[np.int32]
    way_in: NDArray[np.int32]
    """For each closure but the first, one closure that leads to it, and the node added."""
    rank: NDArray[np.int32]
    """Each node's place in an order that keeps precedence. Adding by rising rank meets each closure once."""
    first_of_size: NDArray[np.int64]

    @property
    def closures(self) -> int:
        return len(self.first) - 1

    def sums(self, amounts: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each closure, the sum of its nodes' rows."""
        sums = np.zeros((self.closures, *amounts.shape[1:]))
        for start, end in zip(self.first_of_size[1:], self.first_of_size[2:], strict=False):
            before, node = self.way_in[start:end].T
            sums[start:end] = sums[before] + amounts[node]
        return sums

    def members(self, closure: int) -> list[int]:
        nodes = []
        while closure:
            closure, node = self.way_in[closure].tolist()
            nodes.append(node)
        return nodes


def list_closures(precedence: Precedence, most: int, budget: Budget) -> Lattice | None:
    """None if there are more than `most`, or if time runs out."""
    nodes = precedence.nodes
    direct = np.zeros((nodes, nodes), np.bool_)
    direct[precedence.arcs()] = True
    own, needs = _as_bits(np.eye(nodes, dtype=np.bool_)), _as_bits(direct)
    layer, starts = np.zeros((own.shape[0], 1), np.uint64), [0, 1]
    steps, ways_in = [np.zeros((0, 3), np.int64)], [np.zeros((1, 2), np.int64)]
    for _ in range(nodes):
        can_add = np.ones((layer.shape[1], nodes), np.bool_)
        for held, itself, needed in zip(layer, own, needs, strict=True):
            can_add &= held[:, None] & (needed | itself) == needed
        source, added = np.nonzero(can_add)
        layer, one_step, target = _distinct(layer[:, source] | own[:, added])
        steps.append(np.stack([starts[-2] + source, added, starts[-1] + target], axis=1))
        ways_in.append(steps[-1][one_step, :2])
        starts.append(starts[-1] + layer.shape[1])
        # Layers shrink no faster than they grew, as a rule, so a wide one condemns the whole early.
        if starts[-1] > most or layer.shape[1] > most / 10 or budget.remaining_s == 0:
            return None
    source, added, reached = np.concatenate(steps).T
    return Lattice(
        np.searchsorted(source, np.arange(starts[-1] + 1)).astype(np.int64),
        added.astype(np.int32),
        reached.astype(np.int32),
        np.concatenate(ways_in).astype(np.int32),
        np.argsort(precedence.order()).astype(np.int32),
        np.array(starts, np.int64),
    )


def _as_bits(sets: NDArray[np.bool_]) -> NDArray[np.uint64]:
    """Each row becomes a column of words."""
    padded = np.pad(sets, ((0, 0), (0, -sets.shape[1] % 64)))
    return np.packbits(padded, axis=1).view(np.uint64).T


def _distinct(sets: NDArray[np.uint64]) -> tuple[NDArray[np.uint64], NDArray[np.int64], NDArray[np.int64]]:
    """As `np.unique` of the columns with their index and inverse, and many times faster."""
    order = np.lexsort(sets)
    is_new = np.append(True, np.diff(sets[:, order]).any(axis=0))
    inverse = np.empty_like(order)
    inverse[order] = is_new.cumsum() - 1
    return sets[:, order[is_new]], order[is_new], inverse
