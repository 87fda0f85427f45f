"""The plant file's tables on the service itself."""

from formats.toml import Section


class Http(Section):
    listen: str = "127.0.0.1:9108"


class Journal(Section):
    pass
