"""The regular grid that a model's centroids lie on, or the reason why there is none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.blocks.layouts import ROTATED
from formats.errors import InputError
from formats.table import Table

Floats = NDArray[np.float64]
Cells = NDArray[np.int64]

MOST_CELLS = 50_000_000
OFF_GRID = 0.1
"""Of a block. Rounded coordinates stay within it, and the centroids of sub-blocks do not."""
REGULARISE = "regularise it to its parent blocks"
SIDES = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0))


class Grid(NamedTuple):
    """Cells count blocks to the east, to the north and down."""

    corner_m: Floats
    """The centroid of cell 0, 0, 0."""
    size_m: Floats

    def locate(self, points: Floats) -> tuple[Cells, NDArray[np.bool_]]:
        """The nearest cell to each point, and whether the point is that cell's centroid."""
        places = (points - self.corner_m) / self.size_m * (1, 1, -1)
        cells = np.rint(places)
        return cells.astype(np.int64), np.asarray((np.abs(places - cells) <= OFF_GRID).all(axis=1))


def numbering(cells: Cells) -> NDArray[np.int32]:
    """The number of the block in each cell, or -1. An empty last layer on each axis serves index -1."""
    numbers = np.full(cells.max(axis=0) + 2, -1, np.int32)
    numbers[tuple(cells.T)] = np.arange(len(cells))
    return numbers


def fit_grid(centroids: Floats, size_m: Floats | None, table: Table) -> tuple[Grid, Cells]:
    """Without `size_m`, blocks are taken to be as large as their usual spacing."""
    spacing = np.array([_usual_spacing(axis) for axis in centroids.T])
    if size_m is None and np.isnan(spacing).any():
        raise InputError(table.source, "is too thin to show its block size; give block_size_m in the case")
    size = spacing if size_m is None else size_m
    commonest = np.array([_commonest(axis) for axis in centroids.T])
    cells, on_grid = Grid(commonest, size).locate(centroids)
    grid = Grid(commonest + cells.min(axis=0) * size * (1, 1, -1), size)
    cells -= cells.min(axis=0)
    if size_m is None or not on_grid.all():
        _refuse_rotation(centroids, table)
    if not on_grid.all():
        first = int(np.argmin(on_grid))
        raise InputError(
            table.source,
            f"row {table.rows[first]}: the centroid {place_text(centroids[first])} is off the grid of "
            f"{size_text(size)} blocks, as are {np.count_nonzero(~on_grid) - 1:,} more. Check block_size_m; "
            f"if the model is sub-blocked or rotated, {REGULARISE}",
        )
    _refuse_sprawl(cells, centroids, table)
    numbers = numbering(cells)
    _refuse_repeats(numbers[tuple(cells.T)], centroids, table)
    if size_m is None:
        _refuse_scatter(cells, numbers, size, table)
    elif (np.gcd.reduce(cells) > 1).any():
        raise InputError(
            table.source, f"its blocks lie {size_text(spacing)} apart, but are said to be {size_text(size)}"
        )
    return grid, cells


def place_text(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.10g}' for coordinate in point)})"


def size_text(size_m: Floats) -> str:
    return f"{' x '.join(f'{side:g}' for side in size_m)} m"


def _commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _usual_spacing(coordinates: Floats) -> float:
    gaps = np.diff(np.unique(coordinates.round(3)))
    gaps = gaps[gaps > 0.005]
    if not gaps.size:
        return np.nan
    # Rounded coordinates make the gaps differ a little, and their mean is the truer size.
    return round(float(gaps[np.abs(gaps / _commonest(gaps.round(3)) - 1) <= OFF_GRID].mean()), 6)


def _refuse_rotation(centroids: Floats, table: Table) -> None:
    """On an unrotated level, a block's nearest neighbour lies along an axis."""
    level = centroids[centroids[:, 2] == _commonest(centroids[:, 2])]
    points = np.unique(level[:, 0] + 1j * level[:, 1])
    if points.size < 4:
        return
    sample = points[:: 1 + points.size // 50]
    steps = [points[np.argpartition(np.abs(points - point), 1)[1]] - point for point in sample]
    azimuths = -np.angle(steps, deg=True) % 90
    usual = float(np.median(azimuths))
    if 0.3 < usual < 89.7 and np.mean(np.abs(azimuths - usual) < 1) > 0.6:
        raise InputError(table.source, ROTATED.format(f"by about {usual:.0f} degrees"))


def _refuse_sprawl(cells: Cells, centroids: Floats, table: Table) -> None:
    if np.prod(cells.max(axis=0) + 1.0) > MOST_CELLS:
        furthest = int(np.abs(cells - np.median(cells, axis=0)).max(axis=1).argmax())
        raise InputError(
            table.source,
            f"the box around its blocks holds more than the limit of {MOST_CELLS:,} cells; "
            f"the furthest block is {place_text(centroids[furthest])}, in row {table.rows[furthest]}",
        )


def _refuse_repeats(last_in_cell: NDArray[np.int32], centroids: Floats, table: Table) -> None:
    table.refuse(
        last_in_cell != np.arange(len(centroids)),
        lambda i: (
            f"the block at {place_text(centroids[i])} has a duplicate in row {table.rows[last_in_cell[i]]}"
        ),
    )
    table.check()


def _refuse_scatter(cells: Cells, numbers: NDArray[np.int32], size_m: Floats, table: Table) -> None:
    """Parent blocks can lie on the grid of their sub-blocks, where they touch nothing."""
    lonely = np.all([numbers[tuple((cells + side).T)] < 0 for side in SIDES], axis=0)
    if lonely.sum() > max(3, len(cells) / 100):
        raise InputError(
            table.source,
            f"seems sub-blocked: at {size_text(size_m)}, {lonely.sum():,} blocks have no neighbour, "
            f"such as row {table.rows[lonely.argmax()]}. If it is, {REGULARISE}; if not, give block_size_m",
        )
