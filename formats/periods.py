"""Keys of a case that hold one entry for all periods, or a list with one for each."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, WrapValidator
from pydantic import ValidationError as Invalid

from formats.toml import Number

Entry = TypeVar("Entry")


def in_order(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] <= pair[1]:
        raise ValueError(f"should be a least and then a most, not {pair[0]:g} and {pair[1]:g}")
    return pair


def one_for_all(depth: int) -> WrapValidator:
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


Amount = Annotated[Number, Field(ge=0, le=1e12)]
Range = Annotated[tuple[Amount, Annotated[Number, Field(ge=0, allow_inf_nan=True)]], AfterValidator(in_order)]
Ranges = Annotated[tuple[Range, ...], one_for_all(depth=1)]
Amounts = Annotated[tuple[Amount, ...], one_for_all(depth=0)]


def by_period(entries: Sequence[Entry], periods: int) -> list[Entry]:
    return list(entries) * (periods // len(entries))


def miscounted(lists: Mapping[str, Sized], periods: int) -> Iterator[str]:
    """A mistake for each key whose list fits neither way."""
    for key, entries in lists.items():
        if len(entries) not in (1, periods):
            yield f"{key}: has {len(entries)} entries; give one, or one a period: {periods}"
