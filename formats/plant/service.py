"""The plant file's tables on the service itself."""

import re
from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from formats.toml import Flag, Number, Section

_LISTEN = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%\w+)?)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")


def split_listen(listen: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT`, or a ValueError that says what is expected."""
    match = _LISTEN.fullmatch(listen.strip())
    if not match or int(match["port"]) > 65535:
        raise ValueError(f"should be HOST:PORT, such as 127.0.0.1:9108 or [::1]:9108, not {listen[:60]!r}")
    return match["v6"] or match["host"], int(match["port"])


class Http(Section):
    listen: str = "127.0.0.1:9108"
    """`HOST:PORT` of the live page, metrics and health checks. They are read-only, and ask for no password.
    `0.0.0.0` serves every interface, and port 0 takes any free port."""

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        split_listen(listen)
        return listen.strip()

    @property
    def host(self) -> str:
        return split_listen(self.listen)[0]

    @property
    def port(self) -> int:
        return split_listen(self.listen)[1]


class Journal(Section):
    enabled: Flag = True
    """Whether to record every reading and decision."""
    path: Path | None = None
    """The SQLite file, relative to the plant file. Left out, `plant.toml` records to `plant.journal.sqlite`,
    in the folder that `STATE_DIRECTORY` names if that is set, and otherwise beside the plant file."""
    max_mb: Number = Field(500, ge=1, le=1e6)
    """The oldest cycles are dropped to keep the journal under this size."""

    @field_validator("path", mode="before")
    @classmethod
    def _beside_the_plant_file(cls, path: object, info: ValidationInfo) -> object:
        if path is None:
            return None
        if not isinstance(path, str | Path) or not str(path).strip() or "\0" in str(path):
            raise ValueError("should be the name of a file; to keep no journal, set enabled = false")
        folder: Path = (info.context or {}).get("folder", Path())
        return (folder / path).absolute()
