"""A null-modem cable made of two pseudo-terminals, so that Modbus RTU needs no hardware."""

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path

from formats.errors import InputError


class Cable:
    """The controller's end appears at `path`, the serial device that its plant file names."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._ends: list[tuple[int, int]] = []
        self._plc_end = ""

    def plug_in(self) -> str:
        """Return the device of the PLC's end."""
        if not self._ends:
            self._lay()
        return self._plc_end

    def _lay(self) -> None:
        if sys.platform == "win32" or os.path.lexists(self._path):
            raise InputError(
                self._path,
                "is the controller's end of the line; name the PLC's end with --listen, "
                "or put a path that does not exist yet in the url to get a pseudo-terminal",
            )
        import tty

        # The terminal side of each pair stays open, or its other side would fail whenever a user lets go.
        self._ends = [os.openpty(), os.openpty()]
        for (near, terminal), (far, _) in zip(self._ends, reversed(self._ends), strict=True):
            tty.setraw(terminal)
            os.set_blocking(near, False)
            asyncio.get_running_loop().add_reader(near, _carry, near, far)
        self._path.symlink_to(os.ttyname(self._ends[0][1]))
        self._plc_end = os.ttyname(self._ends[1][1])

    def unplug(self) -> None:
        if self._ends and self._path.is_symlink():
            self._path.unlink()
        for near, terminal in self._ends:
            asyncio.get_running_loop().remove_reader(near)
            os.close(near)
            os.close(terminal)
        self._ends = []


def _carry(source: int, sink: int) -> None:
    with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
        os.write(sink, os.read(source, 4096))
