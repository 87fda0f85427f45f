"""A tripper case, from a TOML file or from MathProg data for the paper's model."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from formats import mathprog, toml
from formats.errors import InputError
from formats.text import read_settings
from formats.toml import Number, Section, Whole

MOST_BINS, MOST_PERIODS, MOST_BYTES = 128, 2000, 5_000_000
LARGEST, LEAST_SPAN = 1e6, 0.01
"""Outside these, rounding could blur the difference between two routes."""

Level = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[Number, Field(ge=0, le=LARGEST)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _in_rows(value: Any) -> Any:
    return value if isinstance(value, list) and any(isinstance(row, list) for row in value) else [value]


Amounts = Annotated[tuple[Amount, ...], BeforeValidator(_listed)]
"""One number stands for all."""


class PlantCosts(Section):
    hinges: Annotated[tuple[tuple[Level, Level], ...], Field(max_length=16)] | None = None
    """Pairs of a level and a slope. A negative slope charges for being below the level, not above."""
    starve_cost: Amount = 20.0
    spill_cost: Amount = 20.0
    reversal_cost: Amount = 1.0
    terminal_weight: Amount = 5.0


class Case(Section):
    levels: Annotated[tuple[Level, ...], Field(min_length=1, max_length=MOST_BINS)]
    draw: Annotated[tuple[Amounts, ...], BeforeValidator(_in_rows)]
    feed: Amounts
    start: Annotated[Whole, Field(ge=1)]
    periods: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)]
    level_min: Level = 0.0
    level_max: Level = 100.0
    coefficient: Amounts = (1.0,)
    objective: Literal["maxmin", "band", "plant"] = "maxmin"
    band: tuple[Level, Level] | None = None
    move_cost: Amount = 0.01
    plant: PlantCosts = PlantCosts()

    @property
    def bins(self) -> int:
        return len(self.levels)

    @property
    def band_or_default(self) -> tuple[float, float]:
        span = self.level_max - self.level_min
        return self.band or (self.level_min + span / 5, self.level_max - span / 5)

    @property
    def hinges(self) -> tuple[tuple[float, float], ...]:
        """By default a point outside the band costs 1, and 4 from halfway to the limit."""
        if self.plant.hinges is not None:
            return self.plant.hinges
        low, high = self.band_or_default
        return (
            (low, -1.0),
            ((low + self.level_min) / 2, -3.0),
            (high, 1.0),
            ((high + self.level_max) / 2, 3.0),
        )

    def _mistakes(self) -> Iterator[str]:
        low, high, bins = self.level_min, self.level_max, self.bins
        if high - low < LEAST_SPAN:
            yield f"level_max: should be at least {LEAST_SPAN} above the lower limit, {low:g}, not {high:g}"
            return
        for number, level in enumerate(self.levels, 1):
            if not low <= level <= high:
                yield f"levels[{number}]: should lie between the limits, {low:g} and {high:g}, not {level:g}"
        if self.start > bins:
            yield f"start: should be one of the {bins} bins, not {self.start}"
        if self.band and not low <= self.band[0] < self.band[1] <= high:
            yield f"band: should be a lower and a higher level, between {low:g} and {high:g}"
        for_each_bin = f"should have a number for each of the {bins} bins"
        if len(self.coefficient) not in (1, bins):
            yield f"coefficient: {for_each_bin}, not {len(self.coefficient)}"
        for key, rates in (("feed", self.feed), ("draw", self.draw)):
            if not rates or len(rates) not in (1, self.periods - 1, self.periods):
                yield f"{key}: should have an entry for each of the {self.periods} periods, not {len(rates)}"
        for number, row in enumerate(self.draw, 1):
            if len(row) not in (1, bins):
                key = f"draw[{number}]" if len(self.draw) > 1 else "draw"
                yield f"{key}: {for_each_bin}, not {len(row)}"
                break


def load_case(path: Path) -> Case:
    text = read_settings(path, MOST_BYTES)
    if path.suffix.lower() == ".toml" or re.search(r"^[ \t]*levels[ \t]*=", text, re.MULTILINE):
        return _from_toml(toml.parse(text, path), path)
    return _from_mathprog(text, path)


def _from_toml(data: dict[str, Any], path: Path) -> Case:
    try:
        return toml.validate(data, Case, path)
    except InputError as error:
        # Lone numbers and rows were put into lists to be checked. Name them as they were written.
        mistakes = (mistake.removeprefix(f"{path}: ") for mistake in error.mistakes)
        raise InputError(path, (_as_written(mistake, data) for mistake in mistakes)) from None


def _as_written(mistake: str, data: dict[str, Any]) -> str:
    key, _, rest = mistake.partition(":")
    name, *places = key.replace("]", "").split("[")
    if name not in ("draw", "feed", "coefficient") or not places:
        return mistake
    depth = 0 if not isinstance(data[name], list) else 1 + any(isinstance(row, list) for row in data[name])
    return f"{name}{''.join(f'[{place}]' for place in places[len(places) - depth :] if depth)}:{rest}"


class _Meaning(NamedTuple):
    key: str
    subscripts: int
    over: tuple[str, ...] = ()
    """The sets that it may be given over, in order."""


_PARAMETERS = {
    "n": _Meaning("bins", 0),
    "e": _Meaning("periods", 0),
    "p": _Meaning("start", 0),
    "lmin": _Meaning("level_min", 0),
    "lmax": _Meaning("level_max", 0),
    "I": _Meaning("levels", 1, ("P",)),
    "K": _Meaning("coefficient", 1, ("P",)),
    "q": _Meaning("feed", 0, ("T",)),
    "Q": _Meaning("draw", 1, ("P", "T")),
}


def _from_mathprog(text: str, path: Path) -> Case:
    subscripts = {name: meaning.subscripts for name, meaning in _PARAMETERS.items()}
    data = mathprog.parse(text, path, ("P", "T"), subscripts)
    sizes = {"P": _size(data, "P", "n", MOST_BINS, path), "T": _size(data, "T", "e", MOST_PERIODS, path)}
    keys = {
        _PARAMETERS[name].key: _values(name, parameter, sizes, path)
        for name, parameter in data.parameters.items()
        if name not in ("n", "e")
    }
    try:
        return _from_toml({**keys, "periods": sizes["T"]}, path)
    except InputError as error:
        mistakes = (mistake.removeprefix(f"{path}: ") for mistake in error.mistakes)
        raise InputError(path, (_in_mathprog_words(mistake, data) for mistake in mistakes)) from None


def _size(data: mathprog.Data, set_name: str, name: str, most: int, path: Path) -> int:
    """The number of bins or periods, which a set gives, or a parameter, or both alike."""
    listed, counted = data.sets.get(set_name), data.parameters.get(name)
    if counted:
        size, place = _values(name, counted, {}, path), f"line {counted.line}: param {name}"
    elif listed:
        size, place = len(listed.members), f"line {listed.line}: the size of set {set_name}"
    else:
        raise InputError(path, f"param {name}: is missing")
    if not isinstance(size, int) or not 1 <= size <= most:
        raise InputError(path, f"{place}: should be a whole number from 1 to {most}, not {size:g}")
    if listed and (len(listed.members) != size or set(listed.members) != set(range(1, size + 1))):
        raise InputError(path, f"line {listed.line}: set {set_name}: should be the numbers from 1 to {size}")
    return size


def _values(name: str, parameter: mathprog.Parameter, sizes: dict[str, int], path: Path) -> Any:
    """The parameter as a TOML case would hold it."""
    meaning, place = _PARAMETERS[name], f"line {parameter.line}"
    depth = max(map(len, parameter.values), default=meaning.subscripts)
    if depth > len(meaning.over):
        hint = "too many subscripts" if meaning.over else "more than one number; write decimals with a point"
        raise InputError(path, f"{place}: param {name}: has {hint}")
    indices = list(product(*(map(float, range(1, sizes[over] + 1)) for over in meaning.over[:depth])))
    # To MathProg, "q := 4,5" gives period 4 a feed of 5.
    allowed, lone = set(indices), name == "q" and len(parameter.values) == 1 and parameter.default is None
    hint = "; write decimals with a point" if lone else ""
    for index in parameter.values:
        if index not in allowed:
            raise InputError(
                path, f"{place}: {mathprog.spell(name, index)}: there is no such bin or period{hint}"
            )
    values = []
    for index in indices:
        if (value := parameter.values.get(index, parameter.default)) is None:
            raise InputError(path, f"{place}: {mathprog.spell(name, index)}: has no value or default{hint}")
        values.append(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    if depth == 2:
        return [values[period :: sizes["T"]] for period in range(sizes["T"])]
    return values if depth else values[0]


def _in_mathprog_words(mistake: str, data: mathprog.Data) -> str:
    key, _, rest = mistake.partition(":")
    key, *places = key.replace("]", "").split("[")
    name = next(name for name, meaning in _PARAMETERS.items() if meaning.key == key)
    line = f"line {data.parameters[name].line}: " if name in data.parameters else ""
    return f"{line}{mathprog.spell(name, tuple(map(float, reversed(places))))}:{rest}"
