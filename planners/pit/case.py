"""A pit case: its TOML file, and the block model that it names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, WrapValidator
from pydantic import ValidationError as Invalid

from formats import toml
from formats.blocks import BlockSource
from formats.errors import InputError
from formats.toml import Number, Section, Whole

MOST_PERIODS, MOST_LINES = 60, 72
UNLIMITED = float("inf")

Entry = TypeVar("Entry")
Amount = Annotated[Number, Field(ge=0, le=1e12)]
Angle = Annotated[Number, Field(ge=-360, le=360)]
Weight = Annotated[Number, Field(ge=0, le=10)]


def _in_order(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] <= pair[1]:
        raise ValueError(f"should be a least and then a most, not {pair[0]:g} and {pair[1]:g}")
    return pair


def _one_for_all(depth: int) -> WrapValidator:
    """Take a lone entry, itself `depth` lists deep, as a list of one. Its mistakes get no index."""

    def validate(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        if isinstance(value, list) and (not depth or any(isinstance(entry, list) for entry in value)):
            return check(value)
        try:
            return check([value])
        except Invalid as error:
            lines: Any = [{**line, "loc": line["loc"][1:]} for line in error.errors()]
            raise Invalid.from_exception_data(error.title, lines) from None

    return WrapValidator(validate)


Range = Annotated[
    tuple[Amount, Annotated[Number, Field(ge=0, allow_inf_nan=True)]], AfterValidator(_in_order)
]
Ranges = Annotated[tuple[Range, ...], _one_for_all(depth=1)]
Amounts = Annotated[tuple[Amount, ...], _one_for_all(depth=0)]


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
    blocks: Annotated[tuple[Size, Size], AfterValidator(_in_order)] | None = None
    """By default, sizes that make about a hundred clusters."""
    weights: Weights = Weights()


class Case(BlockSource):
    final_pit: Literal["auto", "given", "ultimate"] = "auto"
    periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)]
    discount_rate: Annotated[Number, Field(ge=0, lt=1)]
    economics: Economics
    haulage: Haulage
    crusher: Crusher
    conveyor: Conveyor = Conveyor()
    limits: Limits
    shortfall: Shortfall = Shortfall()
    clusters: Clusters = Clusters()

    def by_period(self, entries: Sequence[Entry]) -> list[Entry]:
        return list(entries) * (self.periods // len(entries))

    def _mistakes(self) -> Iterator[str]:
        lists = {f"limits.{name}": ranges for name, ranges in self.limits}
        for key, entries in {"economics.price_per_t": self.economics.price_per_t, **lists}.items():
            if len(entries) not in (1, self.periods):
                yield f"{key}: has {len(entries)} entries; give one, or one a period: {self.periods}"
        if (stay := self.crusher.min_stay_periods) > self.periods:
            yield f"crusher.min_stay_periods: should be at most the {self.periods} periods, not {stay}"
        angles = [angle % 360 for angle in self.conveyor.angles_deg]
        for angle in sorted({angle for angle in angles if angles.count(angle) > 1}):
            yield f"conveyor.angles_deg: has the line at {angle:g} degrees twice"
        if all(map(self.conveyor.rules_out, angles)):
            yield "conveyor.ruled_out_deg: rules out every line"


def load_case(path: Path) -> Case:
    if path.suffix.lower() in (".upit", ".cpit", ".csv", ".blocks"):
        raise InputError(path, "is not a pit case; name a TOML case, such as `orepilot example pit` writes")
    return toml.load(path, Case)
