"""The keywords of a `.upit` or `.cpit` file, each with its value or with the lines under it."""

import math
import re
from itertools import pairwise

from formats.errors import InputError, quoted
from formats.minelib.lines import Lines
from formats.toml import suggestion

VALUES, LIMITS, USE = "OBJECTIVE_FUNCTION", "RESOURCE_CONSTRAINT_LIMITS", "RESOURCE_CONSTRAINT_COEFFICIENTS"
RESOURCES = "NRESOURCE_SIDE_CONSTRAINTS"
_OF_UPIT = ("NAME", "TYPE", "NBLOCKS", VALUES)
_KEYWORDS = {"UPIT": _OF_UPIT, "CPIT": (*_OF_UPIT, "NPERIODS", RESOURCES, "DISCOUNT_RATE", LIMITS, USE)}
_MOST_KEYWORDS = 100


class Sections:
    """Keywords may come in any order and any case, with spaces for their underscores."""

    def __init__(self, lines: Lines) -> None:
        self.path, lines = lines.path, _before_the_end(lines)
        starts = lines.matching(":")[:_MOST_KEYWORDS]
        if len(lines) and starts[:1] != [0]:
            raise lines.error(0, f"should be a keyword such as `NAME:`, not {quoted(lines.texts[0])}")
        self._parts: dict[str, Lines] = {}
        for start, end in pairwise([*starts, len(lines)]):
            keyword = re.sub("[ _]+", "_", lines.texts[start].partition(":")[0].strip().upper())
            if keyword in self._parts:
                earlier = self._parts[keyword].numbers[0]
                raise lines.error(start, f"{keyword[:40]} is a duplicate of line {earlier}")
            self._parts[keyword] = lines[start:end]
        self.type = self.text("TYPE").upper()
        self._refuse_strangers()

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._parts

    def text(self, keyword: str) -> str:
        part = self._part(keyword)
        if len(part) > 1:
            raise part.error(1, f"should be a keyword and a colon, not {quoted(part.texts[1])}")
        return _after_colon(part)

    def number(self, keyword: str, low: float, high: float, whole: bool = False) -> float:
        text = self.text(keyword)
        value = float(text) if re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else math.nan
        if not low <= value <= high or (whole and value % 1):
            kind = "a whole number" if whole else "a number"
            raise self._part(keyword).error(
                0, f"{keyword} should be {kind} from {low:,} to {high:,}, not {quoted(text)}"
            )
        return value

    def count(self, keyword: str, low: int, high: int) -> int:
        return int(self.number(keyword, low, high, whole=True))

    def rows(self, keyword: str) -> Lines:
        part = self._part(keyword)
        if _after_colon(part):
            raise part.error(0, f"the rows of {keyword} should begin on the next line")
        return part[1:]

    def _part(self, keyword: str) -> Lines:
        if keyword not in self._parts:
            raise InputError(self.path, f"{keyword}: is missing")
        return self._parts[keyword]

    def _refuse_strangers(self) -> None:
        if self.type not in _KEYWORDS:
            raise self._part("TYPE").error(0, f"TYPE should be UPIT or CPIT, not {quoted(self.type)}")
        known = _KEYWORDS[self.type]
        for keyword, part in self._parts.items():
            if keyword not in known:
                hint = suggestion(keyword[:100], known)
                raise part.error(0, f"{quoted(keyword)} is no keyword of a {self.type} file{hint}")


def _after_colon(part: Lines) -> str:
    return str(part.texts[0].partition(":")[2].strip())


def _before_the_end(lines: Lines) -> Lines:
    """Not every published file has its EOF."""
    end = min(lines.matching("^(?i:EOF):?$"), default=len(lines))
    if end + 1 < len(lines):
        raise lines.error(end + 1, f"comes after the EOF of line {lines.numbers[end]}")
    return lines[:end]
