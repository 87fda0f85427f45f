"""The slope rule as arcs between blocks."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from formats.blocks import BlockModel
from formats.blocks.grid import Cells
from planners.pit.case import CONE_BLOCKS
from solver.closure import Precedence

NINE_ABOVE = np.array([(east, north, -1) for east, north in product((-1, 0, 1), repeat=2)])


def slope_rule(model: BlockModel, slope_deg: float | None = None) -> Precedence:
    """A block needs those in the cone above it, or with no angle the nine above it.

    Most of a cone is implied by a few of its steps, and only those are arcs. Where such a step ends in air it
    implies nothing, so the blocks beyond it get arcs of their own.
    """
    cone = NINE_ABOVE if slope_deg is None else _cone(model, slope_deg)
    grid, parts = _PaddedGrid(model, cone), _parts(cone)
    basic = {place: grid.beyond(cone[place]) for place, own in enumerate(parts) if not own}
    table = np.stack([np.full(len(model), -1, np.int32), *basic.values()], axis=1)
    arcs = Precedence.from_table(table)
    exposed = {
        place: np.flatnonzero((found < 0) & (model.levels > -cone[place, 2]))
        for place, found in basic.items()
    }
    later, earlier = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)]
    for step, own in ((step, own) for step, own in zip(cone, parts, strict=True) if own):
        blocks = exposed[own[0]]
        blocks = blocks[grid.beyond(step, blocks) >= 0]
        for part in own[1:]:
            blocks = blocks[basic[part][blocks] < 0]
        later.append(blocks)
        earlier.append(grid.beyond(step, blocks))
    return arcs.with_arcs(np.concatenate(later), np.concatenate(earlier))


def _cone(model: BlockModel, slope_deg: float) -> Cells:
    """The steps to the cells whose centroids lie in it, lowest first, as far as the model could hold any."""
    width, depth, height = model.grid.size_m
    run_m = height / math.tan(math.radians(slope_deg)) * (1 + 1e-9)
    span = np.ptp(model.cells, axis=0) if len(model) else np.zeros(3, np.int64)
    levels = min(math.ceil(CONE_BLOCKS * max(width, depth) / run_m), span[2])
    most_east, most_north = np.minimum(levels * run_m // (width, depth), span[:2]).astype(int)
    up, east, north = np.mgrid[1 : levels + 1, -most_east : most_east + 1, -most_north : most_north + 1]
    inside = np.hypot(east * width, north * depth) <= up * run_m
    return np.stack([east[inside], north[inside], -up[inside]], axis=1)


def _parts(cone: Cells) -> list[list[int]]:
    """For each step, the basic ones from whose end another step reaches its own. A basic step has none."""
    steps = cone.tolist()
    known, basic, parts = set(map(tuple, steps)), list[tuple[int, list[int]]](), []
    for place, step in enumerate(steps):
        east, north, down = step
        parts.append([other for other, (x, y, z) in basic if (east - x, north - y, down - z) in known])
        if not parts[-1]:
            basic.append((place, step))
    return parts


class _PaddedGrid:
    """With room for any step from any block, so that a step is one addition."""

    def __init__(self, model: BlockModel, steps: Cells) -> None:
        reach = np.abs(steps).max(axis=0, initial=0)
        cells = model.cells + reach
        shape = cells.max(axis=0, initial=0) + reach + 1
        self._strides = np.array([1, shape[0], shape[0] * shape[1]])
        self._places = cells @ self._strides
        self._numbers = np.full(shape.prod(), -1, np.int32)
        self._numbers[self._places] = np.arange(len(model))

    def beyond(self, step: Cells, blocks: NDArray[np.int64] | slice = slice(None)) -> NDArray[np.int32]:
        """The block at the end of the step from each of these, or -1."""
        return np.asarray(self._numbers[self._places[blocks] + step @ self._strides])
