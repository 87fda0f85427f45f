"""The one error that users' files raise."""

from collections.abc import Iterable
from os import PathLike


class InputError(ValueError):
    """A file cannot be used. `mistakes` holds one line for each thing wrong with it, naming the file."""

    def __init__(self, source: str | PathLike[str], mistakes: str | Iterable[str]) -> None:
        self.source = str(source)
        self._given = [mistakes] if isinstance(mistakes, str) else list(mistakes)
        self.mistakes = [one_line(f"{self.source}: {mistake}") for mistake in self._given]
        super().__init__("\n".join(self.mistakes))

    def __reduce__(self) -> tuple[type["InputError"], tuple[str, list[str]]]:
        return type(self), (self.source, self._given)


def one_line(text: str) -> str:
    """Escape control characters, so that users' text cannot break a line or steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def quoted(text: str) -> str:
    """A user's text within a message, cut short if it is long."""
    return repr(text if len(text) <= 40 else f"{text[:40]}...")
