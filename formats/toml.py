"""TOML files read into frozen, validated models, with one plain line for each mistake."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from formats.errors import InputError
from formats.text import read_settings

# Strict, so that `true` is not the number 1 and "no" is not a flag.
Number = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]


class Section(BaseModel):
    """A table of a TOML file. Validators may raise a ValueError of several lines, one for each mistake."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def _mistakes(self) -> Iterable[str]:
        """What is wrong between keys that are each valid alone, one line for each."""
        return ()

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if mistakes := list(self._mistakes()):
            raise ValueError("\n".join(mistakes))
        return self


S = TypeVar("S", bound=Section)


def load(path: Path, model: type[S], max_bytes: int = 1_000_000) -> S:
    """Read `path` as `model`, or raise an InputError that lists every mistake."""
    return validate(parse(read_settings(path, max_bytes), path), model, path)


def parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(path, f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(path, "not valid TOML: a value is nested too deeply or is too long") from None


def validate(data: Mapping[str, Any], model: type[S], path: Path) -> S:
    """Check parsed data. Validators find the file's folder under `folder` in their context."""
    try:
        return model.model_validate(data, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError(path, dict.fromkeys(_in_plain_words(error.errors(), model))) from None


def suggestion(word: str, choices: Sequence[str]) -> str:
    """Return "; did you mean ...?" if one of `choices` is close to `word`, or else nothing."""
    close = _closest(word, choices)
    return f"; did you mean {close}?" if close else ""


def _closest(word: str, choices: Sequence[str]) -> str | None:
    lowered = {choice.lower(): choice for choice in choices}
    word = word.lower()
    lacks_unit = [choice for choice in lowered if choice.startswith(f"{word}_")]
    close = lacks_unit or difflib.get_close_matches(word, lowered, n=1, cutoff=0.65)
    return lowered[close[0]] if close else None


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "; use straight quotes"
    if re.search("[\u00a0\u2007\u202f]", line):
        return "; the line holds a non-breaking space"
    if "\\" in line:
        return "; put a path with backslashes in single quotes"
    return ""


def _in_plain_words(errors: Sequence[ErrorDetails], model: type[Section]) -> Iterator[str]:
    meant = {
        error["loc"]: _closest(str(error["loc"][-1]), list(_fields(model, error["loc"][:-1])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    # A misspelt key is one mistake, not an unknown key and a missing one.
    misspelt = {(*place[:-1], key) for place, key in meant.items()}
    for error in errors:
        place = error["loc"]
        if error["type"] == "extra_forbidden":
            yield f"{_key(place)}: unknown key{_hint(model, place, meant[place])}"
        elif not (error["type"] == "missing" and place in misspelt):
            yield from (f"{_key(place)}: {line}" if place else line for line in _explain(error).splitlines())


def _hint(model: type[Section], place: tuple[int | str, ...], meant: str | None) -> str:
    key = str(place[-1])
    homes = [
        f"under [{name}{'.NAME' * (get_origin(field.annotation) is dict)}]"
        for name, field in model.model_fields.items()
        if key in _fields(model, (name,))
    ]
    if key in model.model_fields:
        homes.append("at the top, before any table")
    if homes:
        return f"; it belongs {' or '.join(homes)}"
    return f"; did you mean {meant}?" if meant else ""


def _explain(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "is missing"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("model_type", "dict_type"):
        return "should be a table"
    message = re.sub(r"^(Input|String|Tuple|List) ", "", error["msg"])
    message = message.replace("valid tuple", "list").replace(" after validation", "")
    given = error["input"]
    if isinstance(given, bool):
        return f"{message}, not {str(given).lower()}"
    if isinstance(given, int | float) or (isinstance(given, str) and len(given) <= 40):
        return f"{message}, not {given!r}"
    return message


def _fields(model: type[BaseModel], place: Sequence[int | str]) -> dict[str, Any]:
    """The keys of the table at `place`, with their types."""
    fields = {name: field.annotation for name, field in model.model_fields.items()}
    named_by_user = False
    for part in place:
        if named_by_user:  # as mill is in [destinations.mill]
            named_by_user = False
        elif isinstance(part, str):
            named_by_user = get_origin(fields.get(part)) is dict
            tables = list(_tables(fields.get(part)))
            fields = {
                name: field.annotation for table in tables for name, field in table.model_fields.items()
            }
    return fields


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables(inner)


def _key(place: Sequence[int | str]) -> str:
    """Spell a place as users see it. Items count from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
