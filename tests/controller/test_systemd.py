import contextlib
import os
import socket
import time

import pytest
from structlog.testing import capture_logs

from controller.faults import Alarm, Fault
from controller.systemd import Notifier
from tests.controller.cycles import a_cycle, a_plant, unlinked

pytestmark = pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="systemd needs Unix sockets")
PLANT = a_plant()


@pytest.fixture
def heard(monkeypatch, tmp_path):
    """Stands in for systemd. Calling it gives the messages since the last call."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
    monkeypatch.setenv("WATCHDOG_USEC", "32000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))

    def drain():
        messages = []
        with contextlib.suppress(BlockingIOError):
            while True:
                messages += listener.recv(4096).decode().splitlines()
        return messages

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("n")
        listener.setblocking(False)
        yield drain


def test_it_reports_readiness_status_and_stopping(heard):
    notifier = Notifier()
    notifier.ready()
    notifier.observe(a_cycle(PLANT))
    assert heard() == ["READY=1", "WATCHDOG=1", "STATUS=control"]
    notifier.observe(unlinked(PLANT, Alarm(Fault.LINK_LOST)))
    assert "STATUS=fault; The PLC does not answer" in heard()
    notifier.stopping()
    assert "STOPPING=1" in heard()


def test_cycles_feed_the_watchdog_well_in_time_also_without_the_plc(heard, monkeypatch):
    notifier = Notifier()
    fed = []
    for now in range(13):
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        notifier.observe(unlinked(PLANT))
        fed += [now] * heard().count("WATCHDOG=1")
    assert fed == [0, 4, 8, 12]


def test_a_long_cycle_lengthens_the_watchdog(heard):
    Notifier().observe(a_cycle(a_plant(cycle_s=60)))
    assert heard()[:2] == ["WATCHDOG_USEC=180000000", "WATCHDOG=1"]


def test_the_watchdog_of_another_process_is_not_fed(heard, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", "1")
    Notifier().observe(a_cycle(PLANT))
    assert heard() == ["STATUS=control"]


def test_a_systemd_that_does_not_listen_is_logged_once_and_blocks_nothing(heard):
    notifier = Notifier()
    with capture_logs() as logs:
        for _ in range(5000):
            notifier.ready()
    assert [entry["event"] for entry in logs] == ["systemd cannot be notified"]


@pytest.mark.parametrize("where", ["outside systemd", "on Windows"])
def test_elsewhere_it_does_nothing(heard, monkeypatch, where):
    if where == "on Windows":
        monkeypatch.delattr(socket, "AF_UNIX")
    else:
        monkeypatch.delenv("NOTIFY_SOCKET")
    notifier = Notifier()
    notifier.ready()
    notifier.observe(a_cycle(PLANT))
    notifier.stopping()
    assert heard() == []
