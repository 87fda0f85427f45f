"""A pit planned and checked as a user would."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.memory import peak_memory
from planners.base import RESULT


class Run(NamedTuple):
    result: dict[str, Any]
    seconds: float
    most_bytes: int


def plan_and_verify(case: Path, seconds: float) -> Run:
    orepilot, started = [sys.executable, "-m", "orepilot"], time.monotonic()
    with tempfile.TemporaryDirectory() as out:
        most_bytes = peak_memory(
            [*orepilot, "plan", "pit", str(case), "--out", out, "--time-limit", str(seconds)]
        )
        subprocess.run([*orepilot, "verify", "pit", case, out], check=True, stdout=subprocess.DEVNULL)
        return Run(json.loads(Path(out, RESULT).read_text()), time.monotonic() - started, most_bytes)
