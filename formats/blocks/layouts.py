"""What each package puts around the rows of a block model."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from formats.blocks.source import BlockSource
from formats.errors import InputError
from formats.table import Column, Table, key, parse_headless, parse_table, read_table
from formats.text import read_text

MOST_BYTES = 400_000_000
ROTATED = "the model is rotated ({}); export it in its own unrotated coordinates"

_AXES = {
    "x": ("xc", "centroid_x", "x_centre", "x_center", "xworld", "east", "easting"),
    "y": ("yc", "centroid_y", "y_centre", "y_center", "yworld", "north", "northing"),
    "z": ("zc", "centroid_z", "z_centre", "z_center", "zworld", "rl", "elevation", "elev"),
}
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_TYPE = r'"?(?:[a-z]\d*(?:\.\d+)?|real|float|double|numeric|char\w*|text|string|short|long|int\w*)?"?'
_MICROMINE_SIZE = re.compile(r'(?i)(?<![^,;\t"])_(?=(?:east|north|rl|x|y|z)\b)')


class Layout(NamedTuple):
    table: Table
    size_m: tuple[float, ...] | None = None
    """The block size that the file states above its rows."""
    indexed: bool = False
    """The coordinates count blocks, not metres."""


def open_layout(source: BlockSource) -> Layout:
    path, top = source.blocks, _top_lines(source.blocks)
    if path.suffix.lower() == ".blocks":
        width = max((len(line.split()) for line in top if not line.startswith("%")), default=0)
        text = re.sub(r"(?m)^%.*", "", _text(source))
        headings = ["id", "x", "y", "z", *map(str, range(5, width + 1))]
        return Layout(parse_headless(text, path, headings), indexed=True)
    if count := _gslib_columns(top):
        text = _text(source)
        names = [line.strip() for line in text.split("\n", count + 2)[2 : count + 2]]
        return Layout(parse_headless(_blanked(text, range(count + 2)), path, names))
    axes = [_axis_column(source, axis) for axis in _AXES]
    if (extra := _micromine_rows(top, path)) or (top and _MICROMINE_SIZE.search(top[0])):
        # Its sizes are named as its coordinates are, but for an underscore.
        header, _, rest = _blanked(_text(source), extra).partition("\n")
        return Layout(parse_table(f"{_MICROMINE_SIZE.sub('size_', header)}\n{rest}", path, axes))
    table = read_table(path, axes, MOST_BYTES, encoding=source.encoding, title="blocks")
    table.drop(table.starts_with("variable[ _](description|type|default)"))  # Vulcan
    _refuse_stated_rotation(table)
    return Layout(table, _stated_size(table.preamble))


def find(table: Table, *headings: str) -> str | None:
    """The first of these that the table has, as the table spells it."""
    spelt = {key(heading): heading for heading in table.others}
    found = (h if h in table or h in table.others else spelt.get(key(h)) for h in headings)
    return next(filter(None, found), None)


def find_axes(table: Table, source: BlockSource) -> list[str | None]:
    columns = [_axis_column(source, axis) for axis in _AXES]
    return [find(table, column.name, *column.aliases) for column in columns]


def _axis_column(source: BlockSource, axis: str) -> Column:
    mapped = getattr(source.columns, axis)
    return Column(mapped) if mapped else Column(axis, _AXES[axis])


def _text(source: BlockSource) -> str:
    return read_text(source.blocks, MOST_BYTES)


def _top_lines(path: Path) -> list[str]:
    """Only their ASCII, which tells the layouts apart in any encoding."""
    try:
        with path.open("rb") as file:
            return file.read(65_536).replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    except OSError:
        return []  # the table reader says why, or finds the sheet that the path names


def _blanked(text: str, lines: Sequence[int]) -> str:
    """Emptied and not removed, so that the other rows keep their numbers."""
    parts = text.split("\n", max(lines, default=0) + 1)
    return "\n".join("" if number in lines else part for number, part in enumerate(parts))


def _gslib_columns(top: list[str]) -> int:
    """A title, the number of columns, and then the name of each on a line of its own. Otherwise 0."""
    stated = re.fullmatch(rf"\s*(\d{{1,3}})(\s+{_NUMBER})*\s*", top[1]) if len(top) > 3 else None
    count = int(stated[1]) if stated else 0
    names = top[2 : count + 2]
    return count if len(names) == count and all(re.match(r"\s*[A-Za-z_]", name) for name in names) else 0


def _micromine_rows(top: list[str], path: Path) -> list[int]:
    """Under its header come a row of types, one with the origin and block size, and perhaps a rotation."""
    header, types, _, after, block = (
        [cell.strip() for cell in re.split("[,;\t]", line.rstrip(",;\t "))] for line in [*top, *[""] * 5][:5]
    )
    typed = len(types) == len(header) > 3 and all(re.fullmatch(_TYPE, cell, re.I) for cell in types)
    if not typed or not all(types) or [cell.lower() for cell in types].count("x") == 1:
        return []
    if len(after) == 6 < min(len(header), len(block)) and all(re.fullmatch(_NUMBER, cell) for cell in after):
        if any(float(angle) % 360 for angle in after[:3]):
            raise InputError(path, f"row 4: {ROTATED.format('by ' + ', '.join(after[:3]) + ' degrees')}")
        return [1, 2, 3]
    return [1, 2]


def _refuse_stated_rotation(table: Table) -> None:
    for row, line in enumerate(table.preamble, 1):  # Leapfrog
        for name, angle in re.findall(
            rf"(?i)\b(azimuth|dip|pitch|bearing|plunge)\s*[:=,]\s*({_NUMBER})", line
        ):
            if float(angle) % 360:
                raise InputError(table.source, f"row {row}: {ROTATED.format(f'{name} {angle} degrees')}")
    for heading in filter(None, (find(table, f"angle{axis}") for axis in "123")):  # Datamine
        if (table.numbers(heading, 0.0) % 360).any():
            raise InputError(table.source, ROTATED.format(f"{heading} is not 0"))


def _stated_size(preamble: list[str]) -> tuple[float, ...] | None:
    for line in preamble:
        if stated := re.match(r'(?i)[#\s"]*(?:parent )?block size\s*[:=](.*)', line):
            sizes = tuple(map(float, re.findall(_NUMBER, stated[1])))
            return sizes if len(sizes) == 3 and min(sizes) > 0 else None
    return None
