"""Start times in continuous time: what may not overlap runs in the order of its slots."""

from collections.abc import Mapping
from itertools import groupby

from planners.blend.network import Arc, Clock, Network
from planners.wording import figure
from solver.milp import Model, merged, scaled

Key = tuple[int, int]
"""A slot and an arc."""
Time = list[tuple[int, float]]


def add_timing(
    model: Model, network: Network, tonnes: Mapping[Key, int], active: Mapping[Key, int] | None = None
) -> None:
    """`tonnes` is in order of priority. Without `active`, each transfer takes its turn, even if empty.

    The paper's source has rows for each pair of slots. One clock for each thing that transfers clash over
    says the same in far fewer. An idle transfer starts and ends at zero, and so holds up no clock.
    """
    awaited = {clock for _, arc in tonnes for clock in network.arcs[arc].waits}
    lateness = {p: model.variable(cost=n.demurrage) for p, n in enumerate(network.nodes) if n.demurrage}
    clocks: dict[Clock, Time] = {}
    for _, keys in groupby(tonnes, lambda key: key[0]):
        after_slot: dict[Clock, Time] = {}
        for key in keys:
            arc = network.arcs[key[1]]
            duration = [(tonnes[key], arc.pace)]
            end = [(_add_start(model, arc, clocks, active[key] if active else None), 1.0), *duration]
            model.require(end, high=arc.closes, limit=_window_words(network, arc) if active else None)
            for place in lateness.keys() & {arc.source, arc.target}:
                model.require([*end, (lateness[place], -1.0)], high=network.nodes[place].due)
            for clock in (clock for clock in arc.holds if clock in awaited):
                if clock not in arc.waits:  # a node's transfers one way may run side by side
                    if clock not in after_slot:
                        after_slot[clock] = _no_earlier(model, clocks.get(clock, []))
                    model.require([*after_slot[clock], *scaled(end, -1)], low=0)
                elif active:
                    clocks[clock] = _no_earlier(model, end, clocks.get(clock, []) + duration)
                else:
                    clocks[clock] = end
        clocks |= after_slot


def _add_start(model: Model, arc: Arc, clocks: Mapping[Clock, Time], active: int | None) -> int:
    start = model.variable(arc.opens if active is None else 0.0, 1.0)
    if active is not None and arc.opens:
        model.require([(start, 1.0), (active, -arc.opens)], low=0)
    for free in (clocks[clock] for clock in arc.waits if clock in clocks):
        if active is None:
            model.require([(start, 1.0), *scaled(free, -1)], low=0)
        else:
            machines = " and ".join(arc.operation.machines)
            words = f"{arc.operation.name} waits for its turn{f' on {machines}' if machines else ''}"
            model.require([(start, 1.0), *scaled(free, -1), (active, -1.0)], low=-1, limit=words)
    return start


def _no_earlier(model: Model, *times: Time) -> Time:
    clock = model.variable()
    for time in filter(None, times):
        model.require(merged([(clock, 1.0), *scaled(time, -1)]), low=0)
    return [(clock, 1.0)]


def _window_words(network: Network, arc: Arc) -> str:
    opens, closes = (figure(time * network.case.horizon) for time in (arc.opens, arc.closes))
    rate = figure(arc.operation.max_rate)
    return f"{arc.operation.name} runs from hour {opens} to {closes} at most, at up to {rate} t/h (max_rate)"
