"""A case as the solvers see it: tonnes, hours, money and qualities all scaled to about one."""

import graphlib
import math
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from planners.blend.case import Case, Operation, Resource
from planners.wording import figure

Makeup = tuple[float, ...]
"""What mixes in proportion: the margin of a tonne, and then each property."""
Clock = tuple[str, int | str]
"""What is busy until a transfer ends: a resource filling or emptying, an operation, or a machine."""


class Edge(NamedTuple):
    """One side of a spec: sign x (value - limit) should not be above zero."""

    attribute: int
    sign: int
    limit: float
    penalty: float | None
    words: str


class Node(NamedTuple):
    resource: Resource
    customer: bool
    held: float
    lot: int | None
    """What it holds at the start is already mixed, so it is followed as one lot."""
    low: float
    high: float
    due: float
    demurrage: float
    edges: tuple[Edge, ...]


class Arc(NamedTuple):
    operation: Operation
    place: int
    """Among the case's operations."""
    source: int
    target: int
    least: float
    most: float
    """In one transfer, going by every limit. Zero if it can never run."""
    pace: float
    """Time for a unit of tonnes at full rate. Nothing is gained by running slower."""
    opens: float
    closes: float
    waits: tuple[Clock, ...]
    holds: tuple[Clock, ...]


class Network:
    """Time is in horizons. Arcs are in the order in which they take turns on a machine within a slot."""

    def __init__(self, case: Case) -> None:
        self.case = case
        stock_t = sum(sum(resource.stock) for resource in case.resources)
        self._most_t = [min(_most_held_t(case, place), stock_t) for place in range(len(case.resources))]
        cargoes = [self._most_t[place] for place in case.customers]
        self.unit_t = statistics.median_low([tonnes for tonnes in cargoes if tonnes > 0] or [1.0])
        self.stock = stock_t / self.unit_t
        prices = [abs(resource.price) for resource in case.resources]
        self.unit_price = max(*prices, *(abs(blend.margin) for blend in case.blends)) or 1.0
        self.unit_money = self.unit_t * self.unit_price

        assays = np.array([(blend.margin, *blend.quality) for blend in case.blends])
        self._origin = np.append(0.0, assays.min(axis=0)[1:])
        spread = np.where(np.ptp(assays, axis=0) > 0, np.ptp(assays, axis=0), np.abs(assays[0]))
        self._span = np.append(self.unit_price, np.where(spread > 0, spread, 1.0)[1:])
        self._assays = (assays - self._origin) / self._span
        self.attributes = assays.shape[1]
        self.lots: list[Makeup] = []
        self.nodes = [self._node(place, resource) for place, resource in enumerate(case.resources)]

        by_urgency = sorted(enumerate(case.operations), key=lambda pair: self.urgency(pair[1].target))
        self.arcs = [self._arc(place, operation) for place, operation in by_urgency]
        self.into: list[list[int]] = [[] for _ in self.nodes]
        self.out_of: list[list[int]] = [[] for _ in self.nodes]
        for number, arc in enumerate(self.arcs):
            self.into[arc.target].append(number)
            self.out_of[arc.source].append(number)
        feeders = {place: [self.arcs[arc].source for arc in arcs] for place, arcs in enumerate(self.into)}
        self.downstream = list(graphlib.TopologicalSorter(feeders).static_order())
        """The nodes, each after all that feed it."""
        self.depth, self.reach = self._trace()

    def urgency(self, place: int) -> tuple[float, float]:
        resource = self.case.resources[place]
        return min(resource.due, self.case.horizon), resource.arrival

    def price(self, place: int) -> float:
        return self.nodes[place].resource.price / self.unit_price

    def slots_open(self, slots: int) -> list[tuple[int, int]]:
        """Each pair of a slot and an arc in which a transfer could be of use."""
        first = [min(lots.values(), default=slots) for lots in self.reach]
        return [
            (slot, number)
            for slot in range(slots)
            for number, arc in enumerate(self.arcs)
            if arc.most > 0
            and first[arc.source] <= slot
            and (slot < slots - 1 or self.nodes[arc.target].customer or self.nodes[arc.target].edges)
        ]

    def lots_by(self, place: int, slot: float = math.inf) -> list[int]:
        """The lots that can be in a node when a slot begins."""
        return [lot for lot, first in self.reach[place].items() if first <= slot]

    def _trace(self) -> tuple[list[int], list[dict[int, int]]]:
        """For each node, its longest path from a source, and the fewest transfers that bring it each lot."""
        depth = [0] * len(self.nodes)
        reach = [defaultdict(lambda: len(depth), {} if n.lot is None else {n.lot: 0}) for n in self.nodes]
        for place in self.downstream:
            for arc in (self.arcs[number] for number in self.out_of[place]):
                depth[arc.target] = max(depth[arc.target], depth[place] + 1)
                for lot, first in reach[place].items():
                    reach[arc.target][lot] = min(reach[arc.target][lot], first + 1)
        return depth, [dict(lots) for lots in reach]

    def _node(self, place: int, resource: Resource) -> Node:
        held, lot = sum(resource.stock), None
        if held > 0:
            makeup = tuple((np.divide(resource.stock, held) @ self._assays).tolist())
            if makeup not in self.lots:
                self.lots.append(makeup)
            lot = self.lots.index(makeup)
        return Node(
            resource=resource,
            customer=place in self.case.customers,
            held=held / self.unit_t,
            lot=lot,
            low=resource.min_level / self.unit_t,
            high=max(self._most_t[place], held) / self.unit_t,
            due=resource.due / self.case.horizon,
            demurrage=(resource.demurrage or 0.0) * self.case.horizon / self.unit_money,
            edges=self._edges(resource),
        )

    def _edges(self, resource: Resource) -> tuple[Edge, ...]:
        edges = []
        for spec in resource.specs:
            attribute, name = spec.property + 1, self.case.properties[spec.property]
            origin, span = float(self._origin[attribute]), float(self._span[attribute])
            penalty = None if spec.penalty is None else spec.penalty * span / self.unit_price
            for sign, limit, side in ((-1, spec.low, "least"), (1, spec.high, "most")):
                scaled = (limit - origin) / span
                if (sign * (self._assays[:, attribute] - scaled) > 0).any():  # or no mix could miss it
                    words = f"{resource.name} needs {name} of at {side} {figure(limit)} (specs)"
                    edges.append(Edge(attribute, sign, scaled, penalty, words))
        return tuple(edges)

    def _arc(self, place: int, operation: Operation) -> Arc:
        source, target = self.nodes[operation.source], self.nodes[operation.target]
        ends, horizon = (source.resource, target.resource), self.case.horizon
        opens = max(end.arrival for end in ends) / horizon
        closes = min([horizon, *(end.due for end in ends if end.demurrage is None)]) / horizon
        rate, least = operation.max_rate * horizon / self.unit_t, operation.min_tonnes / self.unit_t
        most = min(
            operation.max_tonnes / self.unit_t, rate * (closes - opens), source.high - source.low, target.high
        )
        turns: list[Clock] = [("machine", name) for name in operation.machines] or [("operation", place)]
        return Arc(
            operation=operation,
            place=place,
            source=operation.source,
            target=operation.target,
            least=least,
            most=most if most > 0 and most >= least * (1 - 1e-9) else 0.0,
            pace=1 / rate if rate else 0.0,
            opens=opens,
            closes=closes,
            waits=(*turns, ("filling", operation.source), ("emptying", operation.target)),
            holds=(*turns, ("emptying", operation.source), ("filling", operation.target)),
        )


def _most_held_t(case: Case, place: int) -> float:
    """Users write huge numbers for "no limit", which would make poor bounds."""
    inflow_t = sum(
        min(operation.max_rate * case.horizon, operation.max_tonnes * (case.slots or 1e9))
        for operation in case.operations
        if operation.target == place
    )
    return min(case.resources[place].max_level, sum(case.resources[place].stock) + inflow_t)
