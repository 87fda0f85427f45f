"""Each reader on a file ten times the usual size, as Windows saves it, and on a file past its limit."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from benchmarks.blend.ports import write_port
from benchmarks.figures import Figure, report
from formats.errors import InputError
from orepilot.planning import open_case
from planners import cave, pit
from planners.base import Choices
from planners.output import write_files
from planners.supply.example import laterite

TIMES = 10
BINS, PERIODS = 128, 600


class Sample(NamedTuple):
    name: str
    kind: str
    write: Callable[[Path], Path]
    """Gives the case."""
    count: Callable[[Any], int]
    """Of what was read, which must be as many as `expected`."""
    expected: int


def _tripper_toml(folder: Path) -> Path:
    draws = [[1 + (period + place) % 7 / 8 for place in range(BINS)] for period in range(PERIODS)]
    text = f"levels = {[50] * BINS}\nstart = 1\nperiods = {PERIODS}\nfeed = 170\ndraw = {draws}\n"
    write_files(folder, {"case.toml": text})
    return folder / "case.toml"


def _tripper_mathprog(folder: Path) -> Path:
    draws = "\n".join(
        f"[{place}, *] " + " ".join(f"{period} {1 + period % 7 / 8}" for period in range(1, PERIODS + 1))
        for place in range(1, BINS + 1)
    )
    numbers = {"n": BINS, "e": PERIODS, "p": 1, "q": 170, "lmin": 0, "lmax": 100}
    head = "".join(f"param {name} := {number};\n" for name, number in numbers.items())
    write_files(
        folder, {"case.dat": f"{head}param I default 50;\nparam K default 1;\nparam Q :=\n{draws};\n"}
    )
    return folder / "case.dat"


def _blocks(folder: Path) -> Path:
    cells = product(range(170), range(180), range(18))
    rows = "".join(f"{30 * x},{30 * y},{20 * z},45000,{(x + y + z) % 90 / 100}\n" for x, y, z in cells)
    write_files(folder, {"case.toml": pit.example.CASE, "blocks.csv": f"x,y,z,tonnes,grade\n{rows}"})
    return folder / "case.toml"


def _cave(case: str, unused: str) -> Callable[[Path], Path]:
    def write(folder: Path) -> Path:
        write_files(folder, {**cave.example.cave(100, 150, 25, seed=0), unused: None})
        return folder / case

    return write


def _simulations(folder: Path) -> Path:
    write_files(folder, laterite.files(seed=0))
    for path in [*folder.glob("*.parquet"), folder / "blocks.csv"]:
        table = pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(path)
        copies = pl.concat(table.with_columns(pl.col("block") + n * laterite.BLOCKS) for n in range(TIMES))
        (copies.write_csv if path.suffix == ".csv" else copies.write_parquet)(path)
    return folder / "case.toml"


SAMPLES = [
    Sample("tripper draws, TOML", "tripper", _tripper_toml, lambda job: sum(map(len, job.case.draw)), 76_800),
    Sample(
        "tripper draws, MathProg",
        "tripper",
        _tripper_mathprog,
        lambda job: sum(map(len, job.case.draw)),
        76_800,
    ),
    Sample(
        "port operations",
        "blend",
        lambda folder: write_port(folder, piles=130, yards=20, vessels=26),
        lambda job: len(job.case.operations),
        910,
    ),
    Sample("blocks", "pit", _blocks, lambda job: len(job.model), 550_800),
    Sample(
        "drawpoints", "cave", _cave("case.toml", "slices.csv"), lambda job: len(job.footprint.names), 30_000
    ),
    Sample(
        "columns of 34 slices",
        "cave",
        _cave("slices.toml", "drawpoints.csv"),
        lambda job: len(job.footprint.names),
        30_000,
    ),
    Sample(
        "simulations of 698,770 blocks",
        "supply",
        _simulations,
        lambda job: len(job.searched) + len(job.held_out),
        40,
    ),
]


def _save_as_windows_does(folder: Path) -> None:
    """As Notepad and PowerShell do: UTF-16, with a byte-order mark and two-character line ends."""
    for path in (path for path in folder.iterdir() if path.suffix != ".parquet"):
        path.write_text(path.read_text(encoding="utf-8"), encoding="utf-16", newline="\r\n")


def _figures(sample: Sample, folder: Path) -> Iterator[Figure]:
    case = sample.write(folder)
    _save_as_windows_does(folder)
    started = time.monotonic()
    read = sample.count(open_case(sample.kind, case, Choices())[1])
    yield Figure(f"{sample.expected:,} {sample.name}: read in s", time.monotonic() - started)
    yield Figure("  miscounted", abs(sample.expected - read), at_most=0)

    os.truncate(
        max(
            (path for path in folder.iterdir() if path.suffix != ".parquet"),
            key=lambda path: path.stat().st_size,
        ),
        5 * 10**9,
    )
    started, refused_s = time.monotonic(), float("inf")
    try:
        open_case(sample.kind, case, Choices())
    except InputError as error:
        if "limit" in str(error):
            refused_s = time.monotonic() - started
    yield Figure("  grown to 5 GB: refused in s", refused_s, at_most=5)


def main() -> None:
    def figures() -> Iterator[Figure]:
        for sample in SAMPLES:
            with tempfile.TemporaryDirectory(prefix="orepilot-") as folder:
                yield from _figures(sample, Path(folder))

    report(figures())


if __name__ == "__main__":
    main()
