"""A block model, and the reading of its columns."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from formats.blocks.grid import REGULARISE, Cells, Floats, Grid, fit_grid, numbering, size_text
from formats.blocks.layouts import Layout, find, find_axes, open_layout
from formats.blocks.source import BlockSource
from formats.errors import InputError
from formats.table import Table

MOST_BLOCKS = 3_000_000
HUGE = 1e20
"""Datamine and GSLIB write numbers beyond this, of either sign, for no value."""
DENSEST_T_M3 = 25

_USUAL = {
    "tonnes": ("tonnes", "tonnage", "tonne", "mass"),
    "density": ("density", "dens", "sg", "bulk_density", "density_t_m3"),
    "rock": ("rock", "rock_type", "rock_code", "lith", "lithology"),
}
_SIZES = (
    ("xinc", "yinc", "zinc"),
    ("dim_x", "dim_y", "dim_z"),
    ("dx", "dy", "dz"),
    ("size_x", "size_y", "size_z"),
    ("xsize", "ysize", "zsize"),
    ("size_east", "size_north", "size_rl"),
)


@dataclass(frozen=True)
class BlockModel:
    """Arrays by block, from the top level down. Air is left out, and level 0 is the highest that has rock."""

    grid: Grid
    cells: Cells
    centroids_m: Floats
    tonnes: Floats
    grade_pct: Floats
    rock: NDArray[np.int64]
    """A number for each type."""

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def levels(self) -> NDArray[np.int64]:
        return self.cells[:, 2]

    def take(self, chosen: NDArray[np.bool_] | NDArray[np.int64]) -> "BlockModel":
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "grid"}
        return replace(self, **{name: array[chosen] for name, array in arrays.items()})

    def at(self, cells: Cells) -> NDArray[np.int32]:
        """The number of the block in each cell, or -1."""
        return np.asarray(self._numbers[tuple(np.clip(cells, -1, np.array(self._numbers.shape) - 1).T)])

    @cached_property
    def _numbers(self) -> NDArray[np.int32]:
        return numbering(self.cells)


def read_blocks(source: BlockSource) -> BlockModel:
    """Raises an InputError for a model that is not a regular, unrotated grid."""
    layout = open_layout(source)
    table = layout.table
    if not 0 < len(table) <= MOST_BLOCKS:
        raise InputError(table.source, f"should have from 1 to {MOST_BLOCKS:,} blocks, not {len(table):,}")
    size_m = _stated_size(layout, source)
    centroids = _centroids(layout, source, size_m)
    grid, cells = fit_grid(centroids, size_m, table)
    grade, rock_names = _grade(table, source), _rock_names(table, source)
    tonnes = _tonnes(table, source, float(grid.size_m.prod()), rock_names == "air")
    table.check()
    solid = _under_ground(cells, tonnes > 0)
    table.refuse(
        np.isnan(tonnes) & (solid | ~np.isnan(grade)),
        lambda _: "the block has neither tonnes nor a density; give density_t_m3 in the case for such blocks",
    )
    table.check()
    if not solid.any():
        raise InputError(table.source, "has no rock: every block weighs nothing")
    rock = np.unique(rock_names, return_inverse=True)[1]
    model = BlockModel(grid, cells, centroids, tonnes, np.nan_to_num(grade), rock)
    return _from_the_top(model.take(solid))


def _from_the_top(model: BlockModel) -> BlockModel:
    """In an order that does not depend on the file's."""
    grid, shift = model.grid, model.cells.min(axis=0)
    grid = grid._replace(corner_m=grid.corner_m + shift * grid.size_m * (1, 1, -1))
    return replace(model, grid=grid, cells=model.cells - shift).take(np.lexsort(model.cells.T))


def _under_ground(cells: Cells, is_rock: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Rock, and the voids beneath it, through which the slope rule must still reach."""
    surface = np.full(cells.max(axis=0)[:2] + 1, np.iinfo(np.int64).max)
    np.minimum.at(surface, tuple(cells[is_rock, :2].T), cells[is_rock, 2])
    return np.asarray(cells[:, 2] >= surface[tuple(cells[:, :2].T)])


def _stated_size(layout: Layout, source: BlockSource) -> Floats | None:
    """From the case, the file's size columns or its top lines, which must agree."""
    table = layout.table
    sizes = [np.array(size, float) for size in (_size_in_columns(table), layout.size_m) if size is not None]
    if len(sizes) == 2 and not np.allclose(sizes[0], sizes[1], rtol=1e-3):
        raise InputError(
            table.source, f"is sub-blocked: its rows are not of its parent size, {size_text(sizes[1])}"
        )
    if source.block_size_m is None:
        return sizes[0] if sizes else None
    wanted = np.array(source.block_size_m)
    if sizes and not np.allclose(sizes[0], wanted, rtol=1e-3):
        raise InputError(
            table.source, f"has blocks of {size_text(sizes[0])}, but block_size_m is {size_text(wanted)}"
        )
    return wanted


def _size_in_columns(table: Table) -> Floats | None:
    for names in _SIZES:
        if len(headings := [heading for name in names if (heading := find(table, name))]) == 3:
            sizes = np.stack([table.numbers(heading, low=0.001) for heading in headings], axis=1)
            table.check()
            parent: Floats = sizes.max(axis=0)
            if (smaller := (sizes < parent * 0.999).any(axis=1)).any():
                first = int(smaller.argmax())
                raise InputError(
                    table.source,
                    f"row {table.rows[first]}: the model is sub-blocked, with a block of "
                    f"{size_text(sizes[first])} among blocks of {size_text(parent)}; {REGULARISE}",
                )
            return parent
    return None


def _centroids(layout: Layout, source: BlockSource, size_m: Floats | None) -> Floats:
    table = layout.table
    if size_m is None and (layout.indexed or source.grid):
        raise InputError(table.source, "has no coordinates in metres, so give block_size_m in the case")
    if source.grid and size_m is not None:
        if (count := math.prod(source.grid.counts)) != len(table):
            raise InputError(table.source, f"has {len(table):,} rows, but grid.counts makes {count:,} blocks")
        indices = np.stack(np.unravel_index(np.arange(count), source.grid.counts, order="F"), axis=1)
        return np.asarray(source.grid.first_centroid_m + indices * size_m)
    headings = [heading for heading in find_axes(table, source) if heading]
    if len(headings) < 3:
        raise InputError(
            table.source, "has no columns x, y and z; name them under [columns], or give the case a [grid]"
        )
    points = np.stack([table.numbers(h, low=-1e9, high=1e9, whole=layout.indexed) for h in headings], axis=1)
    table.check()
    return (points + 0.5) * size_m if layout.indexed and size_m is not None else points


def _grade(table: Table, source: BlockSource) -> Floats:
    """NaN where none of its columns has a value."""
    parts = [
        factor * _amounts(table, source, _named(table, "grade", heading), 100 / factor)
        for heading, factor in source.columns.grade.items()
    ]
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def _rock_names(table: Table, source: BlockSource) -> NDArray[np.str_]:
    heading = _optional(table, source, "rock")
    return np.array([name[:40].casefold() for name in table.texts(heading)] if heading else [""] * len(table))


def _tonnes(table: Table, source: BlockSource, volume_m3: float, is_air: NDArray[np.bool_]) -> Floats:
    """NaN where nothing says."""
    by_density = source.columns.density and not source.columns.tonnes
    weighed = None if by_density else _optional(table, source, "tonnes")
    density = _optional(table, source, "density")
    if not (weighed or density or source.density_t_m3):
        raise InputError(
            table.source,
            f"has no tonnes or density; name the column under [columns], or give density_t_m3. {_has(table)}",
        )
    tonnes = _amounts(table, source, weighed, 1e12) if weighed else np.full(len(table), np.nan)
    if density and np.isnan(tonnes).any():
        tonnes = np.where(
            np.isnan(tonnes), volume_m3 * _amounts(table, source, density, DENSEST_T_M3), tonnes
        )
    tonnes[np.isnan(tonnes)] = volume_m3 * (source.density_t_m3 or np.nan)
    return np.where(is_air, 0.0, tonnes)


def _amounts(table: Table, source: BlockSource, heading: str, most: float) -> Floats:
    """NaN for no value."""
    values = table.numbers(heading, math.nan, low=-math.inf, high=math.inf, percent=True)
    values[np.isin(values, source.no_value) | (np.abs(values) >= HUGE)] = np.nan
    table.refuse(
        (values < 0) | (values > most),
        lambda i: (
            f"{heading} should be from 0 to {most:g}, not {values[i]:g}; "
            "if that marks no value, list it in no_value"
        ),
    )
    return values


def _optional(table: Table, source: BlockSource, column: str) -> str | None:
    mapped = getattr(source.columns, column)
    return _named(table, column, mapped) if mapped else find(table, *_USUAL[column])


def _named(table: Table, column: str, heading: str) -> str:
    if found := find(table, heading, f"{heading}_pct"):
        return found
    raise InputError(
        table.source,
        f"has no column {heading[:40]!r}; name the right one as {column} under [columns]. {_has(table)}",
    )


def _has(table: Table) -> str:
    return f"Its other columns are: {', '.join(heading[:40] for heading in table.others[:40]) or 'none'}"
