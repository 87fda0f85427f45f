"""A blending case, and a schedule for it. Resources, blends and properties are known by their places."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

MOST_SLOTS = 100


class Blend(NamedTuple):
    name: str
    margin: float
    """For each tonne that reaches a customer."""
    quality: tuple[float, ...]
    """A value for each of the case's properties."""


class Spec(NamedTuple):
    property: int
    low: float
    high: float
    penalty: float | None
    """For each tonne and each unit outside the window. Without one, the window is a hard limit."""


class Resource(NamedTuple):
    """A pile, a yard, a hatch or, if no operation leaves it, a customer."""

    name: str
    min_level: float
    """No draw may go below this. A customer must end with at least this."""
    max_level: float
    price: float
    arrival: float
    due: float
    demurrage: float | None
    """For each hour by which its last transfer ends late. Without one, `due` is a hard limit."""
    stock: tuple[float, ...] = ()
    """Tonnes of each blend at the start."""
    specs: tuple[Spec, ...] = ()


class Operation(NamedTuple):
    name: str
    source: int
    target: int
    min_tonnes: float
    max_tonnes: float
    """Both hold for each transfer."""
    min_rate: float
    max_rate: float
    machines: tuple[str, ...]


@dataclass(frozen=True)
class Case:
    properties: tuple[str, ...]
    blends: tuple[Blend, ...]
    resources: tuple[Resource, ...]
    operations: tuple[Operation, ...]
    horizon: float
    slots: int | None
    specs_on_each_transfer: bool
    encoding: str | None = None

    @cached_property
    def customers(self) -> list[int]:
        sources = {operation.source for operation in self.operations}
        return [place for place in range(len(self.resources)) if place not in sources]


class Transfer(NamedTuple):
    """A row of the schedule."""

    operation: int
    start: float
    end: float
    tonnes: float
    row: int = 0
    """In the file that it was read from."""
