"""Lives to anneal from. They keep precedence and the span, but only roughly the limits of the periods."""

from typing import NamedTuple

import numpy as np

from planners.cave.branching import opened_by
from planners.cave.footprint import Floats, Wholes
from planners.cave.problem import NEW, TONNES, Lives, Problem, Span
from planners.cave.relaxation import Node, Rows, best_closes
from planners.cave.spans import Options


class Start(NamedTuple):
    lives: Lives
    prices: Floats
    """By period and gauge."""


def constructed(problem: Problem, options: Options, span: Span) -> Start:
    """A front that advances in step with the mining capacity, with nearly as many active as there may be."""
    periods, order = len(problem.discount), options.order
    tonnes, count = problem.tonnes[order], problem.weight[order, 0, NEW]
    room_t = np.minimum(problem.high[:, TONNES], problem.most_t.sum(axis=0))
    spare_t = np.maximum(room_t - np.maximum(problem.low[:, TONNES], 0), 0)
    pace_t = room_t - spare_t * np.clip((room_t.sum() - tonnes.sum()) / max(spare_t.sum(), 1e-9), 0, 1)
    closes = np.searchsorted(pace_t.cumsum(), tonnes.cumsum() - tonnes / 2)
    # Those that are active are half drawn on average, so the front leads the tonnes by half their number.
    needed = 1.3 * pace_t / problem.most_t.mean(axis=0).clip(1e-9) * count.mean()
    lead = np.minimum(problem.most_active(), needed) / 2
    centre = np.cumsum(np.bincount(closes.clip(max=periods - 1), count, periods))
    opened = np.minimum(centre + lead, np.minimum(problem.high[:, NEW], problem.most_active()).cumsum())
    opens = _in_turn(order, np.searchsorted(np.maximum.accumulate(opened), count.cumsum()))
    opens = held_to(problem, options, span, opens)
    closes = _in_turn(order, np.searchsorted(np.maximum.accumulate(centre - lead), count.cumsum()))
    return Start(Lives(opens, closes.clip(opens, periods - 1)), np.zeros(problem.low.shape))


def rounded(problem: Problem, options: Options, node: Node) -> Start:
    """As many open by each period as in the node's mix, in the order of their mean opening there."""
    opened = opened_by(node, len(problem.discount))
    order = options.order[np.argsort(-opened.sum(axis=1)[options.order], kind="stable")]
    opens = _in_turn(order, np.searchsorted(opened.sum(axis=0).round(), np.arange(len(order)), side="right"))
    return priced(problem, held_to(problem, options, node.span, opens), node)


def priced(problem: Problem, opens: Wholes, node: Node) -> Start:
    """These openings, with the closings that are best at the node's prices."""
    prices = Rows.of(problem).table(problem, node.prices)
    closes = best_closes(problem, prices, Span(opens, opens))[1][np.arange(len(opens)), opens]
    return Start(Lives(opens, closes), prices)


def held_to(problem: Problem, options: Options, span: Span, opens: Wholes) -> Wholes:
    """Openings near these that keep precedence, within a span that has been narrowed.

    They lie midway between putting off those that are too early, and bringing on those that they wait for.
    """
    opens = opens.clip(*span)
    later = options.narrowed(problem, Span(opens, span.latest)) or span
    sooner = options.narrowed(problem, Span(span.earliest, opens)) or span
    midway = (later.earliest + sooner.latest) // 2
    return (options.narrowed(problem, Span(midway, span.latest)) or span).earliest


def _in_turn(order: Wholes, periods: Wholes) -> Wholes:
    by_column = np.empty_like(order)
    by_column[order] = periods
    return by_column
