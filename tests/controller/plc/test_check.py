import math

import pytest

from controller.plc.check import check, pace_notes
from sim.plc import SoftPlc
from tests.controller.plc.rig import EXACT, PATIENT_S, merged
from tests.plants import PROTOCOLS, free_port, make_plant

CONSTANT = {"address": "holding:500", "type": "uint32", "value": 0x12345678}


async def checked(folder, protocol, served=None, believed=None, node_types=None, **faults):
    port, plc = free_port(), {"watchdog_s": 0.3, "timeout_s": PATIENT_S, **(served or {})}
    truth = make_plant(folder, protocol, port=port, cycle_s=0.03, plc=plc)
    async with SoftPlc(truth, EXACT, node_types=node_types) as soft:
        vars(soft.faults).update(faults)
        report = await check(
            make_plant(folder, protocol, port=port, cycle_s=0.03, plc=merged(plc, believed or {}))
        )
    assert not soft.writes
    # A busy machine may well take longer than this short cycle over a reading.
    problems = {p.subject: f"{p.symptom}: {p.cause}" for p in report.problems if "cycle_s" not in p.symptom}
    return report, problems


@pytest.mark.parametrize("protocol", [*PROTOCOLS, "rtu"])
async def test_a_sound_plc_has_no_problems(tmp_path, protocol):
    report, problems = await checked(tmp_path, protocol)
    assert not problems
    assert len(report.samples) == 56
    assert len(report.round_trips_s) >= 5


@pytest.mark.parametrize("order", ["CDAB", "BADC", "DCBA"])
async def test_it_suggests_the_byte_order_that_fits(tmp_path, order):
    served = {"byte_order": order, "tags": {"constant": CONSTANT}}
    _, problems = await checked(tmp_path, "modbus", served, {"byte_order": "ABCD"})
    assert problems["constant"].endswith(f'it reads well with byte_order = "{order}"')
    assert f'byte_order = "{order}"' in problems["feeders"]


def node(name):
    return f"nsu=urn:example:plc;s={name}"


@pytest.mark.parametrize(
    ("protocol", "name", "served", "believed", "words"),
    [
        ("modbus", "levels", {}, {"address": "holding:1"}, 'address = "holding:0" (40001 in a manual)'),
        ("modbus", "levels", {}, {"address": "holding:40001"}, 'address = "holding:0"'),
        ("modbus", "levels", {"address": "input:0"}, {"address": "holding:0"}, 'address = "input:0"'),
        ("modbus", "levels", {"raw": [0, 27648]}, {}, "give its span"),
        ("modbus", "position", {"factor": 0.001}, {}, "not in m"),
        ("modbus", "feed", {}, {"address": "holding:900"}, "does not map it"),
        ("opcua", "feed", node("Belt.Rate"), node("Belt.rate"), "did you mean Belt.Rate?"),
        ("opcua", "feed", node("Belt.Rate"), "ns=1;s=Belt.Rate", "nsu=urn:example:plc"),
        ("opcua", "levels", node("Level[{bin-1}]"), node("Level[{bin}]"), "{bin-1}"),
    ],
)
async def test_it_finds_the_likely_cause_of_a_wrong_tag(tmp_path, protocol, name, served, believed, words):
    _, problems = await checked(tmp_path, protocol, {"tags": {name: served}}, {"tags": {name: believed}})
    [(subject, text)] = problems.items()
    assert subject.startswith(name)
    assert words in text


@pytest.mark.parametrize(
    ("protocol", "faults", "subject", "words"),
    [
        ("modbus", {"cpu_stopped": True}, "plc_heartbeat", "in STOP"),
        ("modbus", {"forced": {"levels[3]": math.nan, "levels[9]": 110}}, "levels[3, 9]", "transmitter"),
        ("modbus", {"cuts_reads_at": 20}, "link", "max_registers"),
        ("opcua", {"status": {"levels[3]": "BadSensorFailure"}}, "levels[3]", "BadSensorFailure"),
        ("opcua", {"status": {"position": "UncertainSubNormal"}}, "position", "accept_uncertain"),
        ("opcua", {"node_types": {"command": "uint16"}}, "command", "cannot hold -1"),
    ],
)
async def test_it_finds_faults_in_the_plc(tmp_path, protocol, faults, subject, words):
    _, problems = await checked(tmp_path, protocol, **faults)
    assert list(problems) == [subject]
    assert words in problems[subject]


async def test_an_output_that_is_read_only_is_a_problem(tmp_path):
    served = {"tags": {"target_bin": None, "feed": node("Tripper.TargetBin")}}
    believed = {"tags": {"target_bin": node("Tripper.TargetBin"), "feed": None}}
    _, problems = await checked(tmp_path, "opcua", served, believed)
    assert problems["target_bin"].startswith("is read-only")


async def test_a_link_slower_than_the_cycle_is_a_problem(tmp_path):
    report, _ = await checked(tmp_path, "opcua", reply_delay_s=0.04)
    assert ["longer than cycle_s" in problem.symptom for problem in report.problems] == [True]


def test_a_cycle_too_long_for_the_car_is_noted(tmp_path):
    def notes(speed_m_s):
        plant = make_plant(tmp_path, cycle_s=1, silo={"bin_width_m": 2}, car={"speed_m_s": speed_m_s})
        return list(pace_notes(plant))

    assert notes(0.4) == []
    assert notes(2) == [
        "The car crosses a bin in 1 s and is steered every 1 s, so it will overshoot. "
        "Set cycle_s to 0.2 or less."
    ]
