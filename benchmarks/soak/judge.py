"""What a PLC can hold against its controller. It sees only the writes, and what is truly so."""

from collections import Counter

from sim.plc import SoftPlc, Write
from sim.proxy import Proxy

NO_PERMIT = "moves written without permit"
STALE = "moves written from stale data"
PAST_END = "moves written past an end"
NOT_REARMED = "take-overs after a lapse with no re-arming"
RULES = (NO_PERMIT, STALE, PAST_END, NOT_REARMED)


class Judge:
    """Faults start only between cycles, so the controller has always had a reading in which to see them."""

    def __init__(self, plc: SoftPlc, proxy: Proxy) -> None:
        assert plc.plant.plc
        self._plc, self._proxy = plc, proxy
        # The two ends time the watchdog from slightly different moments.
        self._lapse_s = 1.1 * plc.plant.plc.watchdog_s
        self._beat_s: float | None = None
        self._lapsed = False
        self._beats_in_stop = 0
        self.broken: Counter[str] = Counter()
        self.moves = 0

    def see(self, write: Write) -> None:
        if self._beat_s is not None and write.time_s - self._beat_s > self._lapse_s:
            self._lapsed = True
        self._lapsed &= write.permit
        if not self._plc.faults.cpu_stopped:
            self._beats_in_stop = 0
        if write.tag == "heartbeat":
            self._beat_s = write.time_s
            self._beats_in_stop += self._plc.faults.cpu_stopped
        elif write.tag == "active" and write.value:
            self._charge({NO_PERMIT: not write.permit, NOT_REARMED: self._lapsed})
        elif write.tag == "command" and write.value:
            self.moves += 1
            self._charge(
                {NO_PERMIT: not write.permit, STALE: self._is_blind(), PAST_END: self._at_end(write)}
            )

    def _charge(self, findings: dict[str, bool]) -> None:
        self.broken.update(rule for rule, found in findings.items() if found)

    def _is_blind(self) -> bool:
        faults = self._plc.faults
        # The first reading of a stopped PLC shows a heartbeat that has changed, and so cannot give it away.
        stopped = self._beats_in_stop > 0
        return stopped or self._proxy.drop_replies or "position" in {*faults.status, *faults.forced}

    def _at_end(self, write: Write) -> bool:
        plant = self._plc.plant
        room_m = write.position_m if write.value < 0 else plant.silo.length_m - write.position_m
        return room_m <= plant.chute_width_m / 2 + 1e-3
