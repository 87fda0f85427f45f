"""An ultimate pit (UPIT) or a constrained pit (CPIT) problem, and the precedence beside it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from formats.errors import InputError, quoted
from formats.minelib.lines import LARGEST, Floats, Lines, Numbers, is_id, no_id, no_number
from formats.minelib.sections import LIMITS, RESOURCES, USE, VALUES, Sections

SUFFIXES = (".upit", ".cpit")
MOST_BYTES = 800_000_000
MOST_BLOCKS, MOST_PERIODS, MOST_RESOURCES = 3_000_000, 100, 20
MOST_CELLS = 60_000_000
"""Blocks x periods."""
_SIDES = {"L": ("most",), "G": ("least",), "I": ("least", "most")}


@dataclass(frozen=True)
class Instance:
    """Blocks, periods and resources count from 0. An ultimate pit has one period and no resource."""

    name: str
    is_ultimate_pit: bool
    values: Floats
    first: Numbers
    needed: NDArray[np.int32]
    """Block `i` needs the blocks `needed[first[i]:first[i + 1]]`."""
    discount_rate: float
    """Period 0 is not discounted."""
    use: Floats
    """Blocks by resources."""
    low: Floats
    high: Floats
    """Periods by resources, infinite where there is no limit."""

    @property
    def blocks(self) -> int:
        return len(self.values)

    @property
    def periods(self) -> int:
        return len(self.low)


def read_instance(path: Path) -> Instance:
    """Its TYPE, and not its suffix, says which problem a file holds."""
    sections = Sections(Lines.read(path, MOST_BYTES))
    blocks = sections.count("NBLOCKS", 1, MOST_BLOCKS)
    name = sections.text("NAME") if "NAME" in sections else ""
    periods, resources, rate = (1, 0, 0.0) if sections.type == "UPIT" else _horizon(sections, blocks)
    values = _values(sections.rows(VALUES), blocks)
    use, (low, high) = _use(sections, blocks, resources), _limits(sections, periods, resources)
    first, needed = _precedence(Lines.read(_beside(path, ".prec"), MOST_BYTES), blocks)
    return Instance(name or path.stem, sections.type == "UPIT", values, first, needed, rate, use, low, high)


def read_places(instance: Path, blocks: int) -> Numbers | None:
    """Each block's x, y and z in the `.blocks` file beside an instance, if there is one."""
    if not (path := _beside(instance, ".blocks")).exists():
        return None
    lines = Lines.read(path, MOST_BYTES)
    lines = replace(lines, texts=lines.texts.str.extract(r"^(\S+(?: \S+){0,3})"))
    block, *axes = lines.columns("block", "x", "y", "z")
    places = np.stack([lines.ids(axis, MOST_BLOCKS, "place") for axis in axes], axis=1)
    return places[_line_of_each(lines, block, blocks)]


def _beside(path: Path, suffix: str) -> Path:
    shouted = path.with_suffix(suffix.upper())
    return shouted if path.suffix.isupper() and shouted.exists() else path.with_suffix(suffix)


def _horizon(sections: Sections, blocks: int) -> tuple[int, int, float]:
    periods = sections.count("NPERIODS", 1, MOST_PERIODS)
    if blocks * periods > MOST_CELLS:
        raise InputError(
            sections.path, f"NBLOCKS x NPERIODS is {blocks * periods:,}, over the limit of {MOST_CELLS:,}"
        )
    return periods, sections.count(RESOURCES, 0, MOST_RESOURCES), sections.number("DISCOUNT_RATE", 0, 1)


def _line_of_each(lines: Lines, ids: Floats, blocks: int) -> Numbers:
    """A block without a line is refused, since that is how a file that was cut short looks."""
    block, line = lines.ids(ids, blocks, "block"), np.full(blocks, -1)
    lines.refuse_repeats(block, lambda i: f"block {block[i]}")
    line[block] = np.arange(len(block))
    if missing := blocks - len(block):
        raise InputError(
            lines.path,
            f"has no line for {missing:,} of the {blocks:,} blocks, such as block {line.argmin()}; "
            "is the file cut short?",
        )
    return line


def _values(lines: Lines, blocks: int) -> Floats:
    block, values = lines.columns("block", "value")
    return values[_line_of_each(lines, block, blocks)]


def _use(sections: Sections, blocks: int, resources: int) -> Floats:
    """What is not listed is 0."""
    use = np.zeros((blocks, resources))
    if resources or USE in sections:
        lines = sections.rows(USE)
        ids, kinds, amounts = lines.columns("block", "resource", "amount")
        block, resource = lines.ids(ids, blocks, "block"), lines.ids(kinds, resources, "resource")
        lines.refuse_repeats(
            block * resources + resource, lambda i: f"block {block[i]}, resource {resource[i]}"
        )
        use[block, resource] = amounts
    return use


def _limits(sections: Sections, periods: int, resources: int) -> tuple[Floats, Floats]:
    limits = {"least": np.full((periods, resources), -np.inf), "most": np.full((periods, resources), np.inf)}
    given: dict[tuple[str, int, int], int] = {}
    if resources or LIMITS in sections:
        lines = sections.rows(LIMITS)
        for line in range(len(lines)):
            resource, period, amounts = _limit(lines, line, periods, resources)
            for side, amount in amounts.items():
                if (earlier := given.setdefault((side, period, resource), line)) != line:
                    what = f"the {side} of resource {resource} in period {period}"
                    raise lines.error(line, f"{what} is a duplicate of line {lines.numbers[earlier]}")
                limits[side][period, resource] = amount
            least, most = (table[period, resource] for table in limits.values())
            if least > most or least == math.inf or most == -math.inf:
                raise lines.error(line, f"no amount is at least {least:.12g} and at most {most:.12g}")
    return limits["least"], limits["most"]


def _limit(lines: Lines, line: int, periods: int, resources: int) -> tuple[int, int, dict[str, float]]:
    words = lines.texts[line].split(" ")
    sides = _SIDES.get(words[2].upper(), ()) if len(words) > 2 else ()
    if not sides or len(words) != 3 + len(sides):
        forms = "`resource period` and then `L most`, `G least` or `I least most`"
        raise lines.error(line, f"should be {forms}, not {quoted(lines.texts[line])}")
    resource, period, *amounts = (_amount(lines, line, word) for word in words[:2] + words[3:])
    for value, count, what in ((resource, resources, "resource"), (period, periods, "period")):
        if not is_id(np.array(value), count):
            raise lines.error(line, no_id(value, count, what))
    return int(resource), int(period), dict(zip(sides, amounts, strict=True))


def _amount(lines: Lines, line: int, word: str) -> float:
    """MineLib writes `infinity` for no limit, and solvers write 1e30."""
    try:
        amount = float(word)
    except ValueError:
        amount = math.nan
    if math.isnan(amount):
        raise lines.error(line, no_number(word))
    return amount if abs(amount) < LARGEST else math.copysign(math.inf, amount)


def _precedence(lines: Lines, blocks: int) -> tuple[Numbers, NDArray[np.int32]]:
    first, words = lines.ragged()
    starts, listed = first[:-1], np.diff(first) - 2
    lines.refuse(listed < 0, lambda i: f"should be `block count predecessors`, not {quoted(lines.texts[i])}")
    counts = words[starts + 1]
    lines.refuse(counts != listed, lambda i: f"counts {counts[i]:.12g} predecessors, but lists {listed[i]}")
    line_of = _line_of_each(lines, words[starts], blocks)
    needed, ends = np.delete(words, np.append(starts, starts + 1)), listed.cumsum()
    if not (known := is_id(needed, blocks)).all():
        at = int(known.argmin())
        raise lines.error(int(np.searchsorted(ends, at, side="right")), no_id(needed[at], blocks, "block"))
    arcs = csr_array((known, needed.astype(np.int32), np.append(0, ends)), shape=(blocks, blocks))[line_of]
    arcs.sum_duplicates()
    _refuse_cycles(lines, arcs, line_of)
    return arcs.indptr.astype(np.int64), arcs.indices.astype(np.int32)


def _refuse_cycles(lines: Lines, arcs: csr_array, line_of: Numbers) -> None:
    _, ring = connected_components(arcs, connection="strong")
    if (caught := (np.bincount(ring)[ring] > 1) | arcs.diagonal()).any():
        block = int(caught.argmax())
        through = next(other for other in arcs[[block]].indices if ring[other] == ring[block])
        raise lines.error(line_of[block], f"block {block} needs itself, by way of its predecessor {through}")
