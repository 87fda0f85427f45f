"""The PLC's side of the handshake. It mirrors deploy/plc/FB_Orepilot.st."""

from dataclasses import dataclass


@dataclass
class PlcProgram:
    watchdog_s: float
    remote: bool = False
    """Whether the controller is driving."""
    plc_heartbeat: int = 0
    _last_heartbeat: float | None = None
    _heard: bool = False
    _silent_s: float = 0.0
    _sweep: int = 1

    def reset(self) -> None:
        """Forget the controller, as a PLC does when it goes to STOP."""
        self.remote, self._heard, self._last_heartbeat = False, False, None

    def scan(
        self,
        elapsed_s: float,
        *,
        enable: bool,
        permit: bool,
        active: bool,
        command: float,
        heartbeat: float,
        at_left_end: bool,
        at_right_end: bool,
    ) -> int:
        """Return what the drive is told: -1 left, 0 halt, 1 right. `elapsed_s` is since the last scan."""
        self.plc_heartbeat += 1

        # A heartbeat counts only once it has been seen to change: a value left from before proves nothing.
        changed = self._last_heartbeat is not None and heartbeat != self._last_heartbeat
        self._last_heartbeat = heartbeat
        self._heard = self._heard or changed
        self._silent_s = 0.0 if changed else self._silent_s + elapsed_s
        alive = self._heard and self._silent_s < self.watchdog_s

        self.remote = enable and permit and active and alive and command in (-1, 0, 1)

        if at_right_end:
            self._sweep = -1
        elif at_left_end:
            self._sweep = 1
        drive = int(command) if self.remote else self._sweep

        if not enable or (drive < 0 and at_left_end) or (drive > 0 and at_right_end):
            return 0
        return drive
