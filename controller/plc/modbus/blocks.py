"""Which values travel in one request."""

from collections.abc import Iterable
from dataclasses import dataclass

from formats.plant.points import Point
from formats.plant.registers import Register, Table

MAX_BITS = 2000


@dataclass(frozen=True)
class Block:
    points: tuple[Point[Register], ...]
    """Of one table, in order of address."""

    @property
    def table(self) -> Table:
        return self.points[0].place.table

    @property
    def start(self) -> int:
        return self.points[0].place.start

    @property
    def count(self) -> int:
        return self.points[-1].place.end - self.start

    def halves(self) -> tuple["Block", "Block"]:
        middle = len(self.points) // 2
        return Block(self.points[:middle]), Block(self.points[middle:])


def gather(points: Iterable[Point[Register]], max_registers: int, max_gap: int = 0) -> list[Block]:
    """As few blocks as the limits allow. No value is ever split between two."""
    runs: list[list[Point[Register]]] = []
    for point in sorted(points, key=lambda point: (point.place.table.value, point.place.start)):
        place = point.place
        longest = MAX_BITS if place.table.of_bits else max_registers
        if (
            runs
            and runs[-1][0].place.table is place.table
            and place.start - runs[-1][-1].place.end <= max_gap
            and place.end - runs[-1][0].place.start <= longest
        ):
            runs[-1].append(point)
        else:
            runs.append([point])
    return [Block(tuple(run)) for run in runs]
