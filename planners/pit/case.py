"""A pit case: its TOML file, and the block model that it names."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from formats import toml
from formats.blocks import BlockModel, BlockSource
from formats.errors import InputError
from formats.periods import Amount, Amounts, Entry, Ranges, by_period, in_order, miscounted
from formats.text import read_settings
from formats.toml import Number, Section, Whole

MOST_PERIODS, MOST_LINES = 60, 72
UNLIMITED = float("inf")
CONE_BLOCKS = 8
"""A slope's cone goes up to the first level on which it is this many blocks in radius."""
MOST_CONE_CELLS, MOST_ARCS = 20_000, 300_000_000

Angle = Annotated[Number, Field(ge=-360, le=360)]
Weight = Annotated[Number, Field(ge=0, le=10)]


class Economics(Section):
    price_per_t: Amounts
    """Of metal."""
    selling_per_t: Amount = 0.0
    recovery: Annotated[Number, Field(gt=0, le=1)]
    cutoff_pct: Annotated[Number, Field(ge=0, le=100)]
    ore_mining_per_t: Amount
    waste_mining_per_t: Amount
    processing_per_t: Amount


class Haulage(Section):
    truck_per_t_km: Amount = 0.0
    truck_per_t_level: Amount = 0.0
    conveyor_per_t_level: Amount = 0.0


class CrusherHaulage(Haulage):
    truck_per_t_km: Amount
    truck_per_t_level: Amount
    conveyor_per_t_level: Amount


class Crusher(Section):
    relocation_cost: Amount
    min_stay_periods: Annotated[Whole, Field(ge=1)] = 1


class Conveyor(Section):
    angles_deg: Annotated[tuple[Angle, ...], Field(min_length=1, max_length=MOST_LINES)] = tuple(
        range(0, 360, 45)
    )
    """The wall that each line climbs, clockwise from north."""
    ruled_out_deg: tuple[tuple[Angle, Angle], ...] = ()
    """Sectors, each clockwise from its first angle to its second, with both."""

    def rules_out(self, angle_deg: float) -> bool:
        return any(
            (angle_deg - first) % 360 <= (last - first) % 360 or last - first >= 360
            for first, last in self.ruled_out_deg
        )


class Limits(Section):
    mining_t: Ranges
    processing_t: Ranges = ((0.0, UNLIMITED),)
    grade_pct: Ranges = ((0.0, UNLIMITED),)


class Shortfall(Section):
    """The cost of each tonne under a minimum. Without one, the minimum must be kept."""

    mining_per_t: Amount | None = None
    processing_per_t: Amount | None = None


class Weights(Section):
    distance: Weight = 1.0
    grade: Weight = 0.2
    direction: Weight = 1.0
    rock: Weight = 0.2


Size = Annotated[Whole, Field(ge=1, le=10_000)]


class Clusters(Section):
    blocks: Annotated[tuple[Size, Size], AfterValidator(in_order)] | None = None
    """By default, sizes that make about a hundred clusters."""
    weights: Weights = Weights()


class Case(BlockSource):
    final_pit: Literal["auto", "given", "ultimate"] = "auto"
    slope_deg: Annotated[Number, Field(ge=10, le=89)] | None = None
    """From the horizontal. By default a block needs the nine above it, whatever angle that makes."""
    periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)]
    discount_rate: Annotated[Number, Field(ge=0, lt=1)]
    economics: Economics
    haulage: Haulage = Haulage()
    crusher: Crusher | None = None
    conveyor: Conveyor = Conveyor()
    limits: Limits
    shortfall: Shortfall = Shortfall()
    clusters: Clusters = Clusters()

    def by_period(self, entries: Sequence[Entry]) -> list[Entry]:
        return by_period(entries, self.periods)

    def _mistakes(self) -> Iterator[str]:
        lists = {f"limits.{name}": ranges for name, ranges in self.limits}
        yield from miscounted({"economics.price_per_t": self.economics.price_per_t, **lists}, self.periods)


class CrusherCase(Case):
    haulage: CrusherHaulage
    crusher: Crusher

    def _mistakes(self) -> Iterator[str]:
        yield from super()._mistakes()
        if (stay := self.crusher.min_stay_periods) > self.periods:
            yield f"crusher.min_stay_periods: should be at most the {self.periods} periods, not {stay}"
        angles = [angle % 360 for angle in self.conveyor.angles_deg]
        for angle in sorted({angle for angle in angles if angles.count(angle) > 1}):
            yield f"conveyor.angles_deg: has the line at {angle:g} degrees twice"
        if all(map(self.conveyor.rules_out, angles)):
            yield "conveyor.ruled_out_deg: rules out every line"


def load_case(path: Path) -> Case:
    if path.suffix.lower() in (".csv", ".blocks", ".prec", ".sol", ".pcpsp"):
        raise InputError(
            path,
            "is not a pit case; name a TOML case, such as `orepilot example pit` writes, "
            "or a MineLib .upit or .cpit file",
        )
    keys = toml.parse(read_settings(path, 1_000_000), path)
    return toml.validate(keys, CrusherCase if "crusher" in keys else Case, path)


def refuse_wide_cone(path: Path, case: Case, model: BlockModel) -> None:
    """A shallow slope over tall, narrow blocks makes each need a great many on the level above."""
    if case.slope_deg is not None:
        width, depth, height = model.grid.size_m
        run_m = height / math.tan(math.radians(case.slope_deg))
        on_next_level = math.pi * run_m**2 / (width * depth)
        levels = min(math.ceil(CONE_BLOCKS * max(width, depth) / run_m), int(model.levels.max()))
        in_cone = on_next_level * sum(level**2 for level in range(levels + 1))
        if in_cone > MOST_CONE_CELLS or on_next_level * len(model) > MOST_ARCS:
            raise InputError(
                path,
                f"slope_deg: at {case.slope_deg:g} degrees each block needs about {in_cone:,.0f} others, "
                "which is too many for this model; use wider blocks, or a steeper slope",
            )
