"""The recent past, kept so that a page opened just now has a trend to show."""

import json
import math
from collections import deque

from controller.record import Cycle
from controller.view import bins_of, position_of
from controller.web.picture import known
from formats.plant import Plant

SAMPLES = 360
_SPANS_S = (60, 300, 900, 1800, 3600, 7200, 14_400, 28_800)


class Trend:
    """Levels and position, over a round span of plant time in which a full silo would about half empty."""

    def __init__(self, plant: Plant) -> None:
        self._span_s = next((span for span in _SPANS_S if span >= plant.holding_s / 2), _SPANS_S[-1])
        self._every_s = max(self._span_s / SAMPLES, plant.cycle_s)
        self._slot: float = math.nan
        # Each row is encoded once, so that the cost of a request does not grow with the number of bins.
        self._rows: deque[str] = deque(maxlen=SAMPLES + 1)

    def observe(self, cycle: Cycle) -> None:
        time_s = cycle.reading.time_s
        if (slot := time_s // self._every_s) == self._slot:
            return
        self._slot = slot
        row = {
            "time_s": round(time_s, 2),
            "position_m": known(position_of(cycle), 2),
            "levels_pct": [known(view.level_pct, 1) for view in bins_of(cycle)],
        }
        self._rows.append(json.dumps(row, separators=(",", ":")))

    def as_json(self) -> str:
        return f'{{"span_s":{self._span_s},"every_s":{self._every_s},"rows":[{",".join(self._rows)}]}}'
