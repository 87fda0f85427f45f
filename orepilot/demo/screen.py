"""The silo, live in a terminal. Anywhere else, a plain line every few seconds."""

import math
import time
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from controller.modes import Mode
from controller.record import Cycle
from orepilot.demo.story import Story, clock_face

ROWS = 10
BIN_COLUMNS = 4
MARGIN = " " * 6
_MOVES = {-1: "left", 0: "halt", 1: "right"}


class Screen:
    """A watcher. Use it in a `with` block."""

    def __init__(self, console: Console, story: Story) -> None:
        self._console, self._story = console, story
        self._live = Live(console=console, auto_refresh=False) if console.is_interactive else None
        self._drawn_at = -math.inf
        self._mode: Mode | None = None

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def observe(self, cycle: Cycle) -> None:
        every_s = 0.1 if self._live else 3.0
        if time.monotonic() - self._drawn_at < every_s and cycle.decision.mode is self._mode:
            return
        self._drawn_at, self._mode = time.monotonic(), cycle.decision.mode
        if self._live:
            self._live.update(self._picture(cycle), refresh=True)
        else:
            self._console.print(self._line(cycle))

    def _line(self, cycle: Cycle) -> str:
        reading, decision = cycle.reading, cycle.decision
        levels = " ".join(f"{level:2.0f}" for level in reading.levels_pct)
        return (
            f"{clock_face(reading.time_s)}  {decision.mode:<8} car {reading.position_m:4.1f} m "
            f"{_MOVES[decision.command]:<5}  levels {levels}  {self._story.in_band} in band"
        )

    def _picture(self, cycle: Cycle) -> Group:
        decision, plain = cycle.decision, not self._console.encoding.startswith("utf")
        colour = "green" if decision.active else "red" if decision.alarms else "yellow"
        status = Text.assemble(
            f"{clock_face(cycle.reading.time_s)}  ",
            (f" {decision.mode.upper()} ", f"bold reverse {colour}"),
            f"  {self._story.standing}",
        )
        lines = [Text(), status, Text(), *_car(cycle, plain), *_bins(cycle, plain), Text()]
        for line in lines:
            line.truncate(self._console.width, overflow="crop")
        for words in (Text(decision.reason), *(Text(str(alarm), "red") for alarm in decision.alarms)):
            lines += words.wrap(self._console, self._console.width)
        return Group(*lines)


def _car(cycle: Cycle, plain: bool) -> list[Text]:
    """The belt up to the car, the car with its heading, and the stream that falls from it."""
    silo, position_m = cycle.plant.silo, cycle.reading.position_m
    if math.isnan(position_m):
        return [Text(), Text()]
    width = silo.bins * BIN_COLUMNS
    column = min(max(round(position_m / silo.length_m * width - 1), 1), width - 3)
    belt, rail, stream, *cars = (
        ("=", "-", ":", "<# ", "[#]", " #>") if plain else ("═", "─", "▼", "◀█ ", "▐█▌", " █▶")
    )
    car = cars[cycle.decision.command + 1].replace(" ", belt if cycle.decision.command > 0 else rail)
    return [
        Text.assemble(
            "belt  ", belt * (column - 1), (car, "bold cyan"), (rail * (width - column - 3), "dim")
        ),
        Text(MARGIN + " " * column + (stream if cycle.decision.landing_tph > 0 else ""), "cyan"),
    ]


def _bins(cycle: Cycle, plain: bool) -> list[Text]:
    low, high = cycle.plant.silo.band_pct
    levels_pct = cycle.decision.levels_pct
    colours = ["red" if level < low else "yellow" if level > high else "green" for level in levels_pct]
    blocks, dot = (" .#", "-") if plain else (" ▁▂▃▄▅▆▇█", "▁")
    lines = []
    for row in reversed(range(ROWS)):
        floor_pct = 100 * row / ROWS
        is_limit = floor_pct in (low, high)
        line = Text(f"{floor_pct:3.0f}% {dot}" if is_limit else MARGIN)
        for level, colour in zip(levels_pct, colours, strict=True):
            filled = min(max((level - floor_pct) * ROWS / 100, 0.0), 1.0)
            block = blocks[round(filled * (len(blocks) - 1))]
            gap = dot if is_limit else " "
            line.append(*((gap * 3, "dim") if block == " " else (block * 3, colour))).append(gap, "dim")
        lines.append(line)
    numbers = Text("bin   ", "dim")
    for number in range(1, len(levels_pct) + 1):
        numbers.append(f"{number:>3}", "not dim bold cyan" if number == cycle.decision.target_bin else "")
        numbers.append(" ")
    figures = [(f"{level:3.0f} ", colour) for level, colour in zip(levels_pct, colours, strict=True)]
    return [*lines, Text.assemble("level ", *figures), numbers]
