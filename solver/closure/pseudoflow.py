"""Maximum closure by Hochbaum's pseudoflow algorithm, highest label first.

Nodes form a forest, and each root holds the net value of its tree. A tree with a surplus that needs a node of
another tree hangs itself from that node and pays its surplus towards the other root. Precedence arcs have no
capacity, so only the arcs of the forest ever carry flow, and nothing is stored for the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solver.closure.precedence import Precedence
from solver.contract import Budget
from solver.jit import helper, kernel

NONE = -1
ROOTS_BETWEEN_CHECKS = 50_000
_LINKS = ("parent", "first_child", "next_sibling", "previous_sibling", "child_to_visit", "next_waiting")


class _Forest(NamedTuple):
    """Arrays by node, but for the last two, which are by label."""

    surplus: NDArray[np.float64]
    flow: NDArray[np.float64]
    """On the arc between a node and its parent."""
    needs_parent: NDArray[np.bool_]
    """That arc points at the parent, so it can carry any amount that way."""
    label: NDArray[np.int32]
    """At most the number of arcs to a root in deficit."""
    arcs_tried: NDArray[np.int32]
    parent: NDArray[np.int32]
    first_child: NDArray[np.int32]
    next_sibling: NDArray[np.int32]
    previous_sibling: NDArray[np.int32]
    child_to_visit: NDArray[np.int32]
    next_waiting: NDArray[np.int32]
    last_waiting: NDArray[np.int32]
    """Roots with a surplus wait in a ring for each label, and this is its last."""
    population: NDArray[np.int32]


def maximum_closure(values: ArrayLike, precedence: Precedence) -> NDArray[np.bool_]:
    """Mark a set of the greatest total value that holds everything that its members need.

    Exact for whole values whose sums stay under 2**53, and otherwise to within rounding.
    """
    closures = growing_closures(np.asarray(values)[None], precedence, Budget())
    assert closures is not None, "there is no deadline"
    return np.asarray(closures[0])


def growing_closures(values: ArrayLike, precedence: Precedence, budget: Budget) -> NDArray[np.bool_] | None:
    """A closure for each row of values, each within the next, of the greatest value in all.

    That is one closure in a graph with a layer for each row, whose arcs are never stored. None if time runs
    out, which it cannot on a small graph.
    """
    table = np.array(values, np.float64, order="C")
    if table.shape[1:] != (precedence.nodes,) or not np.isfinite(table).all():
        raise ValueError(f"a closure needs a finite value for each of its {precedence.nodes} nodes")
    surplus, nodes, closed = table.ravel(), table.size, table.size + 2
    forest = _Forest(
        surplus,
        np.zeros(nodes),
        np.zeros(nodes, np.bool_),
        (surplus > 0).astype(np.int32),
        np.zeros(nodes, np.int32),
        **{name: np.full(nodes, NONE, np.int32) for name in _LINKS},
        last_waiting=np.full(closed + 1, NONE, np.int32),
        population=np.zeros(closed + 1, np.int32),
    )
    label = _settle(forest, precedence, closed, NONE)
    while label >= 0:
        if budget.remaining_s == 0:
            return None
        label = _settle(forest, precedence, closed, label)
    return np.asarray(forest.label == closed).reshape(table.shape)


@kernel
def _settle(forest: _Forest, precedence: Precedence, closed: int, label: int) -> int:
    """Work towards giving the label `closed` to every node of the closure.

    Returns the label to go on from, or NONE when that is done. The first call is given NONE.
    """
    if label == NONE:
        _plant(forest)
        label = 1
    for _ in range(ROOTS_BETWEEN_CHECKS):
        while label >= 0 and forest.last_waiting[label] == NONE:
            label -= 1
        if label < 0:
            break
        root = _next_root(forest, label)
        if label == 0:
            _raise_label(forest, root)
            _wait(forest, root)
        elif forest.population[label - 1] == 0:  # no way down to a deficit is left
            _close_tree(forest, root, closed)
        else:
            _merge_or_raise(forest, precedence, root)
        label += 1
    return label


@helper
def _plant(forest: _Forest) -> None:
    for node in range(forest.label.size):
        forest.population[forest.label[node]] += 1
        if forest.surplus[node] > 0:
            _wait(forest, node)


@helper
def _merge_or_raise(forest: _Forest, precedence: Precedence, root: int) -> None:
    """Search the nodes that share the root's label for one that needs a lower node. Raise those that fail."""
    node, label, arrived = root, forest.label[root], True
    while node != NONE:
        if arrived:
            lower = _lower_need(forest, precedence, node)
            if lower != NONE:
                _hang(forest, node, lower)
                _pay(forest, root)
                return
            forest.child_to_visit[node] = forest.first_child[node]
        child = forest.child_to_visit[node]
        while child != NONE and forest.label[child] != label:
            child = forest.next_sibling[child]
        arrived = child != NONE
        if arrived:
            forest.child_to_visit[node] = forest.next_sibling[child]
            node = child
        else:
            _raise_label(forest, node)
            node = forest.parent[node]
    _wait(forest, root)


@helper
def _lower_need(forest: _Forest, precedence: Precedence, node: int) -> int:
    """A node needs those of its own layer that the precedence lists, and then itself in the next layer."""
    width, wanted = precedence.first.size - 1, forest.label[node] - 1
    layer = 0 if node < width else node - np.int64(np.uint32(node) % np.uint32(width))
    first, end = precedence.first[node - layer], precedence.first[node - layer + 1]
    for arc in range(first + forest.arcs_tried[node], end):
        if forest.label[layer + precedence.needed[arc]] == wanted:
            forest.arcs_tried[node] = arc - first
            return int(layer + precedence.needed[arc])
    if node + width < forest.label.size and forest.label[node + width] == wanted:
        forest.arcs_tried[node] = end - first
        return node + width
    return NONE


@helper
def _hang(forest: _Forest, node: int, parent: int) -> None:
    """Turn the node's tree over, so that it hangs by that node from a new parent."""
    flow, needs_parent = 0.0, True
    while node != NONE:
        old_parent, old_flow, old_need = forest.parent[node], forest.flow[node], forest.needs_parent[node]
        if old_parent != NONE:
            _cut(forest, node)
        _link(forest, node, parent)
        forest.flow[node], forest.needs_parent[node] = flow, needs_parent
        node, parent, flow, needs_parent = old_parent, node, old_flow, not old_need


@helper
def _pay(forest: _Forest, node: int) -> None:
    """Send the node's surplus to its root. What an arc cannot take back stays below it, in a new tree."""
    amount = forest.surplus[node]
    forest.surplus[node] = 0.0
    while amount > 0 and forest.parent[node] != NONE:
        parent = forest.parent[node]
        if forest.needs_parent[node]:
            forest.flow[node] += amount
        elif forest.flow[node] >= amount:
            forest.flow[node] -= amount
        else:
            forest.surplus[node], amount = amount - forest.flow[node], forest.flow[node]
            _cut(forest, node)
            _wait(forest, node)
        node = parent
    was_waiting = forest.surplus[node] > 0
    forest.surplus[node] += amount
    if forest.surplus[node] > 0 and not was_waiting:
        _wait(forest, node)


@helper
def _close_tree(forest: _Forest, root: int, closed: int) -> None:
    node = root
    while node != NONE:
        child = forest.first_child[node]
        if child != NONE:
            forest.first_child[node] = forest.next_sibling[child]
            node = child
        else:
            forest.population[forest.label[node]] -= 1
            forest.label[node] = closed
            node = forest.parent[node]


@helper
def _raise_label(forest: _Forest, node: int) -> None:
    forest.population[forest.label[node]] -= 1
    forest.label[node] += 1
    forest.population[forest.label[node]] += 1
    forest.arcs_tried[node] = 0


@helper
def _link(forest: _Forest, node: int, parent: int) -> None:
    sibling = forest.first_child[parent]
    forest.parent[node], forest.first_child[parent] = parent, node
    forest.previous_sibling[node], forest.next_sibling[node] = NONE, sibling
    if sibling != NONE:
        forest.previous_sibling[sibling] = node


@helper
def _cut(forest: _Forest, node: int) -> None:
    before, after = forest.previous_sibling[node], forest.next_sibling[node]
    if before == NONE:
        forest.first_child[forest.parent[node]] = after
    else:
        forest.next_sibling[before] = after
    if after != NONE:
        forest.previous_sibling[after] = before
    forest.parent[node] = NONE


@helper
def _wait(forest: _Forest, root: int) -> None:
    last = forest.last_waiting[forest.label[root]]
    if last == NONE:
        forest.next_waiting[root] = root
    else:
        forest.next_waiting[root] = forest.next_waiting[last]
        forest.next_waiting[last] = root
    forest.last_waiting[forest.label[root]] = root


@helper
def _next_root(forest: _Forest, label: int) -> int:
    last = forest.last_waiting[label]
    root: int = forest.next_waiting[last]
    if root == last:
        forest.last_waiting[label] = NONE
    else:
        forest.next_waiting[last] = forest.next_waiting[root]
    return root
