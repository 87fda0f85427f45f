"""The keys of a case that say where its block model is, and how to read it."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from formats.table import Encoding, TablePath
from formats.toml import Number, Section, Whole

Length = Annotated[Number, Field(ge=0.01, le=10_000)]
Count = Annotated[Whole, Field(ge=1)]


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _with_factors(value: Any) -> Any:
    return value if isinstance(value, dict) else {str(value): 1.0}


Heading = Annotated[str, BeforeValidator(_as_text)]
"""Where a file has no header, a column's number from 1."""


class Columns(Section):
    """The heading of each column that does not have one of the usual ones."""

    x: Heading | None = None
    y: Heading | None = None
    z: Heading | None = None
    tonnes: Heading | None = None
    density: Heading | None = None
    rock: Heading | None = None
    grade: Annotated[
        dict[str, Annotated[Number, Field(gt=0, le=1e6)]], BeforeValidator(_with_factors), Field(min_length=1)
    ] = Field(default={"grade": 1.0})
    """One heading, or several with the factors that sum them to a grade in per cent."""


class ImplicitGrid(Section):
    """For a GSLIB file with no coordinates, in which x runs fastest and z slowest."""

    counts: tuple[Count, Count, Count]
    first_centroid_m: tuple[Number, Number, Number]


class BlockSource(Section):
    blocks: TablePath
    block_size_m: tuple[Length, Length, Length] | None = None
    density_t_m3: Annotated[Number, Field(gt=0, le=25)] | None = None
    """For blocks that the file gives neither tonnes nor a density."""
    no_value: tuple[Number, ...] = (-99, -999, -9999)
    encoding: Encoding | None = None
    columns: Columns = Columns()
    grid: ImplicitGrid | None = None
