"""The plant file's `[plc]` table."""

from pydantic import ConfigDict

from formats.toml import Section


class Plc(Section):
    model_config = ConfigDict(extra="allow")

    url: str
    watchdog_s: float = 5.0
