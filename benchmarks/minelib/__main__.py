"""`python -m benchmarks.minelib FOLDER --peers PYTHON`. The folder holds newman1, zuck_small and marvin.

The peers are no dependencies, and highspy cannot be imported beside OR-Tools. So they have an environment of
their own: `python -m venv peers && peers/bin/pip install pymineflow "oreblocks[milp]"`.
"""

import json
import subprocess
import tempfile
import time
import timeit
from collections.abc import Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

import orepilot
from benchmarks.figures import Figure, report
from benchmarks.minelib import large
from benchmarks.minelib.peers import REPEATS
from benchmarks.planning import plan_and_verify
from formats.minelib import read_instance
from planners.pit.minelib import verify
from solver.blocks import solve
from solver.closure import Precedence, maximum_closure


class Published(NamedTuple):
    ultimate_pit: int
    lp_bound: int
    best_schedule: int
    allowed_s: float


INSTANCES = {
    "newman1": Published(26_086_899, 24_486_184, 24_176_865, 30),
    "zuck_small": Published(1_422_726_898, 854_182_396, 848_112_016, 300),
    "marvin": Published(1_415_655_436, 863_916_131, 858_409_310, 600),
}
START_AND_END_S = 8.0
"""Of the time allowed, kept for starting the commands, the report and the check."""
LONGEST_RACE_S = 5.0


class Part(StrEnum):
    PITS = "pits"
    SCHEDULES = "schedules"
    OREBLOCKS = "oreblocks"
    LARGE = "large"


def main(
    folder: Path,
    peers: Annotated[Path | None, typer.Option(help="A Python that has pymineflow and oreblocks.")] = None,
    seconds: Annotated[float, typer.Option(help="The longest time limit of any schedule.")] = 600.0,
    peer_seconds: Annotated[float, typer.Option(help="When oreblocks is stopped, on each instance.")] = 120.0,
    part: Annotated[list[Part] | None, typer.Option(help="By default, all.")] = None,
) -> None:
    """Times of schedules and of the large pit are of the whole commands `plan` and `verify`."""
    solve.warm_up()
    if peers is None:
        print("Without --peers, nothing is compared with pymineflow or oreblocks.")
    report(_figures(folder, peers, seconds, peer_seconds, part or list(Part)))


def _figures(
    folder: Path, peers: Path | None, seconds: float, peer_seconds: float, parts: list[Part]
) -> Iterator[Figure]:
    for name, published in INSTANCES.items():
        if Part.PITS in parts:
            yield from _ultimate_pit(folder / f"{name}.upit", published, peers)
        if Part.SCHEDULES in parts:
            yield from _schedule(folder / f"{name}.cpit", published, seconds)
        if Part.OREBLOCKS in parts and peers:
            yield from _beside_oreblocks(folder / f"{name}.cpit", peers, peer_seconds)
    if Part.LARGE in parts:
        yield from _large_pit(peers)


def _ultimate_pit(path: Path, published: Published, peers: Path | None) -> Iterator[Figure]:
    name, instance = path.stem, read_instance(path)
    value = round(orepilot.plan("pit", path).objective or 0)
    yield Figure(f"{name}: ultimate pit", value)
    yield Figure(
        f"{name}: its distance from the published one", abs(value - published.ultimate_pit), at_most=0
    )
    close = partial(maximum_closure, instance.values, Precedence(instance.first, instance.needed))
    seconds = min(timeit.repeat(close, number=1, repeat=REPEATS))
    yield Figure(f"{name}: closure, ms", 1000 * seconds)
    if peers:
        (answer,) = _ask(peers, "pymineflow", path)
        yield Figure(f"{name}: pymineflow's closure, ms", 1000 * answer["seconds"])
        yield Figure(f"{name}: closure time over pymineflow's", seconds / answer["seconds"], at_most=2)


def _schedule(path: Path, published: Published, seconds: float) -> Iterator[Figure]:
    name, run = path.stem, plan_and_verify("pit", path, min(seconds, published.allowed_s - START_AND_END_S))
    npv, bound = run.result["objective"], run.result["bound"]
    yield Figure(f"{name}: NPV", round(npv))
    yield Figure(f"{name}: NPV, % of the best published", 100 * npv / published.best_schedule, at_least=99)
    yield Figure(f"{name}: bound", round(bound))
    yield Figure(
        f"{name}: bound, % from the published LP's", 100 * abs(bound / published.lp_bound - 1), at_most=0.5
    )
    yield Figure(f"{name}: time to a verified schedule, s", run.seconds, at_most=published.allowed_s)
    yield Figure(f"{name}: most resident memory, MB", run.most_bytes / 1e6, at_most=4000)


def _beside_oreblocks(path: Path, peers: Path, peer_seconds: float) -> Iterator[Figure]:
    """Ours must beat the best of its schedules, in the time of its first. Both times include reading."""
    name, instance, best = path.stem, read_instance(path), -np.inf
    if not (answers := _ask(peers, "oreblocks", path, peer_seconds)):
        yield Figure(f"{name}: oreblocks, default: stopped unfinished after, s", peer_seconds)
        answers = _ask(peers, "oreblocks-quick", path, peer_seconds)
    for answer in answers:
        periods = np.array(answer["periods"])
        blocks = np.flatnonzero(periods >= 0)
        broken, npv = verify.judge(instance, verify.Written(blocks, periods[blocks], np.ones(len(blocks)), 0))
        if npv is None:
            raise RuntimeError(f"a schedule of oreblocks breaks a rule: {broken[0]}")
        yield Figure(f"{name}: oreblocks, {answer['stage']}: NPV", round(npv))
        yield Figure(f"{name}: oreblocks, {answer['stage']}: time, s", answer["seconds"])
        best = max(best, npv)
    allowed_s, started = answers[0]["seconds"] if answers else peer_seconds, time.monotonic()
    npv = orepilot.plan("pit", path, time_limit=min(0.75 * allowed_s, LONGEST_RACE_S)).objective or 0.0
    yield Figure(f"{name}: beside it: time, s", time.monotonic() - started, at_most=allowed_s)
    yield Figure(f"{name}: beside it: NPV", round(npv))
    if answers:
        yield Figure(f"{name}: beside it: NPV over its best, %", 100 * (npv / best - 1), at_least=1e-6)


def _large_pit(peers: Path | None) -> Iterator[Figure]:
    name = "2 million blocks"
    with tempfile.TemporaryDirectory() as folder:
        run = plan_and_verify("pit", path := large.write_instance(Path(folder)), 60)
        yield Figure(f"{name}: in the ultimate pit", run.result["mined_blocks"])
        yield Figure(f"{name}: closure and its check, s", run.result["seconds"])
        yield Figure(f"{name}: from the files to a verified pit, s", run.seconds, at_most=60)
        yield Figure(f"{name}: most resident memory, MB", run.most_bytes / 1e6, at_most=8000)
        if peers:
            (answer,) = _ask(peers, "pymineflow", path)
            distance = abs(answer["value"] - run.result["objective"])
            yield Figure(f"{name}: pymineflow's closure, s", answer["seconds"])
            yield Figure(f"{name}: distance from pymineflow's value", distance, at_most=0.01)


def _ask(peers: Path, peer: str, path: Path, seconds: float | None = None) -> list[dict[str, Any]]:
    """The answers that it gives in the time."""
    command = [str(peers), "-I", str(Path(__file__).with_name("peers.py")), peer, str(path)]
    try:
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=seconds).stdout
    except subprocess.TimeoutExpired as stopped:
        printed = stopped.stdout or b""
    return [
        json.loads(line) for line in printed.splitlines() if line.startswith(b"{") and line.endswith(b"}")
    ]


if __name__ == "__main__":
    typer.run(main)
