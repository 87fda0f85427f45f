"""First sequences: the relaxation's flows, cut into campaigns that each serve a few customers."""

import math
import random
from collections.abc import Sequence

from planners.blend.network import Network
from planners.blend.sequence import TINY, Move, dispatch, pack, slots_used

MOST_ROUNDS = 30
MOST_MOVES = 3000


def campaigns(network: Network, flows: Sequence[float], slots: int | None, rng: random.Random) -> list[Move]:
    """As many campaigns as the slots allow. A yard that serves one customer can mix just for it."""
    served = [
        p for p, node in enumerate(network.nodes) if node.customer and _total(flows, network.into[p]) > TINY
    ]
    rng.shuffle(served)
    served.sort(key=network.urgency)
    moves: list[Move] = []
    for count in range(len(served), 0, -1):
        groups = [served[len(served) * i // count : len(served) * (i + 1) // count] for i in range(count)]
        moves = [move for group in groups for move in _campaign(network, flows, group)]
        if len(moves) > MOST_MOVES and count > 1:
            continue
        if slots is None:
            return dispatch(network, moves[:MOST_MOVES], patience=rng.random() ** 2)
        if slots_used(moves := pack(network, moves)) <= slots:
            break
    return [move for move in moves if slots is None or move.slot < slots]


def _campaign(network: Network, flows: Sequence[float], customers: list[int]) -> list[Move]:
    """Each arc's part in serving these customers, in as many rounds as it takes to fit the arcs and yards."""
    part = dict.fromkeys(customers, 1.0)
    tonnes = [0.0] * len(flows)
    for place in reversed(network.downstream):
        if (sent := _total(flows, network.out_of[place])) > TINY:
            part[place] = _total(tonnes, network.out_of[place]) / sent
        for arc in network.into[place]:
            tonnes[arc] = flows[arc] * part.get(place, 0.0) if network.arcs[arc].most else 0.0
    used = [arc for arc, amount in enumerate(tonnes) if amount > TINY]
    used.sort(key=lambda arc: network.depth[network.arcs[arc].source])
    loads = [tonnes[arc] / network.arcs[arc].most for arc in used]
    for node, arcs in zip(network.nodes, network.into, strict=True):
        if not node.customer and node.high > node.low:
            loads.append(_total(tonnes, arcs) / (node.high - node.low))
    rounds = min(math.ceil(max(loads) - 1e-6), MOST_ROUNDS) if used else 0
    return [Move(0, arc, tonnes[arc] / rounds) for _ in range(rounds) for arc in used]


def _total(tonnes: Sequence[float], arcs: list[int]) -> float:
    return sum(tonnes[arc] for arc in arcs)
