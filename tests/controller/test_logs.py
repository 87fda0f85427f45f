import io
import json
import threading

import pytest
import structlog
from structlog.testing import capture_logs

from controller.faults import Alarm, Fault
from controller.logs import CycleLog, logging_to
from controller.modes import Mode
from tests.controller.cycles import a_cycle, a_plant, let_go


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_off_a_terminal_each_line_is_json():
    with logging_to(stream := io.StringIO()):
        structlog.get_logger().warning("Dusty", bin="3\n4")
    line = json.loads(stream.getvalue())
    assert (line["event"], line["level"], line["bin"]) == ("Dusty", "warning", "3\n4")


def test_users_text_cannot_steer_a_terminal():
    with logging_to(stream := Terminal()):
        structlog.get_logger().info("Starting", plant="a\x1b[2Jb")
    assert "Starting" in stream.getvalue()
    assert "\x1b[2J" not in stream.getvalue()


@pytest.mark.timeout(60)
def test_a_reader_that_stops_reading_blocks_nobody():
    reading = threading.Event()

    class Pipe(io.StringIO):
        def write(self, text):
            reading.wait()
            return super().write(text)

    with logging_to(stream := Pipe()):
        for number in range(1500):
            structlog.get_logger().info("Line", number=number)
        assert stream.getvalue() == ""
        reading.set()


def test_a_flickering_warning_does_not_flood_but_each_loss_of_control_is_logged():
    plant, watcher = a_plant(), CycleLog()
    dusty = a_cycle(plant, decision={"alarms": (Alarm(Fault.LEVEL_SPIKE, "bin 2"),)})
    stalled = a_cycle(plant, decision=let_go(Mode.FAULT, Alarm(Fault.CAR_STALLED)))
    with capture_logs() as logged:
        for cycle in [dusty, a_cycle(plant)] * 50 + [stalled, stalled, a_cycle(plant)] * 3:
            watcher.observe(cycle)
    assert [line["log_level"] for line in logged if line.get("fault") == "level_spike"] == ["warning", "info"]
    assert sum(line["log_level"] == "error" for line in logged) == 3
    assert [line["mode"] for line in logged if "mode" in line] == ["control", *["fault", "control"] * 3]
