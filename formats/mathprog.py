"""The data section of GNU MathProg: plain sets, and numeric parameters in every form that glpsol takes."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn

from formats.errors import InputError
from formats.toml import suggestion

Member = float | str
Index = tuple[Member, ...]

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_TOKEN = re.compile(
    r"""(?P<blank>\s+|\#[^\n]*|/\*.*?\*/)
      | (?P<word>[\w.+-]+)
      | (?P<quoted>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")
      | (?P<mark>:=|[:;,*()\[\]])
      | (?P<stray>/\*|.)""",
    re.VERBOSE | re.DOTALL,
)


@dataclass
class Parameter:
    line: int
    default: float | None = None
    values: dict[Index, float] = field(default_factory=dict)


class Set(NamedTuple):
    line: int
    members: tuple[Member, ...]


class Data(NamedTuple):
    sets: dict[str, Set]
    parameters: dict[str, Parameter]


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def parse(text: str, path: Path, sets: tuple[str, ...], subscripts: Mapping[str, int]) -> Data:
    """Read data for a model that has these sets and parameters.

    A plain list does not show how many subscripts its entries have, so `subscripts` says. A table or a slice
    shows its own, and a list of more than one number has at least one.
    """
    return _Parser(text, path, sets, subscripts).read()


class _Parser:
    def __init__(self, text: str, path: Path, sets: tuple[str, ...], subscripts: Mapping[str, int]) -> None:
        self._path, self._sets, self._subscripts = path, sets, subscripts
        self._tokens = self._scan(text)
        self._next, self._after = next(self._tokens), next(self._tokens)
        self._data = Data({}, {})

    def read(self) -> Data:
        if self._accept("data"):
            self._expect(";")
        while self._next.kind != "end" and not self._accept("end"):
            if self._accept("set"):
                self._set()
            elif self._accept("param"):
                self._parameters()
            else:
                self._unexpected("set, param or end")
        return self._data

    def _set(self) -> None:
        line, name = self._next.line, self._name(self._sets, self._data.sets)
        members = []
        while not self._accept(";"):
            if not self._accept(":="):
                members.append(self._member())
        self._data.sets[name] = Set(line, tuple(members))

    def _parameters(self) -> None:
        if self._next.text in ("default", ":"):
            self._columns()
            return
        name, parameter = self._new_parameter()
        parameter.default = self._number() if self._accept("default") else None
        self._accept(":=")
        several = self._after.kind == "word" and self._after.text not in ("param", "set", "end")
        pattern: list[Member | None] = [None] * (self._subscripts[name] or int(several))
        turned = False
        while not self._accept(";"):
            if self._accept("["):
                pattern, turned = self._slice(), False
            elif self._accept("("):
                self._expect("tr")
                self._expect(")")
                self._accept(":")
                turned = True
                self._table(name, pattern, turned)
            elif self._accept(":"):
                self._table(name, pattern, turned)
            elif not self._accept(":="):
                self._entry(name, tuple(self._member() if part is None else part for part in pattern))

    def _columns(self) -> None:
        """Several parameters side by side, perhaps with the set that their rows make."""
        default = self._number() if self._accept("default") else None
        self._expect(":")
        line, set_name = self._next.line, ""
        if self._after.text == ":":
            set_name = self._name(self._sets, self._data.sets)
            self._expect(":")
        names, rows = [], []
        while not self._accept(":="):
            name, parameter = self._new_parameter()
            parameter.default = default
            names.append(name)
        while not self._accept(";"):
            rows.append(self._member())
            for name in names:
                if not self._accept("."):
                    self._entry(name, (rows[-1],))
        if set_name:
            self._data.sets[set_name] = Set(line, tuple(rows))

    def _slice(self) -> list[Member | None]:
        pattern = []
        while not self._accept("]"):
            pattern.append(None if self._accept("*") else self._member())
        return pattern

    def _table(self, name: str, pattern: list[Member | None], turned: bool) -> None:
        if pattern == [None]:
            pattern = [None, None]
        if pattern.count(None) != 2:
            self._fail(f"param {name}: a table needs two free subscripts")
        columns = []
        while not self._accept(":="):
            columns.append(self._member())
        while self._next.kind in ("word", "quoted"):
            row = self._member()
            for column in columns:
                free = iter((column, row) if turned else (row, column))
                if not self._accept("."):
                    self._entry(name, tuple(next(free) if part is None else part for part in pattern))

    def _entry(self, name: str, index: Index) -> None:
        values = self._data.parameters[name].values
        if index in values and not index:
            self._unexpected("a semicolon")
        if index in values:
            self._fail(f"{spell(name, index)} is given twice")
        values[index] = self._number(f" for {spell(name, index)}")

    def _new_parameter(self) -> tuple[str, Parameter]:
        parameter = Parameter(self._next.line)
        name = self._name(tuple(self._subscripts), self._data.parameters)
        self._data.parameters[name] = parameter
        return name, parameter

    def _name(self, known: tuple[str, ...], given: Mapping[str, object]) -> str:
        name = self._next.text
        if self._next.kind != "word":
            self._unexpected("a name")
        if name not in known:
            self._fail(f"{name[:40]} is not one of {', '.join(known)}{suggestion(name[:40], known)}")
        if name in given:
            self._fail(f"{name} is given twice")
        return self._take().text

    def _member(self) -> Member:
        kind, text, _ = self._next
        if kind not in ("word", "quoted") or text in ("param", "set", "end"):
            self._unexpected("more data or a semicolon")
        self._take()
        if kind == "quoted":
            return text[1:-1].replace(text[0] * 2, text[0])
        return float(text) if _NUMBER.fullmatch(text) else text

    def _number(self, purpose: str = "") -> float:
        if not _NUMBER.fullmatch(self._next.text) or not math.isfinite(float(self._next.text)):
            self._unexpected(f"a number{purpose}")
        return float(self._take().text)

    def _accept(self, text: str) -> bool:
        if found := self._next.text == text:
            self._take()
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            self._unexpected(repr(text))

    def _take(self) -> _Token:
        taken, self._next, self._after = self._next, self._after, next(self._tokens)
        return taken

    def _unexpected(self, wanted: str) -> NoReturn:
        kind, text, _ = self._next
        if text == "/*":
            self._fail("this comment is never closed")
        self._fail(f"expected {wanted}, not {'the end of the file' if kind == 'end' else repr(text[:40])}")

    def _fail(self, mistake: str) -> NoReturn:
        raise InputError(self._path, f"line {self._next.line}: {mistake}")

    @staticmethod
    def _scan(text: str) -> Iterator[_Token]:
        """Commas are optional wherever they are allowed, so they are passed over. The end repeats."""
        line = last_line = 1
        for match in _TOKEN.finditer(text):
            if match.lastgroup == "blank":
                line += match[0].count("\n")
            elif match[0] != ",":
                last_line = line
                yield _Token(match.lastgroup or "", match[0], line)
        while True:
            yield _Token("end", "", last_line)


def spell(name: str, index: Index) -> str:
    parts = ",".join(f"{part:g}" if isinstance(part, float) else repr(part[:40]) for part in index)
    return f"param {name}[{parts}]" if index else f"param {name}"
