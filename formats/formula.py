"""A small arithmetic language for cases. It is parsed here, and nothing in it can reach Python.

Every formula has a value: what is undefined, such as the grade of no tonnes, is 0.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from formats.toml import suggestion

MOST_CHARACTERS = 1000
MOST_DEPTH = 32

Value = TypeVar("Value")
Floats = NDArray[np.float64]

_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_WORD}(?:\.{_WORD})?)|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[<>=!]=|\S))""",
    re.VERBOSE,
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_PREFIXES = {"not": 3, "-": 7, "+": 7}
_ARGUMENTS = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log"), (1, 1)),
    **dict.fromkeys(("min", "max"), (2, math.inf)),
    "if": (3, 3),
    "curve": (5, math.inf),
}
_HINTS = {"=": "compare with ==", "&": "write and", "|": "write or", "%": "divide by 100", ";": "use commas"}


class Label(NamedTuple):
    """A test of a column of text, as in `rock == "oxide"`. Its value is 1 or 0."""

    column: str
    text: str


class Call(NamedTuple):
    """An operator or a function, on the last `count` values. A minus with one is a negation."""

    function: str
    count: int  # type: ignore[assignment]


Variable = str | Label
Step = float | Variable | Call


@dataclass(frozen=True)
class Formula:
    text: str
    steps: tuple[Step, ...]
    """In postfix order."""

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str | Label)))

    def fold(
        self,
        number: Callable[[float], Value],
        variable: Callable[[Variable], Value],
        call: Callable[[str, list[Value]], Value],
    ) -> Value:
        """Work it out in any kind of value."""
        stack: list[Value] = []
        for step in self.steps:
            if isinstance(step, Call):
                stack[-step.count :] = [call(step.function, stack[-step.count :])]
            else:
                stack.append(number(step) if isinstance(step, float) else variable(step))
        return stack[0]

    def evaluate(self, values: Mapping[Any, Floats | float], shape: int | tuple[int, ...] = ()) -> Floats:
        """Over arrays. A value too large to hold comes out as infinite, or as NaN."""
        with np.errstate(all="ignore"):
            value: Any = self.fold(np.float64, values.__getitem__, lambda name, given: _NUMPY[name](*given))
        return np.broadcast_to(np.asarray(value, np.float64), shape)


def is_name(text: str) -> bool:
    return bool(re.fullmatch(_WORD, text)) and text not in _BINDING and text not in _PREFIXES


def parse(text: str) -> Formula:
    """Raises a ValueError that says what is wrong, and where."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"has {len(text):,} characters; a formula may have {MOST_CHARACTERS:,}")
    return Formula(text, _Parser(text).whole())


def _from_case(value: object) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("should be a formula, in quotes")
    return parse(str(value))


FormulaKey = Annotated[Formula, PlainValidator(_from_case), PlainSerializer(lambda formula: formula.text)]
"""A key of a case that holds a formula, or a bare number."""


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


class _Parser:
    """By precedence climbing."""

    def __init__(self, text: str) -> None:
        found = [(str(match.lastgroup), match) for match in _TOKEN.finditer(text)]
        tokens = [_Token(kind, match[kind], match.start(kind)) for kind, match in found]
        self._ahead = [_Token("end", "", len(text))]
        self._ahead += [token._replace(text="^") if token.text == "**" else token for token in tokens[::-1]]
        self._steps: list[Step] = []

    def whole(self) -> tuple[Step, ...]:
        self._expression(0, depth=0)
        self._expect("", "an operator")
        return tuple(self._steps)

    def _expression(self, weakest: int, depth: int) -> None:
        """Take an operand, and all operators after it that bind tighter than `weakest`."""
        if depth > MOST_DEPTH:
            raise ValueError(f"is nested more than {MOST_DEPTH} deep")
        self._operand(depth)
        while _BINDING.get((sign := self._ahead[-1]).text, 0) > weakest:
            self._ahead.pop()
            if sign.text in ("==", "!=") and self._ahead[-1].kind == "text":
                self._label(sign)
            else:
                self._expression(_BINDING[sign.text] - (sign.text == "^"), depth + 1)
                self._steps.append(Call(sign.text, 2))
            if sign.text in _COMPARISONS and self._ahead[-1].text in _COMPARISONS:
                raise _mistake(self._ahead[-1], "join two comparisons with and")

    def _operand(self, depth: int) -> None:
        token = self._ahead.pop()
        if token.text in _PREFIXES:
            self._expression(_PREFIXES[token.text], depth + 1)
            self._steps += [] if token.text == "+" else [Call(token.text, 1)]
        elif token.text == "(":
            self._expression(0, depth + 1)
            self._expect(")", "a closing bracket")
        elif token.kind == "number":
            if not math.isfinite(number := float(token.text)):
                raise _mistake(token, "the number is too large")
            self._steps.append(number)
        elif token.kind != "name" or token.text in _BINDING:
            raise _unexpected(token, "a number or a name")
        elif self._ahead[-1].text == "(":
            self._call(token, depth)
        else:
            self._steps.append(token.text)

    def _call(self, name: _Token, depth: int) -> None:
        if name.text not in _ARGUMENTS:
            known = suggestion(name.text, list(_ARGUMENTS)) or f"; there are {', '.join(_ARGUMENTS)}"
            raise _mistake(name, f"{name.text[:40]} is not a function{known}")
        starts: list[int] = []
        while not starts or self._ahead[-1].text == ",":
            self._ahead.pop()
            starts.append(len(self._steps))
            self._expression(0, depth + 1)
        self._expect(")", "a comma or a closing bracket")
        fewest, most = _ARGUMENTS[name.text]
        if not fewest <= len(starts) <= most:
            wanted = f"{fewest}{'' if most == fewest else ' or more'} value{'s' * (fewest > 1)}"
            raise _mistake(name, f"{name.text} takes {wanted}, not {len(starts)}")
        if name.text == "curve":
            self._check_points(name, [*starts[1:], len(self._steps)])
        self._steps.append(Call(name.text, len(starts)))

    def _check_points(self, name: _Token, bounds: list[int]) -> None:
        parts = [Formula("", tuple(self._steps[start:end])) for start, end in pairwise(bounds)]
        if len(parts) % 2 or any(part.variables for part in parts[::2]):
            raise _mistake(name, "curve takes a value, and then pairs of a plain number and its result")
        if not all(low < high for low, high in pairwise(part.evaluate({}) for part in parts[::2])):
            raise _mistake(name, "the points of a curve should be in rising order")

    def _label(self, sign: _Token) -> None:
        text, column = self._ahead.pop(), self._steps.pop()
        if not isinstance(column, str):
            raise _mistake(text, "text can be compared only with a column")
        self._steps.append(Label(column, text.text[1:-1]))
        self._steps += [Call("not", 1)] if sign.text == "!=" else []

    def _expect(self, text: str, words: str) -> None:
        if (token := self._ahead.pop()).text != text:
            raise _unexpected(token, words)


def _unexpected(token: _Token, wanted: str) -> ValueError:
    if token.kind == "end":
        return ValueError(f"ends where {wanted} should follow")
    hint = f"; {_HINTS[token.text]}" if token.text in _HINTS else ""
    return _mistake(token, f"{token.text[:40]!r} stands where {wanted} should{hint}")


def _mistake(token: _Token, words: str) -> ValueError:
    return ValueError(f"at character {token.at + 1}, {words}")


def _power(base: Floats, exponent: Floats) -> Floats:
    undefined = ((base == 0) & (exponent < 0)) | ((base < 0) & (exponent != np.floor(exponent)))
    return np.where(undefined, 0.0, np.power(base, exponent))


def _curve(value: Floats, *points: Floats) -> Floats:
    """Straight between the points, and level beyond them."""
    places, results = points[::2], points[1::2]
    weights = (np.interp(value, places, row) for row in np.eye(len(places)))
    return np.asarray(sum(weight * result for weight, result in zip(weights, results, strict=True)))


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: np.where(test(*values), 1.0, 0.0)


_NUMPY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": lambda *values: np.subtract(*values) if len(values) == 2 else np.negative(*values),
    "*": np.multiply,
    "/": lambda top, bottom: np.where(bottom == 0, 0.0, np.divide(top, bottom)),
    "^": _power,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "abs": np.abs,
    "sqrt": lambda value: np.sqrt(np.maximum(value, 0.0)),
    "exp": np.exp,
    "log": lambda value: np.where(value <= 0, 0.0, np.log(value)),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "if": lambda test, then, otherwise: np.where(test != 0, then, otherwise),
    "curve": _curve,
}
