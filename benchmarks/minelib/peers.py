"""`PYTHON peers.py PEER INSTANCE`: a peer's answers, one line of JSON for each.

It runs under the peers' own interpreter, and so imports nothing of Orepilot's. No time includes an import.
"""

import importlib
import json
import math
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

REPEATS, MANY_BLOCKS = 15, 1_000_000


def pymineflow(instance: Path) -> None:
    """Its quickest solve, without reading, scaling to whole numbers or building the graph."""
    peer = importlib.import_module("pymineflow")
    values = peer.read_minelib_values(instance)
    arcs, whole = peer.read_minelib_precedence(instance.with_suffix(".prec")), peer.scale_values(values)[0]
    seconds = math.inf
    for _ in range(REPEATS if len(values) < MANY_BLOCKS else 1):
        pit = peer.ExplicitPit(len(values), *arcs, whole)
        started = time.perf_counter()
        inside = pit.solve()[0]
        seconds = min(seconds, time.perf_counter() - started)
    _tell(value=float(values[inside].sum()), seconds=seconds)


def oreblocks(instance: Path, quick: bool = False) -> None:
    """Its default, and then that improved by its MILP neighbourhoods. Or a quick one, with no bound."""
    peer, started = importlib.import_module("oreblocks"), time.monotonic()
    problem = peer.read_cpit(instance)
    precedence = peer.read_prec(instance.with_suffix(".prec"), problem.n_blocks)

    def tell(stage: str, result: Any) -> None:
        _tell(stage=stage, periods=result.period_of_block.tolist(), seconds=time.monotonic() - started)

    if quick:
        tell("quick", peer.solve_cpit(problem, precedence, method="gershon", bound=False)[0])
    else:
        tell("default", default := peer.solve_cpit(problem, precedence)[0])
        tell("with MILPs", peer.exact_local_search(problem, precedence, default))


def _tell(**answer: object) -> None:
    print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    peers: dict[str, Callable[[Path], None]] = {
        "pymineflow": pymineflow,
        "oreblocks": oreblocks,
        "oreblocks-quick": partial(oreblocks, quick=True),
    }
    peers[sys.argv[1]](Path(sys.argv[2]))
